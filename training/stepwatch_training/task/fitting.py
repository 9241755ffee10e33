"""Trains the task tracker on staged streams, and calibrates it on real episodes."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Floats
from stepwatch.model.manifest import Phase
from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.data.episodes import Episode, bystanders, deadband, episodes_of
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.encoder.phases import phase_starts
from stepwatch_training.optimising import device, minimise
from stepwatch_training.task.alignment import POINTS, Alignment, align
from stepwatch_training.task.notices import notices
from stepwatch_training.task.progress_tracker import TaskTracker
from stepwatch_training.task.scenes import PLACE, PLACES, PROGRESS, REMAINING, WORKING, StreamGenerator
from stepwatch_training.task.streams import encode, features_along, still_steps, unrolled
from stepwatch_training.task.variations import Variations
from stepwatch_training.tracking.model_kind import EncoderFit, TrackerFit

STREAM_EPISODES = 1.9  # the length of a training stream, in typical episodes
BATCHES_STAGED, REUSE = 16, 4  # staging costs more than learning, so each stream is drawn a few times
QUANTILES = (0.5, 0.05, 0.95)
COVERAGE = 0.9
NARROWEST = 0.7  # the interval is kept near what staged paces need, however alike the demonstrations are
REMAINING_WEIGHT, CHANCES_WEIGHT, PLACE_WEIGHT = 0.3, 0.3, 0.04  # beside 1 for progress
IDLE_WEIGHT = 0.3  # of a step between runs
WEIGHT_DECAY = 0.05
REFIT_SHARE = 0.5
BYSTANDER_LEEWAY = 2.0
PHASE_COUNTS = range(3, 9)
RESTING_TURN = 0.25  # of the mean: a direction that turns more slowly than this is at rest
STALL_MARGIN, SHORTEST_STALL = 1.5, 0.2  # over the longest usual wait; as a share of a typical episode


def fit(fitted: EncoderFit) -> TrackerFit:
    if fitted.validated is not None:
        return _refit(fitted, fitted.validated)
    spec, recipe, encoder = fitted.spec, fitted.recipe, fitted.encoder
    training, validation = episodes_of(fitted.training), episodes_of(fitted.validation)
    known, alignment = training + validation, align(training)
    _widen_familiar_range(encoder, _leeway(training))

    width = max(recipe.tracker.width, 1)
    tracker = TaskTracker(len(spec.channels), recipe.network.latent, width, recipe.tracker.reads)
    _learn(tracker, fitted, training, alignment)
    typical_steps = spec.typical_run / spec.period
    _calibrate_remaining(tracker, encoder, validation, typical_steps, spec.horizon / spec.period)

    waits = [float(still_steps(tracker, encode(encoder, e.motion[None])[2]).max()) for e in known]
    stall_steps = max(STALL_MARGIN * np.quantile(waits, 0.95), SHORTEST_STALL * typical_steps, REST_STEPS + 1)
    stalled = float(f"{stall_steps * spec.period:.2g}")
    z, _, _ = encode(encoder, _paths(training))
    return TrackerFit(tracker, _phases(z, alignment), stalled=stalled, notices=notices(known))


def _refit(fitted: EncoderFit, validated: TrackerFit) -> TrackerFit:
    """Go on learning with the held-out episodes too. Phases and calibration stay as they were judged."""
    tracker, episodes = copy.deepcopy(validated.tracker), episodes_of(fitted.training)
    assert isinstance(tracker, TaskTracker)
    _learn(tracker, fitted, episodes, align(episodes), REFIT_SHARE)
    return replace(validated, tracker=tracker)


def _learn(
    tracker: TaskTracker,
    fitted: EncoderFit,
    episodes: Sequence[Episode],
    alignment: Alignment,
    share: float = 1,
) -> None:
    """`share` scales both the recipe's steps and its learning rate."""
    scaled = [encode(fitted.encoder, episode.values[None])[2][0].numpy() for episode in episodes]
    tracker.deadband.copy_(torch.from_numpy(deadband(scaled)))
    _, _, scaled_paths = encode(fitted.encoder, _paths(episodes))
    tracker.offsets.fit(scaled_paths, torch.from_numpy(alignment.places), _leeway(episodes))
    tracker.home.fit(scaled_paths)
    _train(
        tracker,
        fitted,
        StreamGenerator(Variations(episodes, alignment.places, fitted.random), fitted.random),
        share,
    )


def _paths(episodes: Sequence[Episode]) -> Floats:
    return np.stack([episode.evenly(POINTS) for episode in episodes])


def _leeway(episodes: Sequence[Episode]) -> Tensor:
    """A factor on each joint's familiar range, above 1 for a joint that only holds a pose.

    Such a joint shows one value an episode, so the recordings understate its range. Calling it unfamiliar
    would stop progress over something that has no part in the task.
    """
    return torch.where(torch.from_numpy(bystanders(episodes)), BYSTANDER_LEEWAY, 1.0)


def _widen_familiar_range(encoder: Encoder, leeway: Tensor) -> None:
    low, high = encoder.scaler.low, encoder.scaler.high
    extra = ((leeway - 1) * (high - low) / 2).nan_to_num(0, 0, 0)
    encoder.scaler.low, encoder.scaler.high = low - extra, high + extra


def _train(tracker: TaskTracker, fitted: EncoderFit, generator: StreamGenerator, share: float) -> None:
    schedule, typical_steps = fitted.recipe.tracker, fitted.spec.typical_run / fitted.spec.period
    length = round(STREAM_EPISODES * typical_steps) + REST_STEPS

    def batches() -> Iterator[tuple[Tensor, Tensor]]:
        while True:
            streams = [generator.stream(length) for _ in range(BATCHES_STAGED * schedule.batch)]
            features, held = features_along(tracker, fitted.encoder, np.stack([s.poses for s in streams]))
            labels = torch.from_numpy(np.stack([stream.labels for stream in streams])).float()
            labels[..., REMAINING] /= typical_steps
            labels[held] = torch.nan
            held_last = held.int().argsort(dim=1, stable=True)[..., None]
            features, labels = (part.take_along_dim(held_last, 1).to(device()) for part in (features, labels))
            for _ in range(REUSE):
                for chosen in torch.randperm(len(streams)).view(BATCHES_STAGED, -1):
                    yield features[chosen], labels[chosen]

    def loss_at(_: float) -> Tensor:
        features, labels = next(drawn)
        hidden = tracker.lstm(tracker.embed(features))[0]
        places = labels[..., PLACE].nan_to_num(-1).long().flatten()
        lost = nn.functional.cross_entropy(
            locate(hidden).flatten(0, 1), places, ignore_index=-1, reduction="sum"
        )
        return _loss(tracker.head(hidden), labels[..., :PLACE]) + PLACE_WEIGHT * lost / len(places)

    drawn = batches()
    # Naming the place teaches the state to keep rival explanations apart. Only training needs it.
    locate = nn.Linear(tracker.lstm.hidden_size, 2 * PLACES)
    learning = nn.ModuleList([locate, tracker.embed, tracker.lstm, tracker.head]).to(device())
    steps, rate = max(10, round(share * fitted.recipe.steps(schedule))), share * schedule.learning_rate
    minimise(loss_at, learning, steps=steps, learning_rate=rate, label="tracker", weight_decay=WEIGHT_DECAY)
    learning.cpu()


def _loss(outputs: Tensor, labels: Tensor) -> Tensor:
    """Absolute error of progress, pinball loss of `remaining`, and cross-entropy of the three chances."""
    known, labels = labels.isfinite().float(), labels.nan_to_num()
    weight = IDLE_WEIGHT + (1 - IDLE_WEIGHT) * labels[..., WORKING]
    progress = (outputs[..., 0] - labels[..., PROGRESS]).abs() * known[..., PROGRESS]
    short = labels[..., REMAINING, None] - outputs[..., 1:4]
    pinball = (short * outputs.new_tensor(QUANTILES) + (-short).relu()).mean(-1) * known[..., REMAINING]
    chances = nn.functional.binary_cross_entropy_with_logits(
        outputs[..., 4:], labels[..., WORKING:], known[..., WORKING:]
    )
    return (weight * (progress + REMAINING_WEIGHT * pinball)).mean() + CHANCES_WEIGHT * chances


def _phases(z: Tensor, alignment: Alignment) -> tuple[Phase, ...]:
    """A phase ends where the latent's direction stops, sets off or turns, as it does at a grasp."""
    turning = np.gradient(nn.functional.normalize(z, dim=2).numpy(), axis=1).reshape(-1, z.shape[2])
    resting = np.full(len(turning), RESTING_TURN * np.linalg.norm(turning, axis=1).mean())
    starts = phase_starts(np.column_stack([turning, resting]), alignment.places.ravel(), PHASE_COUNTS)
    return tuple(Phase(f"phase-{number}", start) for number, start in enumerate(starts, start=1))


def _calibrate_remaining(
    tracker: TaskTracker, encoder: Encoder, episodes: Sequence[Episode], typical: float, horizon: float
) -> None:
    """Stretch the interval about its middle until it covers unseen episodes. Lengths are in steps.

    The errors within an episode go together, so the allowance for a small sample counts episodes.
    """
    misses = []
    for episode in episodes:
        outputs = unrolled(tracker, encoder, episode.motion)
        middle, low, high = outputs[:, 1:4].T
        error = torch.arange(len(outputs)).flip(0) / typical - middle
        misses.append(error.abs() / torch.where(error > 0, high - middle, middle - low).clamp(min=1e-3))
    stretch = 1.0
    if misses:
        level = COVERAGE + (1 - COVERAGE) * 2 / (len(episodes) + 3)
        stretch = max(NARROWEST, float(torch.cat(misses).quantile(level)))
    widen = torch.tensor([[1, 1 - stretch, 1 - stretch], [0, stretch, 0], [0, 0, stretch]])
    tracker.readout[1:, 1:] = widen * typical / horizon
