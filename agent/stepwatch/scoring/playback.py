"""Feeds recorded runs through a Monitor, many units at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import structs

from stepwatch.messages import Reading
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings.recording import Run


def play(monitor: Monitor, runs: Sequence[Run]) -> list[list[Reading]]:
    """A reading for each sample of each run. A unit's later run follows a reset, as it would live."""
    readings: list[list[Reading]] = [[] for _ in runs]
    waiting = [index for index, run in enumerate(runs) if len(run.times)]
    played: set[str] = set()
    while waiting:
        first_of_unit = {runs[index].unit: index for index in reversed(waiting)}
        turn = sorted(first_of_unit.values())
        waiting = [index for index in waiting if first_of_unit[runs[index].unit] != index]
        resets = {unit: monitor.reset(unit) for unit in played & first_of_unit.keys()}
        played |= first_of_unit.keys()
        for index, results in zip(turn, _together(monitor, [runs[index] for index in turn]), strict=True):
            events = resets.get(runs[index].unit, ()) + results[0].events
            readings[index] = [structs.replace(results[0], events=events), *results[1:]]
    return readings


def at_rest(
    rest: Run, runs: Sequence[Run], readings: Sequence[Sequence[Reading]], model: str
) -> list[Reading]:
    """For samples between runs: `idle`, with the last estimate of the run before if there is one."""
    unknown: Any = None
    last = Reading(rest.unit, 0.0, unknown, unknown, None, None, None, None, None, None, "idle", model, False)
    for run, own in zip(runs, readings, strict=True):
        if run.unit == rest.unit and run.times[0] <= rest.times[0]:
            last = structs.replace(own[-1], status="idle", events=(), repeated=True)
    whole = type(last.time) is int  # as the Monitor gives a count
    return [
        structs.replace(last, time=int(time) if whole and time.is_integer() else time)
        for time in rest.times.tolist()
    ]


def _together(monitor: Monitor, runs: Sequence[Run]) -> list[list[Reading]]:
    units = [run.unit for run in runs for _ in run.times]
    times = np.concatenate([run.times for run in runs]).tolist()
    readings = monitor.update_many(units, np.concatenate([run.values for run in runs]), times)
    ends = np.cumsum([len(run.times) for run in runs]).tolist()
    return [readings[end - len(run.times) : end] for run, end in zip(runs, ends, strict=True)]
