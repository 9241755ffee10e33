"""The LSTM tracker that a checkpoint of format 1 holds. It is only loaded and exported, never trained."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from stepwatch.monitor.task_rules import REST_STEPS
from stepwatch_training.tracking.interface import Tracker

HEAD_WIDTH, POSES = 32, 16
TRAIL_STEPS, OFFSET_STEPS = 15, 50
CREEP = 0.03
STEEPNESS = 4


class ReleasedTaskTracker(Tracker):
    deadband: Tensor
    readout: Tensor

    def __init__(self, channels: int, latent: int, width: int, reads: Sequence[str]) -> None:
        super().__init__()
        self.settings = {"channels": channels, "latent": latent, "width": width, "reads": list(reads)}
        self.compass, self.sensors = "compass" in reads, "sensors" in reads
        features = 1 + self.compass * (latent + 1) + self.sensors * 3 * channels
        self.embed = nn.Sequential(nn.Linear(features, width), nn.ReLU())
        self.lstm = nn.LSTM(width, width, batch_first=True)
        self.head = nn.Sequential(nn.Linear(width, HEAD_WIDTH), nn.ReLU(), nn.Linear(HEAD_WIDTH, 7))
        self.offsets, self.home = _Offsets(channels), nn.Module()
        self.home.register_buffer("radius", torch.zeros(1))
        self.register_buffer("deadband", torch.ones(channels))
        self.register_buffer("readout", torch.eye(4))
        self.sizes = [1, 1, 1, *[channels] * 5, 2 * width]
        self.state_size = sum(self.sizes)

    def forward(
        self,
        z: Tensor,
        theta: Tensor,
        radius: Tensor,
        scaled: Tensor,
        age: Tensor,
        mid_life: Tensor,
        state: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        parts = torch.split(state, self.sizes, dim=1)
        begun, still, furthest, previous, anchor, trail, home, offset, memory = parts
        left = ((scaled - anchor).abs() - self.deadband).amax(1, keepdim=True) > 0
        anchor, moved = torch.where(left, scaled, anchor), left.float() * begun
        still = ((still + begun) * (1 - moved)).clamp(max=REST_STEPS + 1)
        change = (scaled - previous) * begun
        trail = trail * (1 - moved / TRAIL_STEPS) + change
        speed = (change * change).mean(-1, keepdim=True).sqrt() + CREEP
        features = [(speed / (2 * CREEP)).log()]
        features += [z, theta.unsqueeze(-1)] * self.compass + [scaled, change / speed, trail] * self.sensors
        memory = torch.where(still > REST_STEPS, memory, self._remember(torch.cat(features, -1), memory))
        amounts, logits = self.head(memory[:, : self.lstm.hidden_size]).split([4, 3], dim=1)
        home = home + (1 - begun) * scaled
        distance = torch.linalg.vector_norm(scaled - home, dim=1, keepdim=True)
        furthest = torch.maximum(furthest, distance)
        at_home = (distance < self.home.get_buffer("radius") * furthest).float()
        offset, suspicion = self.offsets(scaled, moved, offset)
        estimates = [(amounts @ self.readout).clamp(0, 1), logits.sigmoid(), moved, at_home]
        kept = [begun.clamp(min=1), still, furthest, scaled, anchor, trail, home, offset, memory]
        return torch.cat(estimates, 1), offset, torch.cat(kept, 1), suspicion

    def _remember(self, features: Tensor, memory: Tensor) -> Tensor:
        """One step of `self.lstm`, spelled out: a few small nodes run faster than ONNX's LSTM."""
        width = self.lstm.hidden_size
        hidden, cell = torch.split(memory, [width] * 2, dim=1)
        weight, own_weight, bias, own_bias = self.lstm.parameters()
        inputs = torch.cat([self.embed(features), hidden], 1)
        gates = nn.functional.linear(inputs, torch.cat([weight, own_weight], 1), bias + own_bias)
        admit, keep, _, show = torch.split(gates.sigmoid(), [width] * 4, dim=1)
        cell = keep * cell + admit * gates[:, 2 * width : 3 * width].tanh()
        return torch.cat([show * cell.tanh(), cell], 1)


class _Offsets(nn.Module):
    """Averages how far each joint lies from the nearest of the task's usual poses."""

    poses: Tensor
    given_others: Tensor
    alone: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.nearness = nn.Linear(channels, POSES)
        self.register_buffer("poses", torch.zeros(POSES, channels))
        self.register_buffer("given_others", torch.zeros(channels, channels))
        self.register_buffer("alone", torch.zeros(channels))

    def forward(self, scaled: Tensor, moved: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        residual = scaled - self.nearness(scaled).softmax(1) @ self.poses
        offset = offset + (residual - offset) * (moved / OFFSET_STEPS)
        suspicion = torch.minimum((offset @ self.given_others).abs(), offset.abs() * self.alone)
        return offset, suspicion**STEEPNESS
