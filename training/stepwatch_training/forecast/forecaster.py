"""Trains on more and more of a series, so that nothing is weighted or judged on steps that it learned from.

share of the steps   0 ─────────── 49% ────── 70% ─────── 100%
first roll-out       learns        │ weights  │
second roll-out      learns                   │ judged with those weights; gives new weights
third roll-out       learns                                 │ forecasts with the new weights
"""

import logging
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch_training.forecast.blend import Blend, fit_blend
from stepwatch_training.forecast.rollout import FEWEST_STEPS, Rollout, fit_rollout
from stepwatch_training.forecast.series import Series
from stepwatch_training.recipe import Recipe

log = logging.getLogger(__name__)

HELD_OUT_SHARE = 0.3
FEWEST_ORIGINS = 10


@dataclass(frozen=True)
class Forecaster:
    rollout: Rollout
    blend: Blend

    def __call__(self, series: Series, origins: Integers) -> Doubles:
        """The forecast (origins, leads, channels). NaN for a channel that the run has not measured yet."""
        return self.blend(self.rollout, series, origins)


def held_out_from(count: int) -> int:
    """The first held-out step of `count`: the tail of a single run, or the last runs of many."""
    return round((1 - HELD_OUT_SHARE) * count)


def furthest_ahead(series: Series) -> int:
    """In steps: how far forecasts can reach while each of the three stretches holds enough of them."""
    stop, reaches = len(series), []
    for start in (held_out_from(stop), held_out_from(held_out_from(stop)), 0):
        left = np.sort(series.first(stop).left[start:])
        if len(left) < FEWEST_ORIGINS or left[-1] + 1 < FEWEST_STEPS:
            return 0
        reaches.append(int(left[-FEWEST_ORIGINS]))
        stop = start
    return min(reaches)


def fit_forecasters(
    series: Series, leads: Integers, recipe: Recipe, seed: int
) -> tuple[Forecaster, Forecaster]:
    """One to be judged, which has seen nothing of the held-out steps, and one to be used."""
    ahead, known = int(leads[-1]), series.first(held_out_from(len(series)))
    stages = [known.first(held_out_from(len(known))), known, series]
    rollouts = []
    for stage in stages:
        log.info("Learning from the first %s of %s steps.", f"{len(stage):,}", f"{len(series):,}")
        rollouts.append(fit_rollout(stage, ahead, recipe, seed))

    def forecaster(stage: int) -> Forecaster:
        unseen = stages[stage].origins(ahead, start=len(stages[stage - 1]))
        return Forecaster(rollouts[stage], fit_blend(rollouts[stage - 1], stages[stage], unseen, leads))

    return forecaster(1), forecaster(2)
