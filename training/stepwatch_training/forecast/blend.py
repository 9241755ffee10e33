"""Starts from the last value, and follows a roll-out only as far as roll-outs were right on unseen steps.

A roll-out can only replay what training showed it. On new ground the last value is often the better guess.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch_training.forecast.rollout import Rollout
from stepwatch_training.forecast.series import Series

WEIGHTS = np.array(list(product(np.linspace(0, 1, 21), repeat=2)))  # the pairs to choose from
OWN_WEIGHTS_FORECASTS = 4  # with this many forecasts that do not overlap, a channel has half the say


@dataclass(frozen=True)
class Blend:
    leads: Integers
    weights: Doubles  # (leads, channels, 2): of the move to the decoded present, and of the change from there
    longest: Floats  # (leads, channels, 2): the weights say nothing about moves longer than these

    def __call__(self, rollout: Rollout, series: Series, origins: Integers) -> Doubles:
        """The forecast (origins, leads, channels). NaN for a channel that the run has not measured yet."""
        last, moves = _moves(rollout, series, origins, self.leads)
        forecast: Doubles = last + np.einsum(
            "olcm,lcm->olc", moves.clip(-self.longest, self.longest), self.weights
        )
        return forecast


def fit_blend(rollout: Rollout, series: Series, origins: Integers, leads: Integers) -> Blend:
    """The weights with the least squared error from `origins`, which `rollout` must not have trained on."""
    last, moves = _moves(rollout, series, origins, leads)
    wanted = series.after(origins, leads) - last
    terms = np.concatenate([moves, wanted[..., None]], axis=3)
    terms[np.isnan(terms).any(axis=3)] = 0
    own = np.einsum("olci,olcj->lcij", terms, terms, dtype=np.float64)
    # Every channel counts alike, or a noisy one would set the weights of one that is easy to forecast.
    own /= np.einsum("lcii->lc", own)[..., None, None].clip(min=np.finfo(np.float64).tiny)
    forecasts = (np.ptp(origins) + 1) / leads[:, None, None, None]
    products = forecasts * own + OWN_WEIGHTS_FORECASTS * own.mean(axis=1, keepdims=True)
    misses = np.column_stack([WEIGHTS, -np.ones(len(WEIGHTS))])  # times the terms, each gives an error
    errors = np.einsum("wi,lcij,wj->lcw", misses, products, misses, optimize=True)
    return Blend(leads, WEIGHTS[errors.argmin(axis=2)], np.abs(terms[..., :2]).max(axis=0))


def _moves(rollout: Rollout, series: Series, origins: Integers, leads: Integers) -> tuple[Floats, Floats]:
    """The last values, and the two moves from them to the roll-out (origins, leads, channels, 2)."""
    last = series.steps.values[origins, None]
    present, future = np.split(rollout(series.steps, origins, np.append(0, leads)), [1], axis=1)
    return last, np.stack(np.broadcast_arrays(present - last, future - present), axis=3)
