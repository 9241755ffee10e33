"""Phases that the user has marked in a few episodes."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.model.manifest import Phase
from stepwatch.recordings.names import listed
from stepwatch.recordings.recording import Run
from stepwatch_training.data.dataset import DataSpec
from stepwatch_training.task.moments import PHASE_COLUMNS, read_moments
from stepwatch_training.tracking.model_kind import Marks

SHORTEST_PHASE = 0.002  # of a run


def read_marks(path: Path, runs: Sequence[Run], spec: DataSpec) -> Marks:
    """The phase starts of those `runs` that the table names. An episode may lack some of the phases."""
    if spec.kind != "task":
        raise InputError("--phases marks a robot's episodes, and this is a machine. Add --kind task.")
    marks: Marks = {}
    for name, occurrences in read_moments(path, runs, PHASE_COLUMNS, "--phases").items():
        for index, time in occurrences:
            run = runs[index]
            if not run.times[0] - spec.period <= time <= run.times[-1] + spec.period:
                raise InputError(
                    f"{path} starts {name!r} of {run.unit!r} at {time:g}, but that episode runs from "
                    f"{run.times[0]:g} to {run.times[-1]:g}. Give the recording's own time."
                )
            starts = marks.setdefault(key_of(run), {})
            if name in starts:
                raise InputError(
                    f"{path} starts {name!r} twice in {run.unit!r}. Give each phase its own name."
                )
            counted = float(np.interp(time, run.times, np.arange(len(run.times))))
            starts[name] = counted if spec.clock == "counter" else (time - run.times[0]) / spec.period
    in_order(marks, path)
    return marks


def key_of(run: Run) -> int:
    """A run's first row tells it from all others, as recorded and in steps."""
    return int(run.rows[0])


def in_order(marks: Marks, source: object = "--phases") -> list[str]:
    """The names of the phases, in the one order that all marked episodes allow."""
    before = {pair for starts in marks.values() for pair in pairwise(sorted(starts, key=starts.__getitem__))}
    names, ordered = list(dict.fromkeys(name for starts in marks.values() for name in starts)), []
    while names:
        free = [name for name in names if not any((other, name) in before for other in names)]
        if not free:
            raise InputError(
                f"{source} has {listed(names)} in different orders in different episodes. "
                "Phases follow one another in one order: correct the times, or leave those episodes out."
            )
        ordered.append(free[0])
        names.remove(free[0])
    return ordered


def marked_phases(marks: Marks, progress: dict[int, Doubles]) -> tuple[Phase, ...]:
    """Each phase starts at the progress that the marked episodes typically showed at its mark."""
    names, starts = in_order(marks), [0.0]
    for number, name in enumerate(names[1:], start=1):
        shown = [
            np.interp(steps[name], np.arange(len(progress[key])), np.maximum.accumulate(progress[key]))
            for key, steps in marks.items()
            if name in steps
        ]
        latest = 1 - SHORTEST_PHASE * (len(names) - number)
        starts.append(round(min(max(float(np.median(shown)), starts[-1] + SHORTEST_PHASE), latest), 4))
    return tuple(Phase(name, start) for name, start in zip(names, starts, strict=True))
