"""What one would try without stepwatch. Both learn from the failures alone, and look only at the past."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from sklearn.ensemble import ExtraTreesRegressor

from stepwatch.arrays import Doubles, Floats
from stepwatch_training.wear.lives import mean_left

SPANS, YOUTH = (0.01, 0.06, 0.2), 0.06  # as shares of a typical life
EXAMPLES, MOST_PER_LIFE = 20_000, 400


def truth(steps: int, horizon: int) -> Doubles:
    return np.arange(steps - 1.0, -1, -1).clip(max=horizon)


def age_alone(failures: Sequence[Floats], scored: Sequence[Floats], horizon: int) -> list[Doubles]:
    lengths = np.array([len(life) - 1.0 for life in failures])
    return [mean_left(lengths, np.arange(len(life)), horizon) for life in scored]


def trees(failures: Sequence[Floats], scored: Sequence[Floats], horizon: int) -> list[Doubles]:
    """A hundred extra trees of full depth on running averages and age, not tuned."""
    typical, random = np.median([len(life) for life in failures]), np.random.default_rng(0)
    inputs, targets = [], []
    for life in failures:
        steps = random.integers(len(life), size=min(MOST_PER_LIFE, EXAMPLES // len(failures)))
        inputs.append(_described(life, typical)[steps])
        targets.append(truth(len(life), horizon)[steps])
    forest = ExtraTreesRegressor(100, min_samples_leaf=5, max_features=0.33, random_state=0)
    forest.fit(np.concatenate(inputs), np.concatenate(targets))
    return [forest.predict(_described(life, typical)) for life in scored]


def _described(life: Floats, typical: float) -> Doubles:
    """Of the median of the last three samples: its level, its change since youth, and two slopes."""
    steps = np.arange(len(life))
    last_known = np.maximum.accumulate(np.where(np.isfinite(life), steps[:, None], 0))
    filled = np.nan_to_num(np.take_along_axis(life, last_known, axis=0), posinf=0, neginf=0).astype(float)
    first = filled[0], filled[:2].mean(axis=0)
    values = np.vstack([*first, np.median(sliding_window_view(filled, 3, axis=0), axis=2)])
    young = min(len(life), max(3, int(YOUTH * typical)))
    youth = np.array([np.median(values[: step + 1], axis=0) for step in range(young)])
    keeps = (1 - 2 / (1 + max(2, span * typical)) for span in SPANS)
    fast, medium, slow = (
        lfilter([1 - keep], [1, -keep], values, axis=0) / (1 - keep ** (steps[:, None] + 1)) for keep in keeps
    )
    return np.c_[fast, fast - youth[steps.clip(max=young - 1)], fast - medium, medium - slow, steps]
