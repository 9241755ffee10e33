"""Notices a joint that was recalibrated: within its range, but always to one side of where it should be."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

POSES = 16
MEMORY_STEPS = 30  # of movement
LEAST_DEVIATION = 0.15  # in standard deviations of a joint: no joint is expected to repeat itself better
LEAST_SIGMAS = 4.0
MARGIN = 1.3  # over what the training episodes reach
ALONE_SIGMAS = 1.5
STEEPNESS = 4  # a power on the suspicion, so that joints which only follow the guilty one are not named


class Offsets(nn.Module):
    """Averages how far each joint lies from the nearest of the task's usual poses.

    It does not use progress, which a recalibrated joint would spoil. A joint is suspect when its average is
    unusual both by itself and given the others': things placed elsewhere move several joints together.
    """

    poses: Tensor
    given_others: Tensor
    alone: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.nearness = nn.Linear(channels, POSES).requires_grad_(False)
        self.register_buffer("poses", torch.zeros(POSES, channels))
        self.register_buffer("given_others", torch.zeros(channels, channels))
        self.register_buffer("alone", torch.zeros(channels))

    def forward(self, scaled: Tensor, moved: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """The next average and the suspicion. Only movement counts, because an arm may be parked anywhere."""
        residual = scaled - self.nearness(scaled).softmax(1) @ self.poses
        offset = offset + (residual - offset) * (moved / MEMORY_STEPS)
        return offset, torch.minimum(
            (offset @ self.given_others).abs(), offset.abs() * self.alone
        ) ** STEEPNESS

    @torch.no_grad()
    def fit(self, episodes: Sequence[Tensor], places: Sequence[Tensor]) -> None:
        """Learn from scaled episodes (steps, channels), and where on the common course each step lies."""
        scaled = torch.cat(list(episodes))
        nearest = (torch.cat(list(places)) * POSES).long().clamp(0, POSES - 1)
        members = nn.functional.one_hot(nearest, POSES).T.float() + 1e-6
        self.poses.copy_(members @ scaled / members.sum(1, keepdim=True))
        weight = self.poses @ _covariance(scaled - self.poses[nearest], len(episodes)).inverse()
        self.nearness.weight.copy_(weight)
        self.nearness.bias.copy_(-(weight * self.poses).sum(1) / 2)

        averages = [self._averages(episode) for episode in episodes]
        covariance = _covariance(torch.cat(averages), len(episodes))
        precision = covariance.inverse()
        sigmas = precision / precision.diag().sqrt()
        peaks = torch.stack([(average @ sigmas).abs().max() for average in averages])
        self.given_others.copy_(sigmas / max(LEAST_SIGMAS, MARGIN * float(peaks.quantile(0.98))))
        self.alone.copy_(1 / (ALONE_SIGMAS * covariance.diag().sqrt()))

    def _averages(self, episode: Tensor) -> Tensor:
        offsets = [torch.zeros_like(episode[:1])]
        for scaled in episode.split(1):  # type: ignore[no-untyped-call]
            offsets.append(self(scaled, torch.ones(1), offsets[-1])[0])
        return torch.cat(offsets)


def _covariance(residuals: Tensor, episodes: int) -> Tensor:
    """The fewer the episodes, the less their correlations are trusted, and the more room each joint gets."""
    covariance = residuals.T @ residuals / len(residuals)
    doubt = len(covariance) / episodes
    return covariance + torch.diag(doubt * covariance.diag() + LEAST_DEVIATION**2 + 0.5 / episodes)
