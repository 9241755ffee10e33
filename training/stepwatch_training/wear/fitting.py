"""Trains the wear tracker: every reader once without each fold of the units, and once on them all."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from stepwatch.arrays import Floats, Integers
from stepwatch.model.manifest import Phase
from stepwatch_training.data.folds import folds_of
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.phases import phase_starts
from stepwatch_training.tracking.model_kind import EncoderFit, Fold, TrackerFit
from stepwatch_training.wear.blend import Blend, fit_blend
from stepwatch_training.wear.examples import Fleet
from stepwatch_training.wear.failure_modes import cluster_failures, name_failure_modes
from stepwatch_training.wear.lessons import Lessons
from stepwatch_training.wear.life_tracker import OPINIONS, WearTracker, features
from stepwatch_training.wear.verdict import HeldOut, cross_validated

STAGES = ("early", "middle", "late")
END_OF_LIFE = 0.05
CENTRES = 512  # of each kernel: a multiple of 16, so that ONNX Runtime rounds alike in any batch
THETA_WEIGHT, RADIUS_WEIGHT = 4.0, 2.0  # beside one channel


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
    lessons = Lessons(tracker, fleet, folds, weights, fitted)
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
    runs, late = examples.run.numpy(), examples.mid_life.numpy() > 0
    truth = examples.targets().double().numpy()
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
