"""How far to trust each reader, and how wide the interval is: both from errors on held-out lives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stepwatch.arrays import Doubles

COVERAGE = 0.9
KNOTS = 9  # the values of remaining at which the interval's reach is tabled
LEAST_WEIGHT = 0.04  # of the greatest: a reader with less is not worth its time on a gateway
BENEFIT_OF_DOUBT = 4  # so many lives must speak against the sensors before half of what they say is believed
UNSEEN = 0.8  # horizons, divided by the failures: how far off a way of failing that none has shown may be


class Blend(NamedTuple):
    weights: Doubles  # of each opinion, with age alone last
    reach: Doubles  # of the interval to either side, at evenly spaced values of remaining

    def reach_at(self, remaining: Doubles) -> Doubles:
        return _tabled(self.reach, remaining)


def fit_blend(opinions: Doubles, truth: Doubles, serving: NDArray[np.bool_], lives: int) -> Blend:
    """From each reader's remaining (steps, readers) on `lives` that it never saw, as many steps of each.

    The more lives there are, the more a smaller error counts. Only the `serving` readers get a weight.
    """
    if not lives:
        return Blend(np.r_[serving[:-1] / serving[:-1].sum(), 0], np.full(KNOTS, UNSEEN))
    by_sensors, by_age = opinions[:, :-1], opinions[:, -1]
    errors = np.mean((by_sensors - truth[:, None]) ** 2, axis=0) + 1e-9
    weights = serving[:-1] * (errors[serving[:-1]].min() / errors) ** (lives**0.5 - 1)
    weights = np.where(weights >= LEAST_WEIGHT, weights, 0)
    weights /= weights.sum()

    departure = by_sensors @ weights - by_age
    borne_out = np.clip(departure @ (truth - by_age) / (departure @ departure + 1e-9), 0, 1)
    of_age = (1 - borne_out) * lives / (lives + BENEFIT_OF_DOUBT)
    weights = np.r_[weights * (1 - of_age), of_age]
    return Blend(weights, np.hypot(_reach(opinions @ weights, truth, lives), UNSEEN / lives))


def _reach(said: Doubles, truth: Doubles, lives: int) -> Doubles:
    """The typical error near each knot, scaled until it holds often enough: overall, and near failure."""
    errors = np.abs(said - truth)
    nearness = np.exp(-50 * (said - np.linspace(0, 1, KNOTS)[:, None]) ** 2) + 0.05 / lives
    spread: Doubles = np.sqrt(nearness @ errors**2 / nearness.sum(axis=1)) + 1e-6
    needed = errors / _tabled(spread, said)
    in_sight = needed[truth <= np.maximum(truth.min(), 1 - 1e-6)]
    return spread * float(max(np.quantile(needed, COVERAGE), np.quantile(in_sight, COVERAGE)))


def _tabled(table: Doubles, at: Doubles) -> Doubles:
    return np.interp(at, np.linspace(0, 1, KNOTS), table)
