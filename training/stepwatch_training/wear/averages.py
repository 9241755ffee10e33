"""All that a wear tracker remembers of a run: six averages of each feature."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from stepwatch.arrays import Doubles, Integers

MEMORIES = (0.008, 0.03, 0.1, 0.25)  # of the exponential averages, as shares of a typical life
YOUTH_SHARE = 0.1  # the part of a typical life whose mean is the unit's own healthy level
AVERAGES = 6
NOW, RECENT, MEDIUM, SLOW, SO_FAR, YOUTH = range(AVERAGES)


class RunningAverages(nn.Module):
    log_keeps: Tensor

    def __init__(self, life: float, memories: Sequence[float] = MEMORIES, youth: float = YOUTH_SHARE) -> None:
        """`life` is a typical one, in steps."""
        super().__init__()
        self.youth = max(2, round(youth * life))
        self.keeps = [1 - 1 / max(1.1 + index / 2, memory * life) for index, memory in enumerate(memories)]
        self.register_buffer("log_keeps", torch.tensor([math.log(keep) for keep in self.keeps]), False)

    def forward(self, features: Tensor, state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """One step on: the averages (batch, averages, features), the steps seen, and both as a state."""
        seen, averages = state[:, :1] + 1, state[:, 1:].reshape(-1, AVERAGES, int(features.shape[1]))
        # Each rate makes its average unbiased from the first step on.
        exponential = (1 - self.log_keeps.exp()) / (1 - (seen * self.log_keeps).exp())
        rates = torch.cat([exponential, 1 / seen, (seen <= self.youth) / seen], dim=1)
        averages = averages + rates[:, :, None] * (features[:, None] - averages)
        return averages, seen, torch.cat([seen, averages.flatten(1)], dim=1)

    def between(self, life: Doubles, start: Integers, stop: Integers, stretch: float = 1) -> Doubles:
        """The averages of the steps from `start` up to `stop`, had `life` been `stretch` times as long."""
        seen = (stop - start)[:, None]
        padded = np.vstack([np.zeros(life.shape[1]), life])
        averages = []
        for keep in np.power(self.keeps, stretch):
            so_far = lfilter([1 - keep], [1, -keep], padded, axis=0)
            averages.append((so_far[stop] - keep**seen * so_far[start]) / (1 - keep**seen))
        sums, young = padded.cumsum(axis=0), np.minimum(seen, round(self.youth / stretch))
        averages += [(sums[stop] - sums[start]) / seen, (sums[start + young[:, 0]] - sums[start]) / young]
        return np.stack(averages, axis=1)
