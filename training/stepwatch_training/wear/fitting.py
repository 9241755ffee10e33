"""Trains the wear tracker and calibrates its interval."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from stepwatch.arrays import Floats, Integers
from stepwatch.model.manifest import Phase
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.phases import phase_starts
from stepwatch_training.optimising import device, minimise
from stepwatch_training.tracking.model_kind import EncoderFit, TrackerFit
from stepwatch_training.wear.examples import Examples, draw_examples
from stepwatch_training.wear.failure_modes import cluster_failures, name_failure_modes
from stepwatch_training.wear.life_tracker import COMPASS, MEMBERS, WearTracker, decoded, features

STAGES = ("early", "middle", "late")
COVERAGE = 0.9
IN_SIGHT = 1.3  # horizons: the interval is calibrated here, since further out "at least" nearly always holds
END_OF_LIFE = 0.05
COMPASS_GAIN = 0.3  # the compass looks better on the units that it was trained on than it is
OFFSET_NOISES = 0.5  # no two sensors are mounted alike, so each example is shifted by about this much noise
PROGRESS_WEIGHT, INTERVAL_WEIGHT, FAILURE_MODE_WEIGHT = 0.3, 0.1, 0.003


def fit(fitted: EncoderFit) -> TrackerFit:
    """Each member is kept from a different share of the units, on which its interval is then calibrated."""
    spec, steps = fitted.spec, Steps([run for run in fitted.training if run.finished])
    encoding = fitted.encoder.encode(steps)
    lives = np.split(features(encoding.theta, encoding.radius, encoding.scaled).numpy(), steps.starts[1:])
    labels = cluster_failures(_ends(np.split(encoding.z.numpy(), steps.starts[1:]))[1].astype(np.float64))
    young, old = (means[:, COMPASS:].astype(np.float64) for means in _ends(lives))
    names = name_failure_modes(labels, old - young, spec.channels)

    life = spec.typical_run / spec.period
    tracker = WearTracker(len(spec.channels), life, fitted.recipe.tracker.width, len(names))
    tracker.healthy.copy_(torch.from_numpy(young.mean(axis=0)))
    _standardise(tracker, lives, fitted.recipe.tracker.reads)
    examples = draw_examples(tracker, lives, fitted.random)
    target = (examples.left * spec.period / spec.horizon).float()
    unseen = (examples.run % MEMBERS == torch.arange(MEMBERS)).T[..., None]  # (members, examples, 1)
    _train(tracker, examples, target.clamp(max=1), ~unseen | (len(lives) == 1), labels, _noise(lives), fitted)
    _calibrate(tracker, examples, target, unseen)
    return TrackerFit(tracker, tuple(map(Phase, STAGES, phase_starts(*fitted.latents, [len(STAGES)]))), names)


def _ends(lives: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The mean of each life's first steps, and of its last."""
    spans = [(life, max(1, round(END_OF_LIFE * len(life)))) for life in lives]
    first = np.array([life[:span].mean(axis=0) for life, span in spans])
    return first, np.array([life[-span:].mean(axis=0) for life, span in spans])


def _standardise(tracker: WearTracker, lives: Sequence[Floats], reads: Sequence[str]) -> None:
    everything = torch.from_numpy(np.concatenate(lives))
    spread = everything.std(dim=0)
    tracker.centre.copy_(everything.mean(dim=0))
    tracker.gain.copy_(torch.where(spread > 1e-6, 1 / spread, 0))
    tracker.gain[:COMPASS] *= ("compass" in reads) * (COMPASS_GAIN if "sensors" in reads else 1)
    tracker.gain[COMPASS:] *= "sensors" in reads


def _noise(lives: Sequence[Floats]) -> Tensor:
    return torch.from_numpy(np.concatenate([np.diff(life, axis=0) for life in lives])).std(dim=0) / 2**0.5


def _train(
    tracker: WearTracker,
    examples: Examples,
    target: Tensor,
    taught: Tensor,
    labels: Integers,
    noise: Tensor,
    fitted: EncoderFit,
) -> None:
    schedule, place = fitted.recipe.tracker, device()
    failure_mode = functional.one_hot(torch.from_numpy(labels))[examples.run[:, 0].long()]
    tracker.to(place)

    def loss_at(_: float) -> Tensor:
        chosen = torch.randint(len(target), (schedule.batch,))
        averages, seen, age, mid_life, share = (column[chosen].to(place) for column in examples[:5])
        offsets = OFFSET_NOISES * noise * torch.randn(schedule.batch, 1, len(noise))
        outputs = torch.stack(list(tracker.member_outputs(averages + offsets.to(place), seen, age, mid_life)))
        progress, remaining, below, above, logits = decoded(outputs)  # each (members, batch, ...)
        error = target[chosen].to(place) - remaining
        loss = error.square() + PROGRESS_WEIGHT * (progress - share).square()
        loss = loss + INTERVAL_WEIGHT * (_pinball(-error.detach() - below) + _pinball(error.detach() - above))
        if logits.shape[-1]:
            likelihood = (logits.log_softmax(-1) * failure_mode[chosen].to(place)).sum(-1, keepdim=True)
            loss = loss - FAILURE_MODE_WEIGHT * likelihood
        return (loss * taught[:, chosen].to(place)).mean()

    steps = fitted.recipe.steps(schedule)
    minimise(loss_at, tracker, steps=steps, learning_rate=schedule.learning_rate, label="tracker")
    tracker.cpu()


def _pinball(excess: Tensor) -> Tensor:
    """Least where one end of the interval is passed just as often as it should be."""
    tail = (1 - COVERAGE) / 2
    return excess.relu() - tail * excess


@torch.no_grad()
def _calibrate(tracker: WearTracker, examples: Examples, target: Tensor, unseen: Tensor) -> None:
    """Widen the interval until it holds the truth often enough, on units that its member never saw."""
    chunks = zip(*(column.split(8192) for column in examples[:4]), strict=True)
    outputs = torch.cat([torch.stack(list(tracker.member_outputs(*chunk))) for chunk in chunks], dim=1)
    _, remaining, below, above, _ = decoded((outputs * unseen).sum(dim=0))
    error = target.clamp(max=1) - remaining
    needed = torch.maximum(-error / below.clamp(min=1e-4), error / above.clamp(min=1e-4))
    for index, group in enumerate((examples.missed == 0, examples.mid_life == 1)):
        in_sight = group & (target <= IN_SIGHT)
        tracker.widening[index] = needed[in_sight if in_sight.any() else group].quantile(COVERAGE)
