"""Finds phases without labels: stretches of a run over which the latent keeps its direction."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles, Floats

BINS = 50
SHORTEST_BINS = 4
WORTH_A_PHASE = 0.06  # the share of the direction's variance that one more phase must explain


def phase_starts(z: Floats, share: Doubles, counts: Sequence[int]) -> list[float]:
    """Where phases begin, as shares of the run. Their number is the first of `counts` that is enough."""
    direction = z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-9)
    bins = np.minimum((share * BINS).astype(int), BINS - 1)
    seen = np.unique(bins)
    means = np.array([direction[bins == index].mean(axis=0) for index in seen])
    path = np.array([np.interp(np.arange(BINS), seen, column) for column in means.T]).T
    splits = _best_splits(path, max(counts))
    for count in counts[:-1]:
        if splits[count][0] - splits[count + 1][0] < WORTH_A_PHASE * splits[1][0]:
            break
    else:
        count = counts[-1]
    return [start / BINS for start in splits[count][1]]


def _best_splits(path: Doubles, most: int) -> dict[int, tuple[float, list[int]]]:
    """For each number of stretches, the least variance left within them, and where they start."""

    def variance(start: int, stop: int) -> float:
        return float(path[start:stop].var(axis=0).sum() * (stop - start))

    best = {stop: (variance(0, stop), [0]) for stop in range(SHORTEST_BINS, BINS + 1)}
    splits = {1: best[BINS]}
    for count in range(2, most + 1):
        best = {
            stop: min(
                (cost + variance(start, stop), [*starts, start])
                for start, (cost, starts) in best.items()
                if start <= stop - SHORTEST_BINS
            )
            for stop in range(count * SHORTEST_BINS, BINS + 1)
        }
        splits[count] = best[BINS]
    return splits
