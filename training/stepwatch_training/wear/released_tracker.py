"""The wear tracker of checkpoints in format 1, kept so that they can be exported. Nothing trains it."""

import torch
from torch import Tensor, nn

from stepwatch_training.tracking.interface import Tracker
from stepwatch_training.wear.averages import AVERAGES, RECENT, YOUTH, RunningAverages
from stepwatch_training.wear.life_tracker import signals_of

MEMORIES, YOUTH_SHARE = (0.015, 0.04, 0.1, 0.25), 0.15
COMPASS, DIRECTIONS, MEMBERS, OLDEST_LIVES = 2, 6, 4, 3.0


class ReleasedWearTracker(Tracker):
    """Four networks on shared directions, which also give the reach of the interval."""

    centre: Tensor
    gain: Tensor
    healthy: Tensor
    widening: Tensor

    def __init__(self, channels: int, life: float, width: int, failure_modes: int) -> None:
        super().__init__()
        self.settings = {"channels": channels, "life": life, "width": width, "failure_modes": failure_modes}
        features, self.life, self.signals = COMPASS + channels, life, signals_of(failure_modes)
        self.state_size = 1 + AVERAGES * features
        self.averages = RunningAverages(life, MEMORIES, YOUTH_SHARE)
        self.directions = nn.Linear(features, DIRECTIONS, bias=False)
        self.members = nn.ModuleList(_member(width, len(self.signals)) for _ in range(MEMBERS))
        for name, size in {"centre": features, "gain": features, "healthy": channels, "widening": 2}.items():
            self.register_buffer(name, torch.zeros(size))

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
        averages, seen, state = self.averages(torch.cat([theta[:, None], radius[:, None], scaled], 1), state)
        along, mid_life = self.directions((averages - self.centre) * self.gain), mid_life[:, None]
        lives = (age[:, None] / self.life).clamp(max=OLDEST_LIVES)
        evidence = (seen.clamp(max=OLDEST_LIVES * self.life) / self.life).log() / 3 + 0.75
        moved = (along[:, :YOUTH] - along[:, YOUTH:]).flatten(1)
        inputs = torch.cat([moved, along[:, YOUTH], lives, evidence, mid_life], dim=1)
        first, *others = (member(inputs) for member in self.members)
        outputs = sum(others, first) / MEMBERS

        progress, remaining, below, above = torch.sigmoid(2 * outputs[:, :4]).split(1, dim=1)
        widening = (self.widening[0] + mid_life * (self.widening[1] - self.widening[0])) / 2
        low, high = (remaining - widening * below).clamp(min=0), (remaining + widening * above).clamp(max=1)
        chances = [outputs[:, 4:].softmax(dim=1)] if self.settings["failure_modes"] else []
        healthy = torch.where(mid_life > 0, self.healthy, averages[:, YOUTH, COMPASS:])
        drift = (averages[:, RECENT, COMPASS:] - healthy).abs()
        return torch.cat([progress, remaining, low, high, *chances], dim=1), drift, state


def _member(width: int, outputs: int) -> nn.Module:
    inputs = AVERAGES * DIRECTIONS + 3
    if not width:
        return nn.Linear(inputs, outputs)
    hidden = nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
    return nn.Sequential(*hidden, nn.Linear(width, outputs))
