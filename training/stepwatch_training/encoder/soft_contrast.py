"""The SoftCLT loss (Lee, Park and Lee, 2024), which the paper uses as a baseline.

Two views of a step should be alike. Other steps should be too, the more so the nearer they are in time,
and other stretches the more so the nearer their values are.
"""

import torch
from torch import Tensor
from torch.nn import functional

STRETCH_STEPS = 32
MASKED_SHARE = 0.1
TIME_SHARPNESS = 1.0  # per step of a stretch
VALUE_SHARPNESS = 5.0  # per greatest distance between two stretches


def masked(windows: Tensor) -> Tensor:
    """A view of `windows`, in which some values are replaced by their channel's mean."""
    return torch.where(torch.rand_like(windows) < MASKED_SHARE, windows.mean((0, 1)), windows)


def soft_contrast(views: Tensor, values: Tensor) -> Tensor:
    """From latents (2, stretches, steps, latent) and values (stretches, steps, channels).

    The mean over ever coarser time scales, each of which pools two steps of the one before.
    """
    apart = torch.cdist(values.flatten(1), values.flatten(1))
    alike = torch.sigmoid(-VALUE_SHARPNESS * apart / apart.max().clamp(min=1e-9))
    scales = []
    for level in range(views.shape[2].bit_length()):
        pooled = views.unflatten(2, (-1, 2**level)).amax(3)
        times = torch.arange(pooled.shape[2], device=views.device) * 2**level
        near = 2 * torch.sigmoid(-TIME_SHARPNESS * (times[:, None] - times).abs())
        scales.append((_contrast(pooled, near) + _contrast(pooled.transpose(1, 2), alike)) / 2)
    return torch.stack(scales).mean()


def _contrast(views: Tensor, weights: Tensor) -> Tensor:
    """Within each group of (2, groups, members, latent), a member picks out the others by `weights`."""
    members = torch.cat(tuple(views), dim=1)
    itself = torch.eye(members.shape[1], dtype=torch.bool, device=views.device)
    chances = functional.log_softmax((members @ members.mT).masked_fill(itself, -1e9), dim=2)
    targets = weights.clone().fill_diagonal_(1).repeat(2, 2).masked_fill(itself, 0)
    return -(targets * chances).sum(2).mean()
