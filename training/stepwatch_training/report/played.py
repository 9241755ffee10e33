"""Held-out runs beside what the model said about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.display.chart import thinned
from stepwatch.messages import Event, Reading
from stepwatch.recordings.recording import Run

POINTS_PER_RUN = 150  # with DRAWN_RUNS, this bounds the size of the file whatever the data
DRAWN_RUNS = 30


@dataclass(frozen=True)
class Played:
    run: Run
    readings: Sequence[Reading]

    @cached_property
    def elapsed(self) -> Doubles:
        """For each sample, the time since the run began."""
        return np.asarray(self.run.times - self.run.times[0])

    @property
    def length(self) -> float:
        return float(self.elapsed[-1])

    @cached_property
    def points(self) -> list[tuple[float, Reading]]:
        """The readings to draw, each with its elapsed time."""
        indices = thinned(range(len(self.readings)), POINTS_PER_RUN)
        return [(float(self.elapsed[index]), self.readings[index]) for index in indices]

    @cached_property
    def events(self) -> list[tuple[float, Event]]:
        """Each event with its elapsed time."""
        timed = zip(self.elapsed.tolist(), self.readings, strict=True)
        return [(time, event) for time, reading in timed for event in reading.events]

    def share(self, elapsed: float) -> float:
        return elapsed / self.length if self.length else 1.0

    def error(self, horizon: float) -> float:
        """The mean distance of `remaining` from the truth. Giving no number counts as the worst."""
        misses = (
            horizon if reading.remaining is None else reading.remaining - min(horizon, self.length - time)
            for time, reading in self.points
        )
        return float(np.mean([abs(miss) for miss in misses]))


def finished(played: Sequence[Played]) -> list[Played]:
    """Only a run that was seen to its end has a true remaining life and a true progress."""
    return [one for one in played if one.run.finished]


def by_error(played: Sequence[Played], horizon: float) -> list[Played]:
    return sorted(finished(played), key=lambda one: one.error(horizon))


def drawn(played: Sequence[Played]) -> list[Played]:
    return thinned(played, DRAWN_RUNS)
