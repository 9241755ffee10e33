"""Runs as the Monitor steps through them, and the windows that it shows the encoder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepwatch.arrays import Doubles, Flags, Integers
from stepwatch.monitor.clock import between, steps_until
from stepwatch.monitor.unit_state import UnitState
from stepwatch.recordings.recording import Run


def resampled(run: Run, period: float, working: Flags | None = None) -> Run:
    """The steps that a seconds clock takes through the `working` samples. Times count periods from 0."""
    state = UnitState(run.unit)
    falls = []
    for index, time in enumerate(run.times.tolist()):
        last, state.time = state.time, time
        if working is None or working[index]:
            falls += [(index, share) for share in steps_until(state, last, period)]
        else:
            state.due = None
    samples = np.array([index for index, _ in falls])
    shares = np.array([share for _, share in falls], np.float32)
    values = between(run.values[np.maximum(samples - 1, 0)], run.values[samples], shares)
    return replace(
        run, times=np.arange(len(falls), dtype=np.float64) * period, values=values, rows=run.rows[samples]
    )


def named_apart(runs: Sequence[Run]) -> list[Run]:
    """Each run as a unit of its own, so that a Monitor follows them side by side."""
    runs_of, seen = Counter(run.unit for run in runs), Counter[str]()
    apart = []
    for run in runs:
        seen[run.unit] += 1
        apart.append(
            replace(run, unit=f"{run.unit} (run {seen[run.unit]})") if runs_of[run.unit] > 1 else run
        )
    return apart


class Steps:
    """Runs laid end to end, so that any step is one index."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.values = np.concatenate([run.values for run in runs])
        self.lengths = np.array([len(run.values) for run in runs])
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.finished = np.array([run.finished for run in runs])
        self.run = np.repeat(np.arange(len(runs)), self.lengths)  # of each step
        self.position = np.arange(len(self.values)) - self.starts[self.run]  # of each step in its run

    def __len__(self) -> int:
        return len(self.values)

    @property
    def share(self) -> Doubles:
        """How much of its run is done at each step."""
        share: Doubles = self.position / np.maximum(self.lengths - 1, 1)[self.run]
        return share

    def windows(self, indices: Integers, window: int) -> Integers:
        """The steps in the window that ends at each index. A run's first step fills what came before it."""
        firsts = self.starts[self.run[indices]]
        steps: Integers = np.maximum(indices[:, None] + np.arange(1 - window, 1), firsts[:, None])
        return steps
