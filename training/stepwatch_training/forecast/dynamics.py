"""The latent dynamics: a small network that moves a latent one hop on, and is applied again and again."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Integers
from stepwatch_training.forecast.series import Series
from stepwatch_training.optimising import minimise
from stepwatch_training.recipe import Recipe, Schedule

MOST_HOPS = 15  # a forecast that reaches further takes longer hops, because each hop adds error
WIDTH = 64
JITTER = 0.6  # of the latent's spread: pushed off the recorded path, a roll-out learns to come back to it
SCHEDULE = Schedule(steps=300, batch=128, learning_rate=0.01)


class Dynamics(nn.Module):
    def __init__(self, z: Tensor, ahead: int) -> None:
        super().__init__()
        self.hop = math.ceil(ahead / MOST_HOPS)  # in steps
        self.hops = math.ceil(ahead / self.hop)
        self.centre, self.spread = z.mean(0), z.var(0).mean().sqrt().clamp(min=1e-6)
        self.linear = nn.Linear(z.shape[1], z.shape[1])
        self.hidden, self.out = nn.Linear(z.shape[1], WIDTH), nn.Linear(WIDTH, z.shape[1])
        for parameter in (*self.linear.parameters(), *self.out.parameters()):
            nn.init.zeros_(parameter)  # so that training starts from "nothing changes"

    def forward(self, z: Tensor) -> Tensor:
        """Latents (batch, latent) to their paths (batch, 1 + hops, latent), which begin with them."""
        path = [(z - self.centre) / self.spread]
        for _ in range(self.hops):
            now = path[-1]
            path.append(now + (self.linear(now) + self.out(self.hidden(now).tanh())) / math.sqrt(self.hops))
        return torch.stack(path, dim=1) * self.spread + self.centre

    def at(self, z: Tensor, leads: Integers) -> Tensor:
        """The latents `leads` steps on (batch, leads, latent). Between two hops the path is straight."""
        distance = torch.from_numpy(leads / self.hop).float()[:, None] - torch.arange(self.hops + 1)
        latents: Tensor = (1 - distance.abs()).clamp(min=0) @ self(z)
        return latents


def fit_dynamics(
    series: Series, z: Tensor, ahead: int, recipe: Recipe, random: np.random.Generator
) -> Dynamics:
    """Fit whole roll-outs to the latents `z` of all steps. Fitted hop by hop, they would drift."""
    dynamics, left = Dynamics(z, ahead), series.left
    able, leads = np.flatnonzero(left >= dynamics.hop), dynamics.hop * np.arange(1, dynamics.hops + 1)

    def loss_at(_: float) -> Tensor:
        origins = random.choice(able, SCHEDULE.batch)
        inside = leads <= left[origins, None]
        start = z[origins] + JITTER * dynamics.spread * torch.randn(len(origins), z.shape[1])
        error = (dynamics(start)[:, 1:] - z[origins[:, None] + leads * inside]) / dynamics.spread
        loss: Tensor = error.square().mean(2)[inside].mean()
        return loss

    rate = SCHEDULE.learning_rate
    minimise(loss_at, dynamics, steps=recipe.steps(SCHEDULE), learning_rate=rate, label="dynamics")
    return dynamics
