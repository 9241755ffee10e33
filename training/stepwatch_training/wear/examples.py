"""Training examples for the wear tracker: its averages at a random step, as seen from a random start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch_training.wear.life_tracker import WearTracker

EXAMPLES = 200_000
STRETCHES = (0.85, 0.92, 1.0, 1.08, 1.17)  # each life is also shown as if it had passed faster or slower
MID_LIFE_SHARE = 0.4
UNTOLD_SHARE = 0.04  # of those, nobody says that the start was missed, and the tracker must notice
AGE_KNOWN_SHARE = 0.5  # of the rest: a counter tells it, or it outlived a swap of models


class Examples(NamedTuple):
    averages: Tensor  # (examples, averages, features); the others are (examples, 1)
    seen: Tensor
    age: Tensor
    mid_life: Tensor  # the tracker is told that it missed the start
    share: Tensor  # of the life that is done
    left: Tensor  # steps until failure
    run: Tensor
    missed: Tensor  # it did miss the start, told or not


def draw_examples(tracker: WearTracker, lives: Sequence[Floats], random: np.random.Generator) -> Examples:
    """From each life's features (steps, features). Every life gives the same number, however long it is."""
    count = min(EXAMPLES // len(lives), 20_000) // len(STRETCHES) + 1
    parts = [
        _from_life(tracker, life, index, count, stretch, random)
        for index, life in enumerate(lives)
        for stretch in STRETCHES
    ]
    return Examples(*(torch.from_numpy(np.concatenate(arrays)) for arrays in zip(*parts, strict=True)))


def _from_life(
    tracker: WearTracker, life: Floats, run: int, count: int, stretch: float, random: np.random.Generator
) -> list[Floats]:
    length = len(life)
    missed = random.random(count) < MID_LIFE_SHARE
    at = random.integers(length, size=count)
    # A late start has a short history more often than a long one. A few examples go to a life's first steps.
    at = np.where(
        ~missed & (random.random(count) < 0.03), (length ** random.random(count)).astype(int) - 1, at
    )
    seen = np.where(missed, np.ceil((at + 1) * random.random(count) ** 1.5).clip(min=1).astype(int), at + 1)
    told = missed & (random.random(count) >= UNTOLD_SHARE)
    age = np.where(told & (random.random(count) < AGE_KNOWN_SHARE), at + 1, seen)
    share, left = at / max(1, length - 1), length - 1 - at
    columns = seen * stretch, age * stretch, told, share, left * stretch, np.full(count, run), missed
    averages = averages_between(tracker, life.astype(np.float64), at + 1 - seen, at + 1, stretch)
    return [averages.astype(np.float32), *(column[:, None].astype(np.float32) for column in columns)]


def averages_between(
    tracker: WearTracker, life: Doubles, start: Integers, stop: Integers, stretch: float = 1
) -> Doubles:
    """What the tracker would hold after the steps from `start` up to `stop`, all at once."""
    seen = (stop - start)[:, None]
    padded = np.vstack([np.zeros(life.shape[1]), life])
    averages = []
    for keep in np.power(tracker.keeps, stretch):
        so_far = lfilter([1 - keep], [1, -keep], padded, axis=0)
        averages.append((so_far[stop] - keep**seen * so_far[start]) / (1 - keep**seen))
    sums, young = padded.cumsum(axis=0), np.minimum(seen, round(tracker.youth / stretch))
    averages += [(sums[stop] - sums[start]) / seen, (sums[start + young[:, 0]] - sums[start]) / young]
    return np.stack(averages, axis=1)
