"""A recording on an even grid of steps, on which no step holds anything that was measured after it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.monitor.clock import LONGEST_BRIDGE_STEPS
from stepwatch.recordings import Run
from stepwatch.recordings.recording import part
from stepwatch_training.data.steps import Steps

MOST_ORIGINS = 5000


@dataclass(frozen=True)
class Series:
    """Runs laid end to end. A value that was not measured is NaN."""

    runs: tuple[Run, ...]

    def __len__(self) -> int:
        return len(self.measured)

    @cached_property
    def measured(self) -> Floats:
        """What a forecast is judged against (steps, channels)."""
        return np.concatenate([run.values for run in self.runs])

    @cached_property
    def steps(self) -> Steps:
        """What a forecast is made from: in a gap, the last value is held."""
        return Steps([replace(run, values=_held(run.values)) for run in self.runs])

    @cached_property
    def left(self) -> Integers:
        """How many more steps its run has, at each step."""
        return np.concatenate([np.arange(len(run.times))[::-1] for run in self.runs])

    @cached_property
    def spread(self) -> Doubles:
        """Of each channel. Errors are divided by it, so that a channel's unit does not matter."""
        spread: Doubles = np.ma.masked_invalid(self.measured).std(axis=0, dtype=np.float64).filled(0)
        return np.where(spread > 0, spread, 1)

    def first(self, count: int) -> Self:
        """The series as it stood after `count` steps."""
        runs = [
            run if start + len(run.times) <= count else replace(part(run, 0, count - start), finished=False)
            for run, start in zip(self.runs, self.steps.starts, strict=True)
            if start < count
        ]
        return replace(self, runs=tuple(runs))

    def origins(self, ahead: int, start: int = 0) -> Integers:
        """The steps from `start` on whose run lasts `ahead` steps more, thinned where they are many."""
        able = start + np.flatnonzero(self.left[start:] >= ahead)
        return able[:: len(able) // MOST_ORIGINS + 1]

    def after(self, origins: Integers, leads: Integers) -> Floats:
        """What was measured `leads` steps after each origin (origins, leads, channels)."""
        measured: Floats = self.measured[origins[:, None] + leads]
        return measured


def on_the_grid(run: Run, period: float) -> Iterator[Run]:
    """The run with each sample at its nearest step, in pieces if it has long silences.

    The Monitor interpolates between samples. Here that would show a forecast the far side of a gap.
    """
    cuts = (np.flatnonzero(np.diff(run.times) > LONGEST_BRIDGE_STEPS * period) + 1).tolist()
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        piece = part(run, start, stop)
        back = np.round((piece.times[-1] - piece.times) / period).astype(np.int64)
        count = back[0] + 1
        values, rows = np.full((count, run.values.shape[1]), np.nan, np.float32), np.full(count, -1)
        sample, channel = np.nonzero(np.isfinite(piece.values))  # an empty cell erases nothing on its step
        values[count - 1 - back[sample], channel] = piece.values[sample, channel]
        rows[count - 1 - back] = piece.rows
        times = piece.times[-1] - period * np.arange(count)[::-1]
        yield Run(run.unit, times, values, rows, run.finished and stop is None)


def _held(values: Floats) -> Floats:
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, latest, axis=0)
