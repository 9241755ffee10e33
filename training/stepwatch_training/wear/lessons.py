"""Teaches the readers of a wear tracker, with any fold of the units left out."""

import copy

import numpy as np
import torch
from msgspec import structs
from torch import Tensor

from stepwatch.arrays import Integers
from stepwatch_training.tracking.model_kind import EncoderFit
from stepwatch_training.wear.averages import YOUTH_SHARE
from stepwatch_training.wear.examples import Examples, Fleet
from stepwatch_training.wear.life_tracker import WearTracker
from stepwatch_training.wear.readers.contrasts import column_weights
from stepwatch_training.wear.readers.networks import fit_networks

EXAMPLES_PER_CENTRE, FOREST_EXAMPLES = 14, 3000
MANY_FAILURES = 100  # with fewer, the networks stop sooner: there is less to learn
LEVELS = {"level": 1, "change": 0.5, "quick slope": 0.7, "slope": 0.9}
CHANGES = {"level": 1, "steady change": 1, "quick slope": 0.3, "slow slope": 1, "youth": 0.5}
AGE_WEIGHT = 0.55  # beside all the contrasts together
NETWORKS_COMPASS_GAIN = 0.3  # a network would lean on the compass for all that it is worth on known units
# No two sensors are mounted alike, so each example is shifted by part of the noise and of how units differ.
OFFSET_NOISES, OFFSET_SPREADS = 0.35, 0.35


class Lessons:
    """One set of examples for all folds. It also scales the tracker's contrasts and aims its kernels."""

    def __init__(
        self, tracker: WearTracker, fleet: Fleet, folds: Integers, weights: Tensor, fitted: EncoderFit
    ) -> None:
        self._fleet, self._weights, self._fitted = fleet, weights, fitted
        self._folds = torch.from_numpy(folds)
        drawn = fleet.drawn(fitted.random)
        self._examples = drawn.take(torch.randperm(len(drawn.run)))
        self._failed, self._ends = torch.from_numpy(fleet.failed), torch.zeros(0)
        some = self._examples.take(torch.nonzero(self._examples.mid_life == 0)[:8000, 0])
        tracker.contrasts.standardise(*_situation(tracker, some))
        contrasts = tracker.contrasts(*_situation(tracker, some))
        tracker.levels.aim(contrasts, column_weights(LEVELS, weights, AGE_WEIGHT))
        tracker.changes.aim(contrasts, column_weights(CHANGES, weights, AGE_WEIGHT))

    def teach_networks(self, tracker: WearTracker, failure_modes: Tensor) -> None:
        networks, lives, recipe = tracker.networks, self._fleet.lives, self._fitted.recipe
        everything = torch.from_numpy(np.concatenate(lives))
        spread, gain = everything.std(dim=0), self._weights.clamp(max=1)
        if "sensors" in recipe.tracker.reads:
            gain[: tracker.compass] *= NETWORKS_COMPASS_GAIN
        networks.centre, networks.gain = everything.mean(dim=0), torch.where(spread > 1e-6, gain / spread, 0)
        noise = np.quantile(np.abs(np.diff(everything[:50_000], axis=0)), 0.68, axis=0) / 2**0.5
        youths = np.std([life[: 1 + int(YOUTH_SHARE * tracker.life)].mean(axis=0) for life in lives], axis=0)
        needed = np.clip(self._fleet.failures / MANY_FAILURES, 0.12, 1) ** 0.5
        self._ends = fit_networks(
            networks,
            self._examples,
            self._fleet.last(),
            self._failed,
            self._folds != torch.arange(len(networks.directions))[:, None],
            failure_modes,
            torch.from_numpy(np.hypot(OFFSET_NOISES * noise, OFFSET_SPREADS * youths)).float(),
            structs.replace(recipe.tracker, steps=max(10, round(needed * recipe.steps(recipe.tracker)))),
        )

    @torch.no_grad()
    def taught(self, tracker: WearTracker, fold: int | None) -> WearTracker:
        """A copy in which no reader has learnt from the units of `fold`.

        The networks' estimates for the unfinished runs may be wrong, so one kernel learns without those runs.
        """
        tracker, fleet = copy.deepcopy(tracker), self._fleet
        runs = torch.ones_like(self._failed) if fold is None else self._folds != fold
        if fold is not None:
            tracker.networks.keep(fold)
            tracker.settings["members"] = 1
        ends = self._ends.mean(dim=0) if fold is None else self._ends[fold]
        count = EXAMPLES_PER_CENTRE * tracker.settings["centres"]

        def lesson(rows: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
            examples = self._examples.take(rows.nonzero()[:count, 0])
            contrasts = tracker.contrasts(*_situation(tracker, examples))
            return contrasts, examples.targets(ends), examples.mid_life

        tracker.levels.fit(*lesson((runs & self._failed)[self._examples.run], count))
        from_start = lesson(runs[self._examples.run] & (self._examples.mid_life == 0), 2 * count // 3)
        tracker.changes.fit(*from_start)
        columns = column_weights(LEVELS, self._weights, AGE_WEIGHT).nonzero()[:, 0]
        contrasts, targets, _ = (part[:FOREST_EXAMPLES] for part in from_start)
        tracker.forest.fit(contrasts, targets, columns, int(self._fitted.random.integers(2**31)))
        known = runs.numpy()
        tracker.life_table.fit(
            fleet.lengths[known] / tracker.life, fleet.failed[known], fleet.horizon / tracker.life
        )
        return tracker


def _situation(tracker: WearTracker, examples: Examples) -> tuple[Tensor, Tensor]:
    return examples.averages, tracker.lives(examples.seen, examples.age, examples.mid_life)[:, None]
