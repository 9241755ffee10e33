"""Kernel ridge regression: how much was left at the steps of other runs that looked most like this one."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from stepwatch_training.optimising import halved

DIMENSIONS = 32  # the principal components of the weighted contrasts in which distance is measured
FAR_SIGMAS = 3.0  # no contrast counts for more than this
REACH = 4.0  # the distance at which likeness has halved
ROUNDED = 0.07  # added to the squared distance, so that likeness has no point at its top


class Head(NamedTuple):
    """One regression on a kernel's likenesses."""

    ridge: float
    root: bool = False  # learns the square root of remaining, which spends its precision near failure
    mid_life: bool = False  # for units that were met in mid-life


class Kernel(nn.Module):
    projection: Tensor
    centres: Tensor
    weights: Tensor
    means: Tensor

    def __init__(self, inputs: int, centres: int, heads: Sequence[Head]) -> None:
        super().__init__()
        self.heads, dimensions = heads, min(DIMENSIONS, inputs)
        self.register_buffer("projection", torch.zeros(inputs, dimensions))
        self.register_buffer("centres", torch.zeros(dimensions, centres))
        self.register_buffer("weights", torch.zeros(centres, 2 * len(heads)))
        self.register_buffer("means", torch.zeros(2 * len(heads)))

    def forward(self, contrasts: Tensor) -> Tensor:
        """Progress and remaining from each head in turn (batch, 2 x heads)."""
        values = (self._likeness(self._place(contrasts)) @ self.weights + self.means).clamp(0, 1)
        roots = torch.tensor([root for head in self.heads for root in (False, head.root)])
        return torch.where(roots, values * values, values)

    def aim(self, contrasts: Tensor, column_weights: Tensor) -> None:
        """Choose how distance is measured. It needs no targets, so all folds share it."""
        weighted = (contrasts / FAR_SIGMAS).tanh() * FAR_SIGMAS * column_weights
        components = torch.linalg.eigh(weighted.T.cov().double()).eigenvectors[:, -self.centres.shape[0] :]
        self.projection = halved(FAR_SIGMAS * column_weights[:, None] * components)

    def fit(self, contrasts: Tensor, targets: Tensor, mid_life: Tensor) -> None:
        """The examples come in random order, and the first become the centres."""
        places = self._place(contrasts)
        self.centres = halved(places[torch.arange(self.centres.shape[1]) % len(places)].T)
        among_centres = self._likeness(self.centres.T).double()
        among_centres += 1e-4 * torch.eye(len(among_centres))
        for group in {head.mid_life for head in self.heads}:
            rows = mid_life == group
            likeness = self._likeness(places[rows]).double()
            moments = likeness.T @ likeness / len(likeness)
            for index, head in enumerate(self.heads):
                if head.mid_life == group:
                    wanted = targets[rows].double() ** torch.tensor([1, 0.5 if head.root else 1])
                    factor = torch.linalg.cholesky(moments + head.ridge * among_centres)
                    columns = slice(2 * index, 2 * index + 2)
                    self.weights[:, columns], self.means[columns] = _solved(likeness, factor, wanted)

    def _place(self, contrasts: Tensor) -> Tensor:
        return (contrasts / FAR_SIGMAS).tanh() @ self.projection

    def _likeness(self, places: Tensor) -> Tensor:
        lengths = (places * places) @ torch.ones(len(self.centres), 1)
        offsets = torch.from_numpy((self.centres.numpy() ** 2).sum(axis=0) + ROUNDED)
        squares = torch.addmm(offsets, places, self.centres, alpha=-2) + lengths
        return (squares.sqrt() + REACH).reciprocal()


def _solved(likeness: Tensor, factor: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """Weights and means. A second pass lets an estimate rise above a target that is only the cap."""
    means = wanted.mean(dim=0)

    def weights(targets: Tensor) -> Tensor:
        return torch.cholesky_solve(likeness.T @ (targets - means) / len(likeness), factor)

    first = likeness @ weights(wanted) + means
    return weights(torch.where(wanted >= 1, first.clamp(min=1), wanted)), means
