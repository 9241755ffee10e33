"""A clean table, what it holds, and a way to compare a recording with that."""

import math

CLEAN = "unit,time,temp,speed\na,1,20.5,1200\na,2,-3.25,1250\nb,1,1021.5,900\nb,2,0.125,950\n"
CLEAN_RUNS = [("a", [1, 2], [[20.5, 1200], [-3.25, 1250]]), ("b", [1, 2], [[1021.5, 900], [0.125, 950]])]


def contents(recording):
    """Each run as (unit, times, values), with None for a missing value."""
    return [
        (
            run.unit,
            run.times.tolist(),
            [[None if math.isnan(v) else v for v in row] for row in run.values.tolist()],
        )
        for run in recording.runs
    ]


def outline(recording):
    return [(run.unit, run.times.tolist()) for run in recording.runs]
