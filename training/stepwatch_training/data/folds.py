"""Divides the runs for validation: once, or into folds that take turns."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Integers
from stepwatch.recordings.recording import Run

FOLDS = 5
MOST_HELD_OUT = 200


def hold_out(runs: Sequence[Run], random: np.random.Generator) -> tuple[list[Run], list[Run]]:
    """The runs that train, and a fifth that judges. Only finished runs can judge."""
    keys = _keys(runs)
    able = list(dict.fromkeys(key for key, run in zip(keys, runs, strict=True) if run.finished))
    held = min(MOST_HELD_OUT, max(1, round(len(able) / FOLDS))) if len(able) > 2 else 0
    chosen = {able[index] for index in random.permutation(len(able))[:held]}
    training = [run for key, run in zip(keys, runs, strict=True) if key not in chosen]
    return training, [run for key, run in zip(keys, runs, strict=True) if key in chosen and run.finished]


def folds_of(runs: Sequence[Run]) -> Integers:
    """Each run's fold, or -1 if it is never held out. Every fold gets both short and long lives."""
    keys = _keys(runs)
    failures = sorted((len(run.times), key) for key, run in zip(keys, runs, strict=True) if run.finished)
    able = dict.fromkeys(key for _, key in failures)
    folds = {key: rank % FOLDS for rank, key in enumerate(able) if len(able) > 1}
    return np.array([folds.get(key, -1) for key in keys])


def _keys(runs: Sequence[Run]) -> list[str]:
    """What is held out together: a whole unit; or each run alone, where a few units made them all."""
    by_unit = len({run.unit for run in runs if run.finished}) >= min(FOLDS, sum(run.finished for run in runs))
    return [run.unit if by_unit else str(index) for index, run in enumerate(runs)]
