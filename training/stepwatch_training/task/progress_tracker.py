"""The task tracker: an LSTM that reads the compass and the joints, and stands still while the arm does."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from stepwatch.monitor.task_rules import REST_STEPS, TaskSignals
from stepwatch_training.task.home import Home
from stepwatch_training.task.offsets import Offsets
from stepwatch_training.tracking.interface import Tracker

HEAD_WIDTH = 32
TRAIL_STEPS = 15  # of movement
CREEP = 0.03  # in standard deviations a step: much slower than this, a movement has no direction


class TaskTracker(Tracker):
    """Holding the state at rest makes a pause of an hour the same as the short ones of training."""

    signals = TaskSignals.__struct_encode_fields__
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
        self.offsets, self.home = Offsets(channels), Home()
        self.register_buffer("deadband", torch.ones(channels))
        self.register_buffer("readout", torch.eye(4))  # calibration: from the head to progress and remaining
        self.sizes = [1, 1, 1, *[channels] * 5, 2 * width]
        self.state_size = sum(self.sizes)
        # Forget gates that start open to different degrees give memories of all lengths.
        with torch.no_grad():
            self.lstm.get_parameter("bias_hh_l0")[width : 2 * width] = torch.linspace(0, 3, width)

    def features(self, z: Tensor, theta: Tensor, scaled: Tensor, change: Tensor, trail: Tensor) -> Tensor:
        """Movement is split into direction and speed, so that a slower arm changes only one input."""
        speed = (change * change).mean(-1, keepdim=True).sqrt() + CREEP
        parts = [(speed / (2 * CREEP)).log()]
        if self.compass:
            parts += [z, theta.unsqueeze(-1)]
        if self.sensors:
            parts += [scaled, change / speed, trail]
        return torch.cat(parts, -1)

    def sense(self, scaled: Tensor, anchor: Tensor) -> tuple[Tensor, Tensor]:
        """Whether a joint has left the deadband around `anchor`, and the next anchor.

        Comparing with the last pose that counted, and not the last step, notices the slowest creep.
        """
        moved = ((scaled - anchor).abs() - self.deadband).amax(1, keepdim=True) > 0
        return moved, torch.where(moved, scaled, anchor)

    def trail(self, trail: Tensor, change: Tensor, moved: Tensor) -> Tensor:
        """How far each joint has lately come. Unlike the pose, it is the same wherever things are placed."""
        return trail * (1 - moved / TRAIL_STEPS) + change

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
        left, anchor = self.sense(scaled, anchor)
        moved = left.float() * begun
        still = ((still + begun) * (1 - moved)).clamp(max=REST_STEPS + 1)
        change = (scaled - previous) * begun
        trail = self.trail(trail, change, moved)
        stepped = self._remember(self.features(z, theta, scaled, change, trail), memory)
        memory = torch.where(still > REST_STEPS, memory, stepped)
        amounts, logits = self.head(memory[:, : self.lstm.hidden_size]).split([4, 3], dim=1)
        amounts = (amounts @ self.readout).clamp(0, 1)
        at_home, home, furthest = self.home(scaled, begun, home, furthest)
        offset, suspicion = self.offsets(scaled, moved, offset)
        kept = [begun.clamp(min=1), still, furthest, scaled, anchor, trail, home, offset, memory]
        return (
            torch.cat([amounts, logits.sigmoid(), moved, at_home], 1),
            offset,
            torch.cat(kept, 1),
            suspicion,
        )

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
