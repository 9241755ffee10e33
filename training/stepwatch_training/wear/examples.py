"""What the wear tracker learns from, and is judged on: its averages at chosen steps of known runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from stepwatch.arrays import Floats, Integers
from stepwatch_training.wear.averages import RunningAverages

EXAMPLES, MOST_PER_LIFE = 60_000, 4000  # from the failures; the runs that go on give at most as many again
JUDGED, MOST_JUDGED_PER_LIFE = 20_000, 200
STRETCHES = 5
WIDEST_STRETCH = 0.3  # in the logarithm of a life's length
MID_LIFE_SHARE = 0.35
UNTOLD_SHARE = 0.04  # of those, nobody says that the start was missed, and the tracker must notice
AGE_KNOWN_SHARE = 0.5  # of the rest: a counter tells it, or it outlived a swap of models
FIRST_STEPS_SHARE = 0.03


class Examples(NamedTuple):
    averages: Tensor  # (examples, averages, features); the others are (examples,)
    seen: Tensor
    age: Tensor
    mid_life: Tensor  # the tracker is told that it missed the start
    share: Tensor  # of the recorded run that is done
    left: Tensor  # of the recorded run, in horizons
    stretch: Tensor
    run: Tensor

    def take(self, rows: Tensor) -> "Examples":
        return Examples(*(column[rows] for column in self))

    def targets(self, ends: Tensor | None = None) -> Tensor:
        """Progress and remaining (..., examples, 2), from both at each run's last step (..., runs, 2).

        Without `ends`, every run ends in failure.
        """
        progress, remaining = (1, 0) if ends is None else ends[..., self.run, :].unbind(-1)
        return torch.stack([self.share * progress, (self.left + self.stretch * remaining).clamp(max=1)], -1)


class Fleet:
    """The features (steps, features) of each run, and whether it ended in failure."""

    def __init__(
        self, lives: Sequence[Floats], failed: NDArray[np.bool_], averages: RunningAverages, horizon: float
    ) -> None:
        """`horizon` is in steps."""
        self.lives, self.failed, self.horizon, self._averages = lives, failed, horizon, averages
        self.lengths = np.array([len(life) for life in lives])
        self.failures = int(failed.sum())

    def drawn(self, random: np.random.Generator) -> Examples:
        """At random steps. Every failure gives the same number, however long it lasted.

        Each life is also shown as if it had passed faster or slower: the fewer the failures, the more so.
        """
        of_failure = min(EXAMPLES / self.failures, MOST_PER_LIFE)
        of_other = of_failure * min(1, self.failures / max(1, len(self.lives) - self.failures))
        stretches = np.exp(np.linspace(-1, 1, STRETCHES) * min(WIDEST_STRETCH, 0.5 / self.failures**0.5))
        parts = []
        for run, length in enumerate(self.lengths):
            count = int(of_failure if self.failed[run] else of_other) // STRETCHES + 1
            for stretch in stretches:
                missed, early = random.random((2, count)) < [[MID_LIFE_SHARE], [FIRST_STEPS_SHARE]]
                first_steps = (length ** random.random(count)).astype(int) - 1
                at = np.where(early & ~missed, first_steps, random.integers(length, size=count))
                told = missed & (random.random(count) >= UNTOLD_SHARE)
                parts.append(self._examples(run, at, *_history(at, missed, told, random), told, stretch))
        return _joined(parts)

    def judged(self, random: np.random.Generator) -> Examples:
        """Evenly spaced steps of each failure: followed from the start, and met in mid-life."""
        count = int(np.clip(JUDGED / self.failures, 10, MOST_JUDGED_PER_LIFE))
        told, parts = np.arange(2 * count) >= count, []
        for run in np.flatnonzero(self.failed).tolist():
            at = np.tile((np.arange(count) + 0.5) / count * self.lengths[run], 2).astype(int)
            parts.append(self._examples(run, at, *_history(at, told, told, random), told))
        return _joined(parts)

    def last(self) -> Examples:
        """The last step of each run."""
        ends = enumerate(self.lengths[:, None])
        return _joined([self._examples(run, end - 1, end, end, np.zeros(1, bool)) for run, end in ends])

    def _examples(
        self,
        run: int,
        at: Integers,
        seen: Integers,
        age: Integers,
        told: NDArray[np.bool_],
        stretch: float = 1,
    ) -> Examples:
        life, last = self.lives[run].astype(np.float64), self.lengths[run] - 1
        averages = self._averages.between(life, at + 1 - seen, at + 1, stretch)
        share, left = at / max(1, last), (last - at) * stretch / self.horizon
        columns = averages, seen * stretch, age * stretch, told, share, left, np.full(len(at), stretch)
        floats = [torch.from_numpy(column.astype(np.float32)) for column in columns]
        return Examples._make([*floats, torch.full((len(at),), run)])


def _history(
    at: Integers, missed: NDArray[np.bool_], told: NDArray[np.bool_], random: np.random.Generator
) -> tuple[Integers, Integers]:
    """The steps seen, and the age as far as it is known. A late start more often has a short history."""
    seen = np.where(missed, np.ceil((at + 1) * random.random(len(at)) ** 1.5).clip(min=1).astype(int), at + 1)
    return seen, np.where(told & (random.random(len(at)) < AGE_KNOWN_SHARE), at + 1, seen)


def _joined(parts: Sequence[Examples]) -> Examples:
    return Examples(*map(torch.cat, zip(*parts, strict=True)))
