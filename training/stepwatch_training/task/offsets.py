"""Notices a joint that was recalibrated: within its range, but always to one side of where it should be."""

import torch
from torch import Tensor, nn

POSES = 16
MEMORY_STEPS = 50  # of movement
LEAST_DEVIATION = 0.15  # in standard deviations of a joint: no joint is expected to repeat itself better
LEAST_SIGMAS = 4.5
MARGIN = 1.4  # over what the training episodes reach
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
    def fit(self, episodes: Tensor, places: Tensor, leeway: Tensor) -> None:
        """Learn from scaled `episodes` (episodes, points, channels), and each point's place on the course.

        `leeway` (channels,) multiplies how far each joint may be off.
        """
        scaled, nearest = episodes.flatten(0, 1), (places.flatten() * POSES).long().clamp(0, POSES - 1)
        members = nn.functional.one_hot(nearest, POSES).T.float() + 1e-6
        self.poses.copy_(members @ scaled / members.sum(1, keepdim=True))
        weight = self.poses @ _covariance(scaled - self.poses[nearest], len(episodes)).inverse()
        self.nearness.weight.copy_(weight)
        self.nearness.bias.copy_(-(weight * self.poses).sum(1) / 2)

        offsets = [torch.zeros_like(episodes[:, 0])]
        for poses in episodes.unbind(1):
            offsets.append(self(poses, torch.ones(1), offsets[-1])[0])
        settled = torch.cat(offsets[MEMORY_STEPS // 2 :])
        covariance = _covariance(settled, len(episodes))
        precision = covariance.inverse()
        sigmas = precision / precision.diag().sqrt()
        self.given_others.copy_(
            sigmas / leeway / (MARGIN * (settled @ sigmas).abs().amax(0)).clamp(min=LEAST_SIGMAS)
        )
        self.alone.copy_(1 / (ALONE_SIGMAS * covariance.diag().sqrt()))


def _covariance(residuals: Tensor, episodes: int) -> Tensor:
    """The fewer the episodes, the less their correlations are trusted, and the more room each joint gets."""
    covariance = residuals.T @ residuals / len(residuals)
    doubt = 0.7 * len(covariance) / episodes
    return covariance + torch.diag(doubt * covariance.diag() + LEAST_DEVIATION**2 + 2 / episodes**2)
