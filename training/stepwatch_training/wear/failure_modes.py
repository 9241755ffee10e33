"""Finds the ways in which units fail, by clustering the latents at the ends of their lives."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from sklearn.cluster import KMeans

from stepwatch.arrays import Doubles, Integers

MOST_FAILURE_MODES = 4
FEWEST_UNITS = 5
APART_SIGMAS = 4.5  # cutting one cloud in two leaves its halves less than 3.5 apart


def cluster_failures(terminal_latents: Doubles) -> Integers:
    """Each unit's failure mode, the commonest first. All are 0 unless the clusters clearly stand apart."""
    units = len(terminal_latents)
    distinct = len(np.unique(terminal_latents, axis=0))
    for count in range(min(MOST_FAILURE_MODES, distinct // FEWEST_UNITS), 1, -1):
        labels = KMeans(count, n_init=10, random_state=0).fit_predict(terminal_latents)
        groups = [terminal_latents[labels == label] for label in range(count)]
        common = min(map(len, groups)) >= max(FEWEST_UNITS, 0.05 * units)
        if common and all(_sigmas_apart(*pair) >= APART_SIGMAS for pair in combinations(groups, 2)):
            ranks: Integers = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
            return ranks
    return np.zeros(units, np.int64)


def _sigmas_apart(first: Doubles, second: Doubles) -> float:
    """Along the line between their centres. Small clusters look tighter than they are, and pay for it."""
    line = first.mean(axis=0) - second.mean(axis=0)
    spread = np.sqrt(((first @ line).var(ddof=1) + (second @ line).var(ddof=1)) / 2)
    luck = 1 + 4 / (len(first) + len(second))
    return float(line @ line / max(spread * luck, 1e-12))


def name_failure_modes(labels: Integers, drift: Doubles, channels: Sequence[str]) -> tuple[str, ...]:
    """Names such as "vibration up, flow down", from each unit's drift (units, channels) over its life."""
    if not labels.any():
        return ()
    names: list[str] = []
    for label in range(labels.max() + 1):
        own, others = drift[labels == label].mean(axis=0), drift[labels != label].mean(axis=0)
        telling = np.argsort(-np.sign(own) * (own - others) * np.minimum(np.abs(own), 1))[:2]
        name = ", ".join(f"{channels[index]} {'up' if own[index] > 0 else 'down'}" for index in telling)
        names.append(f"{name} ({label + 1})" if name in names else name)
    return tuple(names)
