"""The STEP autoencoder, and the encoder that ships: scaling, network and compass in one module."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.scaling import Scaler
from stepwatch_training.recipe import Network

MIDWAY = math.pi / 4  # between the two prototypes


class Layer(nn.TransformerEncoderLayer):
    """A transformer layer for (batch, tokens, width), or for a lone token as (batch, width).

    A lone token can attend only to itself, so its queries and keys are skipped.
    """

    def forward(self, src: Tensor, *masks: Any, **options: Any) -> Tensor:
        if src.dim() == 3:
            return super().forward(src, *masks, **options)
        attention = self.self_attn
        weight, bias = attention.in_proj_weight.chunk(3)[2], attention.in_proj_bias.chunk(3)[2]
        tokens = self.norm1(src + self.dropout1(attention.out_proj(nn.functional.linear(src, weight, bias))))
        fed = self.linear2(self.dropout(self.activation(self.linear1(tokens))))
        output: Tensor = self.norm2(tokens + self.dropout2(fed))
        return output


class Backbone(nn.Module):
    """Scaled windows (batch, steps, channels) to latents (batch, latent)."""

    def __init__(self, network: Network, channels: int, modes: int) -> None:
        super().__init__()
        width = network.width
        self.one_token = network.tokens == "window" or network.window == 1
        self.embed = nn.Linear(channels * network.window if self.one_token else channels, width)
        self.position = nn.Parameter(0.02 * torch.randn(1 if self.one_token else network.window, width))
        self.layers = nn.Sequential(
            *(
                Layer(width, network.heads, 2 * width, network.dropout, "gelu", batch_first=True)
                for _ in range(network.layers)
            )
        )
        self.head = nn.Sequential(nn.Linear(width, 32), nn.GELU(), nn.Linear(32, network.latent))
        self.of_mode = nn.Embedding(modes, width) if network.told_mode else None

    def forward(self, window: Tensor, mode: Tensor) -> Tensor:
        """`mode` (batch,) is the newest sample's, which scaling within modes has hidden."""
        tokens = self.layers(self.embed(window.flatten(1) if self.one_token else window) + self.position)
        pooled = tokens if self.one_token else tokens.mean(1)
        z: Tensor = self.head(pooled if self.of_mode is None else pooled + self.of_mode(mode))
        return z


def decoder(network: Network, channels: int) -> nn.Module:
    """Latents back to scaled windows. Only training needs it."""
    return nn.Sequential(
        nn.Linear(network.latent, 64),
        nn.GELU(),
        nn.Linear(64, 128),
        nn.GELU(),
        nn.Linear(128, network.window * channels),
        nn.Unflatten(1, (network.window, channels)),
    )


def angle(z: Tensor, centre: float = MIDWAY, direction: int = 1) -> Tensor:
    """The compass angle of `z`, with its branch cut opposite `centre`. By default, that of (z1, z2)."""
    cos, sin = math.cos(centre), math.sin(centre)
    along, across = z[:, 0] * cos + z[:, 1] * sin, z[:, 1] * cos - z[:, 0] * sin
    return direction * torch.atan2(across, along) + MIDWAY


class Encoding(NamedTuple):
    z: Tensor  # (batch, latent)
    theta: Tensor  # (batch,)
    radius: Tensor  # (batch,)
    mode: Tensor  # (batch,)
    scaled: Tensor  # (batch, channels): the newest sample
    fault: Tensor  # (batch, channels): why a value of it had to be bridged, or 0


class Encoder(nn.Module):
    """Raw windows (batch, steps, channels) to their encodings."""

    def __init__(self, network: Network, scaler: Scaler, centre: float = MIDWAY, direction: int = 1) -> None:
        super().__init__()
        self.window, self.centre, self.direction = network.window, centre, direction
        self.scaler = scaler
        self.backbone = Backbone(network, scaler.low.shape[1], scaler.modes)

    def forward(self, window: Tensor) -> Encoding:
        scaled, mode, fault = self.scaler(window)
        z = self.backbone(scaled, mode)
        radius = (z * z).sum(1).sqrt()
        return Encoding(z, angle(z, self.centre, self.direction), radius, mode, scaled[:, -1], fault)

    @torch.no_grad()
    def encode(self, steps: Steps, indices: Any = None) -> Encoding:
        """The encodings at `indices`, or at every step."""
        values = torch.from_numpy(steps.values)
        chunks = (torch.arange(len(steps)) if indices is None else torch.as_tensor(indices)).split(2048)
        parts = [self(values[steps.windows(chunk.numpy(), self.window)]) for chunk in chunks]
        return Encoding(*(torch.cat(tensors) for tensors in zip(*parts, strict=True)))
