"""Trains the STEP autoencoder."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Integers
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder import losses
from stepwatch_training.encoder.network import Encoder, angle, decoder
from stepwatch_training.encoder.sampling import Batch, Sampler
from stepwatch_training.encoder.scaling import Scaler
from stepwatch_training.encoder.soft_contrast import STRETCH_STEPS, masked, soft_contrast
from stepwatch_training.optimising import device, halved, minimise
from stepwatch_training.recipe import Recipe


def fit_encoder(
    steps: Steps, scaler: Scaler, recipe: Recipe, random: np.random.Generator
) -> tuple[Encoder, nn.Module, dict[str, list[float]]]:
    """The encoder, its decoder, and the value of each loss term at each training step."""
    network, channels = recipe.network, steps.values.shape[1]
    encoder, decode = Encoder(network, scaler), decoder(network, channels)
    objective = _Objective(steps, encoder, decode, recipe, random)
    autoencoder = nn.ModuleList([encoder.backbone, decode]).to(device())
    history: dict[str, list[float]] = defaultdict(list)

    def loss_at(done: float) -> Tensor:
        weights = losses.weights(recipe.losses, done, network.window * channels)
        terms = {name: term for name, term in objective.terms().items() if weights[name]}
        for name, term in terms.items():
            history[name].append(term.item())
        return torch.stack([weights[name] * term for name, term in terms.items()]).sum()

    rate = recipe.encoder.learning_rate
    minimise(loss_at, autoencoder, steps=recipe.steps(recipe.encoder), learning_rate=rate, label="encoder")
    embedding = encoder.backbone.embed.weight  # the one that grows with the channels
    embedding.data = halved(embedding.data)
    return encoder.cpu().eval(), decode.cpu(), dict(history)


class _Objective:
    """Draws batches, and gives the terms of the loss on each."""

    def __init__(
        self, steps: Steps, encoder: Encoder, decode: nn.Module, recipe: Recipe, random: np.random.Generator
    ) -> None:
        self._steps, self._encoder, self._decode = steps, encoder, decode
        self._losses, self._size = recipe.losses, recipe.encoder.batch
        self._sampler = Sampler(steps, recipe.losses, random)
        self._scaled, self._modes = (tensor.to(device()) for tensor in _scaled(steps, encoder))

    def terms(self) -> dict[str, Tensor]:
        wanted, batch = self._losses, self._sampler.draw(self._size)
        shaped = wanted.triplet or wanted.prototype or wanted.order
        parts = batch if shaped else batch[:1]  # encoding the rest would triple the cost for nothing
        windows, modes = self._inputs(np.concatenate(parts))
        sizes = [len(part) for part in parts]
        latents = self._encoder.backbone(windows, modes).split(sizes)
        rings = losses.ring_of(modes if wanted.rings else torch.zeros_like(modes)).split(sizes)
        terms = self._shaping(batch, latents, rings) if shaped else {}
        terms["reconstruction"] = losses.reconstruction(windows[: self._size], self._decode(latents[0]))
        if wanted.rings:
            terms["rings"] = losses.rings(latents[0], rings[0])
        if wanted.soft_contrast:
            terms["soft contrast"] = self._soft_contrast()
        return terms

    def _shaping(self, batch: Batch, latents: Sequence[Tensor], rings: Sequence[Tensor]) -> dict[str, Tensor]:
        anchor, positive, negative, first, last = latents
        same_run = self._steps.run[batch.anchor] == self._steps.run[batch.negative]
        later = torch.from_numpy(np.sign(batch.negative - batch.anchor) * same_run).to(anchor)
        terms = {
            "triplet": losses.triplet(anchor, positive, negative, self._losses.margin),
            "order": losses.order(angle(anchor), angle(negative), later),
        }
        if len(first):  # each ring has prototypes of its own
            terms["prototype"] = losses.prototype(first / rings[-2], last / rings[-1])
        return terms

    def _soft_contrast(self) -> Tensor:
        stretches = self._sampler.stretches(max(2, self._size // STRETCH_STEPS), STRETCH_STEPS)
        windows, modes = self._inputs(stretches.ravel())
        views = self._encoder.backbone(masked(windows.repeat(2, 1, 1)), modes.repeat(2))
        return soft_contrast(
            views.unflatten(0, (2, *stretches.shape)), windows[:, -1].unflatten(0, stretches.shape)
        )

    def _inputs(self, indices: Integers) -> tuple[Tensor, Tensor]:
        """The scaled windows (windows, steps, channels) that end at `indices`, and the mode at each."""
        windows = torch.from_numpy(self._steps.windows(indices, self._encoder.window)).to(device())
        return nn.functional.embedding(windows, self._scaled), self._modes[windows[:, -1]]


@torch.no_grad()
def _scaled(steps: Steps, encoder: Encoder) -> tuple[Tensor, Tensor]:
    """Every step scaled once, with a gap bridged from the window that ends there. Then its mode."""
    values, scaled = torch.from_numpy(steps.values), torch.empty(steps.values.shape)
    modes = torch.empty(len(steps), dtype=torch.long)
    for chunk in torch.arange(len(steps)).split(8192):
        newest = values[steps.windows(chunk.numpy(), min(3, encoder.window))]  # enough to tell a spike
        together, modes[chunk], fault = encoder.scaler(newest)
        scaled[chunk] = together[:, -1]
        gaps = chunk[fault.any(1)]
        scaled[gaps] = encoder.scaler(values[steps.windows(gaps.numpy(), encoder.window)])[0][:, -1]
    return scaled, modes
