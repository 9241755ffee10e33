"""Age alone: what the units that reached an age had left. The other readers fall back on it."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import norm
from torch import Tensor, nn

from stepwatch.arrays import Doubles

KNOTS = 64
BLUR = 0.15  # of a life's length: the next unit will not fail at exactly the age of another


class LifeTable(nn.Module):
    table: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("table", torch.zeros(KNOTS, 2))

    def forward(self, lives: Tensor) -> Tensor:
        """Progress and remaining (batch, 2) at an age of so many typical lives."""
        return interpolated(self.table, lives / (1 + lives))

    def fit(self, lengths: Doubles, failed: NDArray[np.bool_], horizon: float) -> None:
        """By Kaplan and Meier, so that a run which goes on counts as far as it got. All in typical lives."""
        order = np.lexsort((~failed, lengths))
        surviving = np.cumprod(1 - failed[order] / np.arange(len(order), 0, -1))
        chances = -np.diff(np.r_[1, surviving[:-1], 0])
        blur = np.exp(BLUR * norm.ppf(np.linspace(0.02, 0.98, 25)))
        ends, knots = np.outer(lengths[order], blur).ravel(), np.linspace(0, 1 - 1e-6, KNOTS)
        ages = (knots / (1 - knots))[:, None]
        alive = (ends >= ages) * np.repeat(chances, len(blur))
        alive /= alive.sum(axis=1, keepdims=True).clip(min=1e-12)
        progress = 1 - (alive * (1 - ages / ends)).sum(axis=1)
        remaining = (alive * ((ends - ages) / horizon).clip(max=1)).sum(axis=1)
        self.table.copy_(torch.from_numpy(np.c_[progress, remaining]))


def interpolated(table: Tensor, at: Tensor) -> Tensor:
    """The rows of `table` stand at even distances from 0 to 1, and `at` (batch, 1) lies between them."""
    knots = int(table.shape[0])
    return (1 - (at * (knots - 1) - torch.arange(float(knots))).abs()).relu() @ table
