"""The wear tracker: running averages of the compass and the sensors, read by a few small networks."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from stepwatch_training.tracking.interface import Tracker

MEMORIES = (0.015, 0.04, 0.1, 0.25)  # of the exponential averages, as shares of a typical life
YOUTH = 0.15  # the share of a typical life whose mean is the unit's own healthy level
AVERAGES = len(MEMORIES) + 2  # then the mean so far, and the mean of the unit's youth
RECENT = 1  # the average that says where a channel is now
DIRECTIONS = 6  # wear moves the channels together, and a few shared directions generalise best
MEMBERS = 4
COMPASS = 2  # theta and radius come before the sensors
OLDEST_LIVES = 3.0


class WearTracker(Tracker):
    centre: Tensor
    gain: Tensor
    healthy: Tensor
    widening: Tensor
    log_keeps: Tensor

    def __init__(self, channels: int, life: float, width: int, failure_modes: int) -> None:
        """`life` is a typical one, in steps."""
        super().__init__()
        self.settings = {"channels": channels, "life": life, "width": width, "failure_modes": failure_modes}
        self.life, self.youth = life, max(2, round(YOUTH * life))
        self.keeps = [1 - 1 / max(1.1 + index / 2, memory * life) for index, memory in enumerate(MEMORIES)]
        self.features = COMPASS + channels
        self.state_size = 1 + AVERAGES * self.features
        self.signals = ("progress", "remaining", "remaining_low", "remaining_high")
        self.signals += tuple(f"failure_mode_{index + 1}" for index in range(failure_modes))

        self.directions = nn.Linear(self.features, DIRECTIONS, bias=False)
        inputs = AVERAGES * DIRECTIONS + 3
        self.members = nn.ModuleList(_member(inputs, width, len(self.signals)) for _ in range(MEMBERS))
        self.register_buffer("centre", torch.zeros(self.features))
        self.register_buffer("gain", torch.ones(self.features))  # 0 for a feature that is not read
        self.register_buffer("healthy", torch.zeros(channels))  # the fleet's level, for a unit met mid-life
        self.register_buffer("widening", torch.ones(2))  # of the interval: from the start, and from mid-life
        self.register_buffer("log_keeps", torch.tensor([math.log(keep) for keep in self.keeps]), False)

    def forward(
        self,
        z: Tensor,
        theta: Tensor,
        radius: Tensor,
        scaled: Tensor,
        age: Tensor,
        mid_life: Tensor,
        state: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor]:
        seen, averages = state[:, :1] + 1, state[:, 1:].reshape(-1, AVERAGES, self.features)
        # Each rate makes its average unbiased from the first step on.
        exponential = (1 - self.log_keeps.exp()) / (1 - (seen * self.log_keeps).exp())
        rates = torch.cat([exponential, 1 / seen, (seen <= self.youth) / seen], dim=1)
        averages = averages + rates[:, :, None] * (features(theta, radius, scaled)[:, None] - averages)

        mid_life = mid_life[:, None]
        outputs = self.member_outputs(averages, seen, age[:, None], mid_life)
        widening = self.widening[0] + mid_life * (self.widening[1] - self.widening[0])
        estimates = estimates_of(sum(outputs[1:], outputs[0]) / MEMBERS, widening)

        healthy = torch.where(mid_life > 0, self.healthy, averages[:, -1, COMPASS:])
        drift = (averages[:, RECENT, COMPASS:] - healthy).abs()
        return estimates, drift, torch.cat([seen, averages.flatten(1)], dim=1)

    def member_outputs(
        self, averages: Tensor, seen: Tensor, age: Tensor, mid_life: Tensor
    ) -> Sequence[Tensor]:
        """Each member's raw outputs, from `averages` (batch, averages, features) and three columns."""
        along = self.directions((averages - self.centre) * self.gain)
        youth = along[:, -1:]
        lives = (age / self.life).clamp(max=OLDEST_LIVES)
        evidence = (seen.clamp(max=OLDEST_LIVES * self.life) / self.life).log() / 3 + 0.75
        inputs = torch.cat(
            [(along[:, :-1] - youth).flatten(1), youth[:, 0], lives, evidence, mid_life], dim=1
        )
        return [member(inputs) for member in self.members]


def features(theta: Tensor, radius: Tensor, scaled: Tensor) -> Tensor:
    """The rest of `z` is left out: it recalls the training units, and misleads on new ones."""
    return torch.cat([theta[:, None], radius[:, None], scaled], dim=1)


def decoded(outputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Progress, remaining, the interval's reach below and above it, and the failure modes' logits."""
    shares = torch.sigmoid(2 * outputs[..., :4])
    return shares[..., :1], shares[..., 1:2], shares[..., 2:3] / 2, shares[..., 3:4] / 2, outputs[..., 4:]


def estimates_of(outputs: Tensor, widening: Tensor) -> Tensor:
    progress, remaining, below, above, logits = decoded(outputs)
    low, high = (remaining - widening * below).clamp(min=0), (remaining + widening * above).clamp(max=1)
    chances = [logits.softmax(dim=1)] if logits.shape[1] else []
    return torch.cat([progress, remaining, low, high, *chances], dim=1)


def _member(inputs: int, width: int, outputs: int) -> nn.Module:
    if not width:
        return nn.Linear(inputs, outputs)
    hidden = nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
    return nn.Sequential(*hidden, nn.Linear(width, outputs))
