"""Notices that an arm is back at the very pose from which it set out."""

import torch
from torch import Tensor, nn

WIDEST = 0.15  # of the furthest that the arm has been from home
MID_TASK = (0.2, 0.8)


class Home(nn.Module):
    """Going straight home can look like the task's own next move. Where that move ends tells them apart."""

    radius: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("radius", torch.zeros(1))

    def forward(self, scaled: Tensor, begun: Tensor, home: Tensor, furthest: Tensor) -> tuple[Tensor, ...]:
        """Whether the arm is home, and the next `home` and `furthest`.

        Home is the first pose after a fresh state, which every rest between runs brings about.
        """
        home = home + (1 - begun) * scaled
        distance = torch.linalg.vector_norm(scaled - home, dim=1, keepdim=True)
        furthest = torch.maximum(furthest, distance)
        return (distance < self.radius * furthest).float(), home, furthest

    def fit(self, episodes: Tensor) -> None:
        """Keep clear of how near scaled `episodes` (episodes, points, channels) come to home in mid-task."""
        distance = torch.linalg.vector_norm(episodes - episodes[:, :1], dim=2)
        nearness = distance / distance.cummax(1).values.clamp(min=1e-9)
        start, stop = (round(share * episodes.shape[1]) for share in MID_TASK)
        nearest = float(nearness[:, start:stop].amin(1).quantile(0.05))
        self.radius.fill_(min(WIDEST, nearest / 2))
