"""Whole streams through the encoder and the tracker at once, for training and calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from stepwatch.arrays import Floats
from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.task.motion import MEMORIES, Movement
from stepwatch_training.task.route import SUMS
from stepwatch_training.task.tracker import RouteTracker

STREAMS_AT_ONCE = 8  # their windows fit the processor's cache


@dataclass(frozen=True)
class Sensed:
    """What does not depend on the tracker's training. Each tensor is (steps, streams, ...)."""

    poses: Tensor
    movement: Movement
    features: Tensor


@dataclass(frozen=True)
class Followed:
    belief: Tensor
    sums: Tensor
    likeness: Tensor
    inputs: Tensor  # of the head


def padded(streams: Sequence[Floats]) -> Floats:
    """Streams of any lengths as (streams, steps, channels), each resting at its end."""
    steps = max(map(len, streams))
    return np.stack([np.pad(stream, ((0, steps - len(stream)), (0, 0)), "edge") for stream in streams])


@torch.no_grad()
def encode(encoder: Encoder, samples: Floats) -> list[Tensor]:
    """`z` and `theta` along `samples` (streams, steps, channels)."""
    windows = (torch.arange(samples.shape[1])[:, None] + torch.arange(1 - encoder.window, 1)).clamp(min=0)
    groups = torch.split(torch.from_numpy(samples), STREAMS_AT_ONCE)
    encodings = [encoder(group[:, windows].flatten(0, 1)) for group in groups]
    fields = zip(*((encoding.z, encoding.theta) for encoding in encodings), strict=True)
    return [torch.unflatten(torch.cat(field), 0, samples.shape[:2]) for field in fields]


@torch.no_grad()
def sense(tracker: RouteTracker, encoder: Encoder, samples: Floats) -> Sensed:
    z, theta = encode(encoder, samples)
    poses = tracker.standardised(torch.from_numpy(samples)).transpose(0, 1)
    still, memories = torch.zeros(len(samples), 1), torch.zeros(len(samples), MEMORIES * tracker.channels)
    movements, features = [], []
    for step, pose in enumerate(poses):
        movement, memories = tracker.motion(pose, torch.tensor(step > 0), still, memories)
        features.append(tracker.features(movement, z[:, step], theta[:, step]))
        movements.append(movement._replace(features=still[:, :0]))  # `features` holds them already
        still = movement.still
    return Sensed(poses, Movement(*map(torch.stack, zip(*movements, strict=True))), torch.stack(features))


@torch.no_grad()
def follow(tracker: RouteTracker, sensed: Sensed) -> Followed:
    route, streams = tracker.route, sensed.poses.shape[1]
    belief, sums, steps = torch.zeros(streams, route.states), torch.zeros(streams, SUMS), []
    for features, *movement in zip(sensed.features, *sensed.movement, strict=True):
        seen = route.look(features)
        belief, sums = route.follow(seen, Movement(*movement), belief, sums)
        steps.append((belief, sums, seen.likeness))
    belief, sums, likeness = map(torch.stack, zip(*steps, strict=True))
    inputs = tracker.head_inputs(sensed.features, sensed.movement.still, belief, sums)
    return Followed(belief, sums, likeness, inputs)


def awake_first(still: Tensor) -> tuple[Tensor, Tensor]:
    """An index that moves each stream's rests to its end. The head's memory stands still in them."""
    return (still[..., 0] > REST_STEPS).argsort(dim=0, stable=True), torch.arange(still.shape[1])


@torch.no_grad()
def remember(tracker: RouteTracker, sensed: Sensed, followed: Followed) -> Tensor:
    """The head's hidden state at each step."""
    still = sensed.movement.still
    order, streams = awake_first(still)
    hidden = tracker.head.unroll(followed.inputs[order, streams])
    return hidden[(still[..., 0] <= REST_STEPS).cumsum(0) - 1, streams]
