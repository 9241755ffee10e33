"""Whole streams through the encoder and the tracker at once, with the results of going step by step."""

import torch
from torch import Tensor

from stepwatch.arrays import Floats
from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.task.progress_tracker import TaskTracker

STREAMS_AT_ONCE = 8  # their windows fit the processor's cache


@torch.no_grad()
def encode(encoder: Encoder, poses: Floats) -> list[Tensor]:
    """`z`, `theta` and `scaled` along `poses` (streams, steps, channels)."""
    windows = (torch.arange(poses.shape[1])[:, None] + torch.arange(1 - encoder.window, 1)).clamp(min=0)
    groups = torch.split(torch.from_numpy(poses), STREAMS_AT_ONCE)
    encodings = [encoder(group[:, windows].flatten(0, 1)) for group in groups]
    fields = zip(*((encoding.z, encoding.theta, encoding.scaled) for encoding in encodings), strict=True)
    return [torch.unflatten(torch.cat(field), 0, poses.shape[:2]) for field in fields]


def still_steps(tracker: TaskTracker, scaled: Tensor) -> Tensor:
    """For how many steps the arm has been still, at each step of each stream."""
    anchor, counts = torch.zeros_like(scaled[:, 0]), [torch.zeros(len(scaled), 1)]
    for step, pose in enumerate(scaled.unbind(1)):
        moved, anchor = tracker.sense(pose, anchor)
        counts.append((counts[-1] + min(step, 1)) * ~moved)
    return torch.cat(counts[1:], 1)


def features_along(tracker: TaskTracker, encoder: Encoder, poses: Floats) -> tuple[Tensor, Tensor]:
    """What the LSTM reads along `poses` (streams, steps, channels), and the steps that it sits out."""
    z, theta, scaled = encode(encoder, poses)
    change = scaled.diff(dim=1, prepend=scaled[:, :1])
    still, trails = still_steps(tracker, scaled), [change[:, 0]]
    moved = (still == 0).float()
    for step in range(1, poses.shape[1]):
        trails.append(tracker.trail(trails[-1], change[:, step], moved[:, step, None]))
    return tracker.features(z, theta, scaled, change, torch.stack(trails, 1)), still > REST_STEPS


@torch.no_grad()
def unrolled(tracker: TaskTracker, encoder: Encoder, poses: Floats) -> Tensor:
    """The head's outputs at each of `poses` (steps, channels), before calibration."""
    features, held = (part[0] for part in features_along(tracker, encoder, poses[None]))
    outputs: Tensor = tracker.head(tracker.lstm(tracker.embed(features[~held]))[0])
    return outputs[(~held).cumsum(0) - 1]
