"""What the kernels and the forest read: levels, changes and slopes of each feature, and the age."""

import torch
from torch import Tensor, nn

from stepwatch_training.wear.averages import AVERAGES, MEDIUM, NOW, RECENT, SLOW, YOUTH

CONTRASTS = {  # an average, less another
    "level": (NOW, None),
    "youth": (YOUTH, None),
    "change": (NOW, YOUTH),
    "steady change": (RECENT, YOUTH),
    "quick slope": (NOW, RECENT),
    "slope": (RECENT, MEDIUM),
    "slow slope": (RECENT, SLOW),
}
OLDEST_LIVES = 3.0


class Contrasts(nn.Module):
    differences: Tensor
    centre: Tensor
    gain: Tensor

    def __init__(self, features: int) -> None:
        super().__init__()
        self.size, each = len(CONTRASTS) * features + 1, torch.eye(AVERAGES)
        rows = [each[one] - (0 if other is None else each[other]) for one, other in CONTRASTS.values()]
        self.register_buffer("differences", torch.stack(rows), persistent=False)
        self.register_buffer("centre", torch.zeros(self.size))
        self.register_buffer("gain", torch.ones(self.size))

    def forward(self, averages: Tensor, lives: Tensor) -> Tensor:
        """Standardised (batch, size). The last column is the age."""
        columns = torch.cat([(self.differences @ averages).flatten(1), lives.clamp(max=OLDEST_LIVES)], dim=1)
        return (columns - self.centre) * self.gain

    def standardise(self, averages: Tensor, lives: Tensor) -> None:
        columns = self(averages, lives)
        spread = columns.std(dim=0)
        self.centre, self.gain = columns.mean(dim=0), 1 / (spread + 1e-3 * spread.max())


def column_weights(contrasts: dict[str, float], features: Tensor, age: float) -> Tensor:
    """How much each column counts. Apart from the age's, their squares add up to 1."""
    weights = torch.outer(torch.tensor([contrasts.get(name, 0.0) for name in CONTRASTS]), features).flatten()
    return torch.cat([weights / weights.norm(), torch.tensor([age])])
