"""How the arm moves: whether it does at all, where it has lately come from, and whether it is back home."""

from collections.abc import Sequence
from math import tanh
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch_training.data.episodes import Episode, deadband

# Each channel is compared with five earlier values of it: the last that counted as movement, the last of
# all, a short and a long average over movement, and the first after a fresh state, which is home.
ANCHOR, PREVIOUS, SHORT, LONG, HOME = range(5)
MEMORIES = 5
TRAILS = (0.04, 0.15)  # the lengths of the two averages, as shares of a run
STEP_GAIN = 0.15  # times the steps in a run; this and the next make each difference about 1 in size
SHORT_GAIN, LONG_GAIN, POSE_GAIN = 3.0, 1.2, 0.4
WIDEST_HOME = 0.15  # of the furthest that the arm has been from home
MID_TASK = (0.2, 0.8)


class Movement(NamedTuple):
    features: Tensor  # (batch, 6 * channels) from -1 to 1: the five differences, then the pose
    moved: Tensor  # this and the rest are (batch, 1). 1 if a joint has just left its deadband
    speed: Tensor
    from_home: Tensor
    still: Tensor  # steps since a joint last moved


class Motion(nn.Module):
    gains: Tensor
    moving_rates: Tensor
    resting_rates: Tensor
    sizes: Tensor
    home_radius: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels
        self.register_buffer("gains", torch.ones((MEMORIES + 1) * channels))
        self.register_buffer("moving_rates", torch.zeros(MEMORIES * channels))
        self.register_buffer("resting_rates", self._each(torch.eye(MEMORIES)[PREVIOUS]))
        means = [self._each(torch.eye(MEMORIES + 1)[part]) / channels for part in (PREVIOUS, HOME)]
        self.register_buffer("sizes", torch.stack(means, 1))
        self.register_buffer("home_radius", torch.zeros(1))

    def forward(
        self, pose: Tensor, begun: Tensor, still: Tensor, memories: Tensor
    ) -> tuple[Movement, Tensor]:
        """The movement at a standardised `pose`, and the next `memories`.

        Comparing with the last pose that counted, and not the last step, notices the slowest creep.
        """
        repeated = torch.cat([pose] * MEMORIES, 1)
        memories = torch.where(begun, memories, repeated)
        differences = repeated - memories
        features = (torch.cat([differences, pose], 1) * self.gains).tanh()
        magnitudes = features.abs()
        moved = magnitudes[:, : self.channels].amax(1, keepdim=True) > tanh(1)
        speed, from_home = (magnitudes @ self.sizes).split([1, 1], dim=1)
        movement = Movement(features, moved.float(), speed, from_home, torch.where(moved, 0.0, still + 1))
        return movement, memories + differences * torch.where(moved, self.moving_rates, self.resting_rates)

    def at_home(self, from_home: Tensor, furthest: Tensor) -> Tensor:
        """Going straight home can look like the task's next move. Where it ends tells them apart."""
        return (from_home < self.home_radius * furthest).float()

    def fit(self, episodes: Sequence[Episode], typical_steps: float) -> None:
        """Learn from standardised `episodes`. Home keeps clear of how near they come to it in mid-task."""
        gains = [1, STEP_GAIN * typical_steps, SHORT_GAIN, LONG_GAIN, POSE_GAIN, POSE_GAIN]
        self.gains.copy_(self._each(torch.tensor(gains)))
        self.gains[: self.channels] = torch.from_numpy(1 / deadband([e.values for e in episodes]))
        rates = [1, 1, *(min(1, 1 / (trail * typical_steps)) for trail in TRAILS), 0]
        self.moving_rates.copy_(self._each(torch.tensor(rates)))

        paths = np.stack([episode.evenly(100) for episode in episodes])
        distance = np.abs(np.tanh(POSE_GAIN * (paths - paths[:, :1]))).mean(axis=2)
        nearness = distance / np.maximum.accumulate(distance, axis=1).clip(min=1e-9)
        start, stop = (round(100 * share) for share in MID_TASK)
        self.home_radius.fill_(min(WIDEST_HOME, np.quantile(nearness[:, start:stop].min(axis=1), 0.05) / 2))

    def _each(self, values: Tensor) -> Tensor:
        return values.float().repeat_interleave(self.channels)
