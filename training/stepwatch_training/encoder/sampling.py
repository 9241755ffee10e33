"""Draws the steps of a training batch with array operations. It knows time order, and no label."""

from typing import NamedTuple

import numpy as np

from stepwatch.arrays import Integers
from stepwatch_training.data.steps import Steps
from stepwatch_training.recipe import Losses


class Batch(NamedTuple):
    """Indices into the steps."""

    anchor: Integers
    positive: Integers  # in the anchor's run, and near it
    negative: Integers  # in that run and not near it, or in another run
    first: Integers  # at the start of a run
    last: Integers  # at the end of a finished run


class Sampler:
    def __init__(self, steps: Steps, losses: Losses, random: np.random.Generator) -> None:
        self._steps, self._other_runs, self._random = steps, losses.other_runs, random
        typical = float(np.median(steps.lengths[fullest_runs(steps)]))
        self.near = max(1, _in_steps(losses.near, typical))
        self.anchors = max(1, _in_steps(losses.anchors, typical)) if losses.anchors else 0

    def draw(self, size: int) -> Batch:
        """Runs are drawn evenly, so that one very long life does not crowd out the others."""
        steps, integers = self._steps, self._random.integers
        run = integers(len(steps.lengths), size=size)
        start, length = steps.starts[run], steps.lengths[run]
        at = integers(length)
        near = np.minimum(self.near, np.maximum(1, (length - 1) // 2))  # so that some step is always far

        low, high = np.maximum(at - near, 0), np.minimum(at + near, length - 1)
        positive = low + integers(high - low)
        positive += positive >= at

        before, after = np.maximum(at - near + 1, 0), np.maximum(length - at - near, 0)
        pick = integers(before + after)
        negative = start + np.where(pick < before, pick, at + near + pick - before)
        if self._other_runs and len(steps.lengths) > 1:
            other = (run + integers(1, len(steps.lengths), size=size)) % len(steps.lengths)
            elsewhere = steps.starts[other] + integers(steps.lengths[other])
            negative = np.where(self._random.random(size) < self._other_runs, elsewhere, negative)

        return Batch(start + at, start + positive, negative, *self._ends(max(1, size // 8)))

    def stretches(self, count: int, length: int) -> Integers:
        """(count, length) steps. Each row is spread evenly over a random part of one run."""
        steps, integers = self._steps, self._random.integers
        run = integers(len(steps.lengths), size=count)
        span = integers(np.minimum(length, steps.lengths[run]), steps.lengths[run] + 1)
        start = steps.starts[run] + integers(steps.lengths[run] - span + 1)
        rows: Integers = start[:, None] + np.arange(length) * span[:, None] // length
        return rows

    def _ends(self, size: int) -> tuple[Integers, Integers]:
        steps, random = self._steps, self._random
        if not self.anchors:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        depth = np.minimum(self.anchors, np.maximum(1, steps.lengths // 4))
        began = random.integers(len(steps.lengths), size=size)
        ended = random.choice(np.flatnonzero(steps.finished), size if steps.finished.any() else 0)
        first = steps.starts[began] + random.integers(depth[began])
        return first, steps.starts[ended] + steps.lengths[ended] - 1 - random.integers(depth[ended])


def fullest_runs(steps: Steps) -> Integers:
    """The runs that show best how a whole one goes: the finished ones, or all if there is none."""
    return np.flatnonzero(steps.finished | ~steps.finished.any())


def _in_steps(amount: float, typical: float) -> int:
    return round(amount * typical if amount < 1 else amount)
