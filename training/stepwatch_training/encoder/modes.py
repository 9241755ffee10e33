"""Discovers operating conditions: groups of samples that lie far apart, whatever the wear."""

import warnings
from itertools import combinations

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from stepwatch.arrays import Doubles, Integers
from stepwatch_training.data.steps import Steps

MOST_MODES = 12
SAMPLES = 4000
APART_SIGMAS = 5.0  # cutting one cloud in two leaves its halves less than 3.5 apart
# Where each unit keeps to one group, the groups are kinds of unit. Their levels say something of how long
# each lasts, so they are scaled apart only if they would drown the wear.
KINDS_APART_SIGMAS, SWITCHING_SHARE = 15.0, 0.05
RAREST_SHARE = 0.01
FAR_SIGMAS = 8.0  # no channel counts for more than this, so one broken sensor cannot decide the mode
MOST_KEY_CHANNELS = 8


def discover_modes(steps: Steps, random: np.random.Generator) -> tuple[Integers, Doubles, Doubles]:
    """The channels that tell modes apart, each mode's centre on them (modes, keys), and their spreads.

    The number of modes is the largest for which k-means finds clusters that all stand apart.
    """
    chosen = random.choice(len(steps), min(SAMPLES, len(steps)), replace=False)
    values = steps.values[chosen].astype(np.float64)
    values[~np.isfinite(values)] = np.nan
    whole = ~np.isnan(values).any(axis=1)
    if whole.mean() > 0.25:
        values, chosen = values[whole], chosen[whole]
    low, middle, high = np.nan_to_num(np.nanquantile(values, [0.02, 0.5, 0.98], axis=0))
    values = np.where(np.isnan(values), middle, values).clip(low, high)
    scale = np.where(high > low, values.std(axis=0), 1.0)
    for count in range(min(MOST_MODES, len(values) // 20), 1, -1):
        with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
            labels = KMeans(count, n_init=3, random_state=0).fit_predict((values - middle) / scale)
        groups = [labels == label for label in range(count)]
        if not all(_is_a_condition(steps, chosen[group], len(chosen)) for group in groups):
            continue
        low, centres, high = np.stack(
            [np.quantile(values[g], [0.1, 0.5, 0.9], axis=0) for g in groups], axis=1
        )
        spreads = np.maximum((high - low) / 2.56, 0.01 * scale)
        pairs = np.array(list(combinations(range(count), 2)))
        apart = np.abs(np.diff(centres[pairs], axis=1)[:, 0]) / np.sqrt((spreads[pairs] ** 2).mean(axis=1))
        # Two channels must agree: one alone may only be a sensor with coarse steps.
        needed = APART_SIGMAS if _switching(steps.run[chosen], labels) else KINDS_APART_SIGMAS
        if ((apart >= needed).sum(axis=1) >= 2).all():
            keys = _key_channels(apart)
            order = np.lexsort(centres.T[::-1])
            return keys, centres[order][:, keys], spreads[order][:, keys]
    return np.zeros(0, np.int64), np.zeros((1, 0)), np.ones((1, 0))


def _is_a_condition(steps: Steps, members: Integers, samples: int) -> bool:
    """Common enough to learn, met by several runs, and not just the start or the end of life."""
    if len(members) < max(10, RAREST_SHARE * samples):
        return False
    several = len(set(steps.run[members])) >= min(3, len(steps.lengths))
    return several and bool(0.25 < steps.share[members].mean() < 0.75)


def _switching(runs: Integers, labels: Integers) -> bool:
    """Whether two samples of one run are at all often in different groups."""
    order = np.argsort(runs, kind="stable")
    same_run, differ = np.diff(runs[order]) == 0, np.diff(labels[order]) != 0
    return bool(differ[same_run].sum() >= SWITCHING_SHARE * same_run.sum())


def _key_channels(apart: Doubles) -> Integers:
    """Few channels that between them separate every pair of modes, several times over if they can."""
    apart = np.where(apart >= APART_SIGMAS / 2, apart.clip(max=FAR_SIGMAS), 0)
    keys: list[int] = []
    useful = np.flatnonzero(apart.any(axis=0)).tolist()
    while useful and (len(keys) < MOST_KEY_CHANNELS or not apart[:, keys].any(axis=1).all()):
        so_far = apart[:, keys].sum(axis=1, keepdims=True)
        keys.append(useful.pop(int(np.exp(-(so_far + apart[:, useful]) / 4).sum(axis=0).argmin())))
    return np.array(sorted(keys))
