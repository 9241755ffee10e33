"""Folds one-token attention away.

A lone token attends to itself with weight 1, so `x + attention(x)` is a single linear map.
"""

import copy

import torch
from torch import Tensor, nn


class FoldedLayer(nn.Module):
    """What a transformer layer computes for one token: a residual MLP."""

    def __init__(self, layer: nn.TransformerEncoderLayer) -> None:
        super().__init__()
        attention, width = layer.self_attn, layer.self_attn.embed_dim
        value_weight, value_bias = attention.in_proj_weight[-width:], attention.in_proj_bias[-width:]
        self.mix = nn.Linear(width, width)
        with torch.no_grad():
            self.mix.weight.copy_(torch.eye(width) + attention.out_proj.weight @ value_weight)
            self.mix.bias.copy_(attention.out_proj(value_bias))
        self.norm1, self.norm2 = layer.norm1, layer.norm2
        self.expand, self.activation, self.contract = layer.linear1, layer.activation, layer.linear2

    def forward(self, token: Tensor) -> Tensor:
        token = self.norm1(self.mix(token))
        output: Tensor = self.norm2(token + self.contract(self.activation(self.expand(token))))
        return output


def with_attention_folded(module: nn.Module, *example: Tensor) -> nn.Module:
    """A copy of `module` in which each transformer layer that `example` gives one token is folded."""
    module = copy.deepcopy(module).eval()
    shapes: dict[nn.Module, torch.Size] = {}
    layers = {
        name: part for name, part in module.named_modules() if isinstance(part, nn.TransformerEncoderLayer)
    }
    hooks = [
        layer.register_forward_pre_hook(lambda layer, inputs: shapes.update({layer: inputs[0].shape}))
        for layer in layers.values()
    ]
    module(*example)
    for hook in hooks:
        hook.remove()
    for name, layer in layers.items():
        if shapes[layer][1:-1].numel() == 1:  # whatever lies between the batch and the width
            module.set_submodule(name, FoldedLayer(layer))
    return module
