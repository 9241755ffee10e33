"""Trains the wear tracker: every reader once without each fold of the units, and once on them all."""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from msgspec import structs
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from stepwatch.arrays import Floats, Integers
from stepwatch.model.manifest import Phase
from stepwatch_training.data.folds import folds_of
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.phases import phase_starts
from stepwatch_training.tracking.model_kind import EncoderFit, Fold, TrackerFit
from stepwatch_training.wear.averages import YOUTH_SHARE
from stepwatch_training.wear.blend import Blend, fit_blend
from stepwatch_training.wear.examples import Examples, Fleet
from stepwatch_training.wear.failure_modes import cluster_failures, name_failure_modes
from stepwatch_training.wear.life_tracker import OPINIONS, WearTracker, features
from stepwatch_training.wear.readers.contrasts import column_weights
from stepwatch_training.wear.readers.networks import fit_networks
from stepwatch_training.wear.verdict import HeldOut, cross_validated

STAGES = ("early", "middle", "late")
END_OF_LIFE = 0.05
CENTRES, EXAMPLES_PER_CENTRE, FOREST_EXAMPLES = 512, 14, 3000
MANY_FAILURES = 100  # with fewer, the networks stop sooner: there is less to learn
LEVELS = {"level": 1, "change": 0.6, "quick slope": 0.5, "slope": 0.7}
CHANGES = {"level": 1, "steady change": 1, "quick slope": 0.3, "slow slope": 1, "youth": 0.5}
AGE_WEIGHT = 0.55  # beside all the contrasts together
THETA_WEIGHT, RADIUS_WEIGHT = 4.0, 2.0  # beside one channel
NETWORKS_COMPASS_GAIN = 0.3  # a network would lean on the compass for all that it is worth on known units
# No two sensors are mounted alike, so each example is shifted by part of the noise and of how units differ.
OFFSET_NOISES, OFFSET_SPREADS = 0.35, 0.35


def fit(fitted: EncoderFit) -> TrackerFit:
    spec, recipe, steps = fitted.spec, fitted.recipe, Steps(fitted.training)
    encoding, folds = fitted.encoder.encode(steps), folds_of(fitted.training)

    def by_run(values: Tensor) -> list[Floats]:
        return np.split(values.numpy(), steps.starts[1:])

    labels = cluster_failures(_ends(by_run(encoding.z), steps)[1].astype(np.float64))
    young, old = _ends(by_run(encoding.scaled), steps)
    names = name_failure_modes(labels, (old - young).astype(np.float64), spec.channels)
    failure_modes = torch.zeros(len(folds), len(names))
    if names:
        failure_modes[steps.finished] = functional.one_hot(torch.from_numpy(labels)).float()

    weights = _feature_weights(fitted, steps)
    tracker = WearTracker(
        channels=len(spec.channels),
        compass=len(weights) - len(spec.channels),
        life=spec.typical_run / spec.period,
        width=recipe.tracker.width,
        members=max(1, int(folds.max()) + 1),
        centres=16 * max(4, round(CENTRES / 16 * min(1, recipe.effort) ** 0.5)),
        failure_modes=len(names),
    )
    tracker.healthy.copy_(torch.from_numpy(young.mean(axis=0)))
    lives = by_run(features(encoding.z, encoding.theta, encoding.radius, encoding.scaled, tracker.compass))
    fleet = Fleet(lives, steps.finished, tracker.averages, spec.horizon / spec.period)
    lessons = _Lessons(tracker, fleet, folds, weights, fitted)
    lessons.teach_networks(tracker, failure_modes)
    trackers = [lessons.taught(tracker, fold) for fold in range(folds.max() + 1)]
    tracker = lessons.taught(tracker, None)
    held_out = _blend(tracker, trackers, fleet, folds, fitted.random)
    if trackers and not recipe.refit:
        tracker, trackers = trackers[0], trackers[:1]
    return TrackerFit(
        tracker,
        tuple(map(Phase, STAGES, phase_starts(*fitted.latents, [len(STAGES)]))),
        names,
        validation=cross_validated(held_out, float(tracker.weights[-1, 0]), spec),
        folds=tuple(
            Fold(each, np.flatnonzero(folds[steps.finished] == k)) for k, each in enumerate(trackers)
        ),
    )


def _ends(runs: Sequence[Floats], steps: Steps) -> tuple[Floats, Floats]:
    """The mean of each finished run's first steps, and of its last."""
    spans = [
        (runs[at], max(1, round(END_OF_LIFE * len(runs[at]))))
        for at in np.flatnonzero(steps.finished).tolist()
    ]
    first = np.array([life[:span].mean(axis=0) for life, span in spans])
    return first, np.array([life[-span:].mean(axis=0) for life, span in spans])


def _feature_weights(fitted: EncoderFit, steps: Steps) -> Tensor:
    """How much each feature counts: those of the compass that are followed at all, then the channels.

    The encoder has seen the failures, so on them its angle looks better than it is, and tells nothing that
    the readers cannot learn themselves. It counts by the share of runs that only the encoder can learn from.
    The radius also names the operating condition, which scaling hides.
    """
    reads, channels = fitted.recipe.tracker.reads, len(fitted.spec.channels)
    if "sensors" not in reads:
        return torch.tensor([THETA_WEIGHT, *[1.0] * (1 + fitted.recipe.network.latent), *[0.0] * channels])
    running, conditions = 1 - steps.finished.mean(), fitted.encoder.scaler.modes > 1
    compass = [THETA_WEIGHT * running, RADIUS_WEIGHT * max(running, conditions)]
    return torch.tensor(compass * ("compass" in reads and any(compass)) + [1.0] * channels).float()


class _Lessons:
    """One set of examples, from which the readers learn with any fold left out."""

    def __init__(
        self, tracker: WearTracker, fleet: Fleet, folds: Integers, weights: Tensor, fitted: EncoderFit
    ) -> None:
        self._fleet, self._folds, self._weights, self._fitted = (
            fleet,
            torch.from_numpy(folds),
            weights,
            fitted,
        )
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
            return (
                tracker.contrasts(*_situation(tracker, examples)),
                examples.targets(ends),
                examples.mid_life,
            )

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


@torch.no_grad()
def _blend(
    tracker: WearTracker,
    trackers: Sequence[WearTracker],
    fleet: Fleet,
    folds: Integers,
    random: np.random.Generator,
) -> HeldOut:
    """Weigh the readers by their errors on held-out lives. A fold's own lives have no say in its tracker."""
    examples = fleet.judged(random)
    runs, truth, late = (
        examples.run.numpy(),
        examples.targets().double().numpy(),
        examples.mid_life.numpy() > 0,
    )
    opinions = np.zeros((len(runs), len(OPINIONS), 2))
    for fold, each in enumerate(trackers):
        averages, *columns = examples.take(torch.from_numpy(folds[runs] == fold))[:4]
        theirs, _ = each.opinions(averages, *(column[:, None] for column in columns))
        opinions[folds[runs] == fold] = theirs.unflatten(1, (-1, 2))

    def blended(each: WearTracker, rows: NDArray[np.bool_]) -> Blend:
        lives, serving = len(set(runs[rows])), np.array(list(OPINIONS.values())).T
        blends = [
            fit_blend(opinions[group, :, 1], truth[group, 1], serves, lives)
            for group, serves in zip((rows & ~late, rows & late), serving, strict=True)
        ]
        each.weights, each.reach = (
            torch.from_numpy(np.array(both).T).float() for both in zip(*blends, strict=True)
        )
        return blends[0]

    blended(tracker, folds[runs] >= 0)
    said, reach = np.zeros_like(truth), np.zeros(len(runs))
    for fold, each in enumerate(trackers):
        own = folds[runs] == fold
        blend = blended(each, ~own)
        said[own] = blend.weights @ opinions[own]
        reach[own] = blend.reach_at(said[own, 1])
    ages = examples.age.double().numpy() - 1
    parts = truth, said, reach, opinions[:, -1], ages
    by_life = (part[~late].reshape(fleet.failures, -1, *part.shape[1:]) for part in parts)
    return HeldOut(fleet.lengths[fleet.failed] - 1, folds[fleet.failed], *by_life)
