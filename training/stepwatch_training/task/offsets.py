"""Notices a joint that was recalibrated: to one side of where it should be, ever since the run began.

A fault sets in at some point of a run, so it never passes for this.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor, nn

from stepwatch.arrays import Doubles, Flags, Floats
from stepwatch_training.task.envelope import FEW

LASTING = 0.4  # of a run's steps: so many of movement must show the offset
MEMORY = 0.15  # of a run: the residuals are averaged over this long
LEAST_DEVIATION = 0.1  # in standard deviations of a joint: no joint is expected to repeat itself better
LEAST_SIGMAS = 2.0
MARGIN = 1.2  # over what nearly all good episodes reach
WORTH_NAMING = 0.7  # of the largest offset: a joint that only goes with the guilty one lies under this
FADING = 0.2  # a step, once the joint is where it should be
FOLDS = 5


class Offsets(nn.Module):
    """Each joint is judged given the others, since things placed elsewhere move several joints together."""

    given_others: Tensor
    rate: Tensor
    forgetting: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("given_others", torch.zeros(channels, channels))
        self.register_buffer("rate", torch.zeros(1))
        self.register_buffer("forgetting", torch.ones(1))

    def forward(
        self, residual: Tensor, moved: Tensor, under_way: Tensor, mean: Tensor, suspicion: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The next `mean` and `suspicion`. Only movement counts, since an arm may be parked anywhere."""
        between_runs = under_way < 0.5
        mean = torch.where(between_runs, residual, mean + (residual - mean) * self.forgetting)
        offset = (mean @ self.given_others).abs()
        off = offset > (WORTH_NAMING * offset.amax(1, keepdim=True)).clamp(min=1)
        from_the_outset = (suspicion > 0) | between_runs
        growth = moved * under_way * self.rate + 1e-6
        return mean, (suspicion + torch.where(off & from_the_outset, growth, -FADING)).clamp(0, 2)

    def fit(self, residuals: Sequence[Floats], good: Flags, typical_steps: float) -> None:
        """Learn from each episode's distances from the route's middle (steps, channels), from its start."""
        lasting, folds = max(3, round(LASTING * typical_steps)), np.arange(len(residuals)) % FOLDS

        rate = min(1, 1 / (MEMORY * typical_steps))
        means = [own[0] + lfilter([rate], [1, rate - 1], own - own[0], axis=0) for own in residuals]

        def sigmas_from(chosen: Flags) -> Doubles:
            return _sigmas([means[at] for at in np.flatnonzero(chosen if chosen.any() else folds >= 0)])

        without = [sigmas_from(good & (folds != fold)) for fold in range(FOLDS)]
        reached = [
            np.abs(mean[:lasting] @ without[fold]).min(axis=0).max()
            for mean, fold in zip(means, folds, strict=True)
        ]
        limit = max(LEAST_SIGMAS, MARGIN * np.quantile(np.compress(good | ~good.any(), reached), 0.98))
        limit *= 1 + (FEW / len(residuals)) ** 1.5  # a few episodes do not show all that is normal
        self.given_others.copy_(torch.from_numpy(sigmas_from(good) / limit))
        self.rate.fill_(1 / lasting)
        self.forgetting.fill_(rate)


def _sigmas(residuals: Sequence[Floats]) -> Doubles:
    """From residuals to each joint's distance, in standard deviations, from where the others put it.

    The fewer the episodes, the less their correlations are trusted, and the more room each joint gets.
    """
    steps, episodes = np.concatenate(residuals).astype(np.float64), len(residuals)
    covariance = steps.T @ steps / len(steps)
    doubt = 0.3 * len(covariance) / episodes * covariance.diagonal() + 2 / episodes**2
    precision = np.linalg.inv(covariance + np.diag(doubt + LEAST_DEVIATION**2))
    sigmas: Doubles = precision / np.sqrt(precision.diagonal())
    return sigmas
