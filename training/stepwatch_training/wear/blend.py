"""How far to trust each reader, and how wide the interval is: both from errors on held-out lives."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from stepwatch.arrays import Doubles

COVERAGE = 0.9
KNOTS = 9  # the values of remaining at which the interval's reach is tabled
LEAST_WEIGHT = 0.04  # of the greatest: a reader with less is not worth its time on a gateway
BENEFIT_OF_DOUBT = 4  # so many lives must speak against the sensors before half of what they say is believed
LIVES_OF_HABIT = 5  # how strongly the weights keep to those that each reader's own error suggests
UNSEEN = 0.5  # horizons, divided by the failures: how far off a way of failing that none has shown may be
UNTESTED_REACH = 0.8


class Blend(NamedTuple):
    weights: Doubles  # of each opinion, with age alone last
    reach: Doubles  # of the interval to either side, at evenly spaced values of remaining

    def reach_at(self, remaining: Doubles) -> Doubles:
        return _tabled(self.reach, remaining)


def fit_blend(opinions: Doubles, truth: Doubles, serving: NDArray[np.bool_], lives: int) -> Blend:
    """From each reader's remaining (steps, readers) on `lives` that it never saw, as many steps of each.

    Only the `serving` readers get a weight.
    """
    weights = serving / serving[:-1].sum()
    if not lives:
        return Blend(np.r_[weights[:-1], 0], np.full(KNOTS, UNTESTED_REACH))
    readers = np.flatnonzero(serving[:-1])
    weights[readers] = _stacked(opinions[:, readers] - truth[:, None], lives)
    of_age = _doubt(opinions[:, :-1] @ weights[:-1] - opinions[:, -1], truth - opinions[:, -1], lives)
    weights = np.r_[weights[:-1] * (1 - of_age), of_age]
    uncertain = 1 + 2 / (lives + 1)  # about as Student's t widens an interval that rests on so few
    return Blend(weights, np.hypot(uncertain * _reach(opinions @ weights, truth, lives), UNSEEN / lives))


def _stacked(errors: Doubles, lives: int) -> Doubles:
    """The weights with the least error together, drawn towards those of each reader's error alone.

    The more lives there are, the more a smaller error counts, and the weaker the draw.
    """
    squares = np.mean(errors**2, axis=0) + 1e-9
    alone = (squares.min() / squares) ** (lives**0.5 - 1)
    alone /= alone.sum()
    draw, adding_up = (LIVES_OF_HABIT / lives) ** 0.5, 100
    rows = (
        errors / np.sqrt(len(errors) * squares.min()),
        draw * np.eye(len(alone)),
        np.full(len(alone), adding_up),
    )
    weights: Doubles = nnls(np.vstack(rows), np.r_[np.zeros(len(errors)), draw * alone, adding_up])[0]
    weights *= weights >= LEAST_WEIGHT * weights.max()
    return weights / float(weights.sum())


def _doubt(claimed: Doubles, actual: Doubles, lives: int) -> float:
    """Age's weight: the part of the sensors' departures from it that is not borne out by a standard error."""
    size = claimed @ claimed + 1e-9
    slope = claimed @ actual / size
    of_each_life = (claimed * (actual - slope * claimed)).reshape(lives, -1).sum(axis=1)
    standard_error = np.sqrt(of_each_life @ of_each_life * lives / max(1, lives - 1)) / size
    return float(np.clip(1 - slope + standard_error, 0, 1) * lives / (lives + BENEFIT_OF_DOUBT))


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
