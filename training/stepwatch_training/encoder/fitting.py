"""Trains the STEP autoencoder."""

from collections import defaultdict

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch_training.encoder import losses
from stepwatch_training.encoder.network import Encoder, angle, decoder
from stepwatch_training.encoder.sampling import Batch, Sampler
from stepwatch_training.encoder.scaling import Scaler
from stepwatch_training.optimising import device, minimise
from stepwatch_training.recipe import Recipe
from stepwatch_training.steps import Steps


def fit_encoder(
    steps: Steps, scaler: Scaler, recipe: Recipe, random: np.random.Generator
) -> tuple[Encoder, nn.Module, dict[str, list[float]]]:
    """The encoder, its decoder, and the value of each loss term at each training step."""
    network, channels = recipe.network, steps.values.shape[1]
    encoder, decode = Encoder(network, scaler), decoder(network, channels)
    scaled = _scaled(steps, encoder).to(device())
    autoencoder = nn.ModuleList([encoder.backbone, decode]).to(device())
    sampler = Sampler(steps, recipe.losses, random)
    history: dict[str, list[float]] = defaultdict(list)

    def loss_at(done: float) -> Tensor:
        batch = sampler.draw(recipe.encoder.batch)
        indices = torch.from_numpy(steps.windows(np.concatenate(batch), network.window)).to(device())
        windows = nn.functional.embedding(indices, scaled)  # (windows, steps, channels)
        latents = encoder.backbone(windows).split([len(part) for part in batch])
        terms = _terms(steps, batch, latents, recipe.losses.margin)
        terms["reconstruction"] = losses.reconstruction(windows[: len(batch.anchor)], decode(latents[0]))
        weights = losses.weights(recipe.losses, done, network.window * channels)
        terms = {name: term for name, term in terms.items() if weights[name]}
        for name, term in terms.items():
            history[name].append(term.item())
        return torch.stack([weights[name] * term for name, term in terms.items()]).sum()

    rate = recipe.encoder.learning_rate
    minimise(loss_at, autoencoder, steps=recipe.steps(recipe.encoder), learning_rate=rate, label="encoder")
    return encoder.cpu().eval(), decode.cpu(), dict(history)


def _terms(steps: Steps, batch: Batch, latents: tuple[Tensor, ...], margin: float) -> dict[str, Tensor]:
    """The terms that shape the latent."""
    anchor, positive, negative, first, last = latents
    same_run = steps.run[batch.anchor] == steps.run[batch.negative]
    later = torch.from_numpy(np.sign(batch.negative - batch.anchor) * same_run).to(anchor)
    terms = {
        "triplet": losses.triplet(anchor, positive, negative, margin),
        "order": losses.order(angle(anchor), angle(negative), later),
    }
    if len(first):
        terms["prototype"] = losses.prototype(first, last)
    return terms


@torch.no_grad()
def _scaled(steps: Steps, encoder: Encoder) -> Tensor:
    """Every step scaled once, with a gap bridged from the window that ends there."""
    values, scaled = torch.from_numpy(steps.values), torch.empty(steps.values.shape)
    for chunk in torch.arange(len(steps)).split(8192):
        alone, _, fault = encoder.scaler(values[chunk, None])
        scaled[chunk] = alone[:, 0]
        gaps = chunk[fault.any(1)]
        scaled[gaps] = encoder.scaler(values[steps.windows(gaps.numpy(), encoder.window)])[0][:, -1]
    return scaled
