"""Trains the task tracker on staged streams, and calibrates it on real episodes."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from msgspec import structs
from torch import Tensor, nn

from stepwatch.arrays import Floats
from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.method import Fitted, Study
from stepwatch_training.optimising import device, minimise
from stepwatch_training.task.alignment import Alignment, align
from stepwatch_training.task.episodes import Episode, deadband, episodes_of
from stepwatch_training.task.notices import notices
from stepwatch_training.task.scenes import PROGRESS, REMAINING, WORKING, Stage
from stepwatch_training.task.tracker import TaskTracker

STREAM_EPISODES = 1.9  # the length of a training stream, in typical episodes
BATCHES_STAGED, REUSE = 8, 4  # staging costs more than learning, so each stream is drawn a few times
QUANTILES = (0.5, 0.05, 0.95)
COVERAGE = 0.9
NARROWEST = 0.7  # the interval is kept near what staged paces need, however alike the demonstrations are
REMAINING_WEIGHT, CHANCES_WEIGHT, IDLE_WEIGHT = 0.3, 0.3, 0.3
WEIGHT_DECAY = 0.05
STALL_MARGIN, SHORTEST_STALL = 1.5, 0.2  # over the longest usual wait; as a share of a typical episode


def fit(study: Study) -> Fitted:
    manifest, recipe, encoder = study.manifest, study.recipe, study.encoder
    training, validation = episodes_of(study.training), episodes_of(study.validation)
    known = training + validation
    alignment = align(training)
    typical_steps = manifest.typical_run / manifest.period

    width = max(recipe.tracker.width, 1)
    tracker = TaskTracker(len(manifest.channels), recipe.network.latent, width, recipe.tracker.reads)
    scaled = [_scaled(encoder, episode.values) for episode in training]
    tracker.deadband.copy_(torch.from_numpy(deadband([run.numpy() for run in scaled])))
    _fit_offsets(tracker, encoder, training, alignment)
    _train(tracker, study, Stage(training, alignment, study.random), typical_steps)
    _calibrate_remaining(tracker, encoder, validation, typical_steps, manifest.horizon / manifest.period)

    waits = [_longest_wait(tracker, encoder, episode) for episode in known]
    stall_steps = max(STALL_MARGIN * np.quantile(waits, 0.95), SHORTEST_STALL * typical_steps, REST_STEPS + 1)
    stall = float(f"{stall_steps * manifest.period:.2g}")
    return Fitted(tracker, structs.replace(manifest, stall=stall), notices(known))


def _train(tracker: TaskTracker, study: Study, stage: Stage, typical_steps: float) -> None:
    schedule = study.recipe.tracker
    length = round(STREAM_EPISODES * typical_steps) + REST_STEPS

    def batches() -> Iterator[tuple[Tensor, Tensor]]:
        while True:
            streams = [stage.stream(length) for _ in range(BATCHES_STAGED * schedule.batch)]
            features, held = _features(tracker, study.encoder, np.stack([s.poses for s in streams]))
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
        return _loss(tracker.unroll(features), labels)

    drawn = batches()
    learning = nn.ModuleList([tracker.embed, tracker.lstm, tracker.head]).to(device())
    steps, rate = study.recipe.steps(schedule), schedule.learning_rate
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


@torch.no_grad()
def _features(tracker: TaskTracker, encoder: Encoder, poses: Floats) -> tuple[Tensor, Tensor]:
    """What `forward` would feed the LSTM along streams (streams, steps, channels), and where it would hold."""
    steps = (torch.arange(poses.shape[1])[:, None] + torch.arange(1 - encoder.window, 1)).clamp(min=0)
    encodings = [encoder(stream[:, steps].flatten(0, 1)) for stream in torch.from_numpy(poses).split(8)]  # type: ignore[no-untyped-call]
    z, theta, scaled = (
        torch.cat([getattr(encoding, name) for encoding in encodings]).unflatten(0, poses.shape[:2])  # type: ignore[no-untyped-call]
        for name in ("z", "theta", "scaled")
    )
    change = scaled.diff(dim=1, prepend=scaled[:, :1])
    return tracker.features(z, theta, scaled, change), _still_steps(tracker, scaled) > REST_STEPS


def _still_steps(tracker: TaskTracker, scaled: Tensor) -> Tensor:
    anchor, counts = scaled[:, 0], [torch.zeros(len(scaled), 1)]
    for pose in scaled.unbind(1)[1:]:
        moved, anchor = tracker.sense(pose, anchor)
        counts.append((counts[-1] + 1) * ~moved)
    return torch.cat(counts, 1)


def _scaled(encoder: Encoder, poses: Floats) -> Tensor:
    scaled: Tensor = encoder.scaler(torch.from_numpy(poses)[None])[0][0]
    return scaled


def _fit_offsets(
    tracker: TaskTracker, encoder: Encoder, episodes: Sequence[Episode], alignment: Alignment
) -> None:
    points = alignment.places.shape[1]
    scaled = [_scaled(encoder, episode.evenly(points)) for episode in episodes]
    tracker.offsets.fit(scaled, list(torch.from_numpy(alignment.places)))


def _longest_wait(tracker: TaskTracker, encoder: Encoder, episode: Episode) -> float:
    return float(_still_steps(tracker, _scaled(encoder, episode.motion)[None]).max())


@torch.no_grad()
def _calibrate_remaining(
    tracker: TaskTracker, encoder: Encoder, episodes: Sequence[Episode], typical: float, horizon: float
) -> None:
    """Stretch the interval about its middle until it covers unseen episodes. Lengths are in steps.

    The errors within an episode go together, so the allowance for a small sample counts episodes.
    """
    misses = []
    for episode in episodes:
        features, held = _features(tracker, encoder, episode.motion[None])
        outputs = tracker.unroll(features[:, ~held[0]])[0, (~held[0]).cumsum(0) - 1]
        middle, low, high = outputs[:, 1:4].T
        error = torch.arange(len(outputs)).flip(0) / typical - middle
        misses.append(error.abs() / torch.where(error > 0, high - middle, middle - low).clamp(min=1e-3))
    stretch = 1.0
    if misses:
        level = COVERAGE + (1 - COVERAGE) * 2 / (len(episodes) + 3)
        stretch = max(NARROWEST, float(torch.cat(misses).quantile(level)))
    widen = torch.tensor([[1, 1 - stretch, 1 - stretch], [0, stretch, 0], [0, 0, stretch]])
    tracker.readout[1:, 1:] = widen * typical / horizon
