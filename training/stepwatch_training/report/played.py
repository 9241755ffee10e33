"""Runs beside what the model said about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.display.chart import thinned
from stepwatch.messages import Event, Reading
from stepwatch.model.manifest import Manifest
from stepwatch.recordings.recording import Run
from stepwatch.scoring.playback import Playback
from stepwatch_training.data.stepping import Stepping
from stepwatch_training.data.steps import named_apart

Peak = tuple[str, float]  # a unit, and the highest anomaly of one of its runs or stretches

POINTS_PER_RUN = 150  # with DRAWN_RUNS, this bounds the size of the file whatever the data
DRAWN_RUNS = 30
EXAMPLE_RUNS = 12


@dataclass(frozen=True)
class Played:
    run: Run
    readings: Sequence[Reading]
    elapsed: Doubles  # for each sample, how long the run had been under way

    @classmethod
    def of(cls, manifest: Manifest, playback: Playback) -> "Played":
        """A machine does not age while it is off."""
        run = playback.run
        elapsed = (
            Stepping.of(manifest).running_time(run) if manifest.kind == "wear" else run.times - run.times[0]
        )
        return cls(playback.thinned, playback.readings, elapsed[playback.places])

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

    @cached_property
    def scores(self) -> Doubles:
        """For each sample, its anomaly, or NaN."""
        return np.array([reading.anomaly for reading in self.readings], float)

    @cached_property
    def peak(self) -> float | None:
        return None if np.isnan(self.scores).all() else float(np.nanmax(self.scores))

    def share(self, elapsed: float) -> float:
        return elapsed / self.length if self.length else 1.0

    def error(self, horizon: float) -> float:
        """The mean distance of `remaining` from the truth. Giving no number counts as the worst."""
        misses = (
            horizon if reading.remaining is None else reading.remaining - min(horizon, self.length - time)
            for time, reading in self.points
        )
        return float(np.mean([abs(miss) for miss in misses]))


def examples_of(runs: Sequence[Run], peaks: Sequence[Peak]) -> list[Run]:
    """A few runs to draw where none is held out: those of the units whose anomaly went highest."""
    highest = dict(sorted(peaks, key=lambda peak: peak[1]))
    return named_apart(sorted(runs, key=lambda run: -highest.get(run.unit, 0))[:EXAMPLE_RUNS])


def finished(played: Sequence[Played]) -> list[Played]:
    """Only a run that was seen to its end has a true remaining life and a true progress."""
    return [one for one in played if one.run.finished]


def by_error(played: Sequence[Played], horizon: float) -> list[Played]:
    return sorted(finished(played), key=lambda one: one.error(horizon))


def drawn(played: Sequence[Played]) -> list[Played]:
    return thinned(played, DRAWN_RUNS)
