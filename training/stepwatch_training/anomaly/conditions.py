"""Which channels are operating conditions, such as load and weather, and not signs of health."""

import re
from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles, Integers

WORDS = re.compile(
    r"\b(?:load|speed|rpm|duty|throttle|demand|setting|setpoint|feed|altitude|mach"
    r"|ambient|amb|outdoor|outside|room|weather|humidity|wind)\b|^air temp"
)
MOST_NAMED, MOST_FOUND, MOST_TRIED = 6, 3, 64
EXPLAINED = 0.6  # of a channel's variance: from here up to all of it, the channel counts more and more
ENOUGH_CHANNELS = 0.3  # a condition explains this share of the others
KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)


def named_conditions(channels: Sequence[str]) -> list[int]:
    """Those whose names say so. Where many do, the word is part of a naming scheme."""
    spaced = (" ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower() for name in channels)
    named = [at for at, words in enumerate(spaced) if WORDS.search(words)]
    return named if len(named) <= min(MOST_NAMED, len(channels) - 1) else []


def found_conditions(
    values: Doubles, groups: Integers, known: Sequence[int], steady: Sequence[int]
) -> list[int]:
    """Further channels, among the `steady` ones, that each explain most of what many others do.

    `values` (samples, channels) are compared within their `groups`, which are parts of runs.
    """
    spacing = 1 + values.shape[1] // MOST_TRIED
    targets, chosen = np.arange(values.shape[1])[::spacing], list(known)
    moves = within(values[:, targets], groups)

    def left_by(conditions: list[int]) -> Doubles:
        columns = values[:, conditions]
        bends = (columns[:, None] - np.quantile(columns, KNOTS, axis=0)).clip(min=0).reshape(len(values), -1)
        regressors = within(np.hstack([columns, bends]), groups)
        left: Doubles = (moves - regressors @ least_squares(regressors, moves)).var(axis=0) + 1e-9
        return left

    def share_explained(candidate: int, before: Doubles) -> float:
        explained = (1 - left_by([*chosen, candidate]) / before)[~np.isin(targets, [*chosen, candidate])]
        return float(((explained - EXPLAINED) / (1 - EXPLAINED)).clip(min=0).sum() / max(2, len(explained)))

    for _ in range(MOST_FOUND):
        before = left_by(chosen) if chosen else moves.var(axis=0) + 1e-9
        shares = {at: share_explained(at, before) for at in steady[::spacing] if at not in chosen}
        if max(shares.values(), default=0) < ENOUGH_CHANNELS:
            break
        chosen.append(max(shares, key=lambda at: shares[at]))
    return chosen[len(known) :]


def within(values: Doubles, groups: Integers) -> Doubles:
    """Without each group's mean, so that what sets units apart is not taken for an effect."""
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, values)
    centred: Doubles = values - sums[groups] / np.bincount(groups)[groups, None]
    return centred


def least_squares(regressors: Doubles, targets: Doubles, ridge: Doubles | float = 1e-5) -> Doubles:
    penalty = np.eye(regressors.shape[1]) * ridge * len(regressors)
    return np.linalg.solve(regressors.T @ regressors + penalty, regressors.T @ targets).astype(np.float64)
