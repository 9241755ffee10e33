"""The terms of the STEP loss, and the two that our recipes add: order and rings. Each is a batch mean."""

import torch
from torch import Tensor
from torch.nn import functional

from stepwatch_training.recipe import Losses

ORDER_SHARPNESS_PER_RADIAN = 8
FIRST_WEIGHT = 0.1  # of its full weight, for a term that warms up
RING_GAP = 0.25  # in radius, from one mode to the next


def reconstruction(window: Tensor, rebuilt: Tensor) -> Tensor:
    """The squared distance between a window and its reconstruction."""
    return (window - rebuilt).square().flatten(1).sum(1).mean()


def triplet(anchor: Tensor, positive: Tensor, negative: Tensor, margin: float) -> Tensor:
    """The positive must point more nearly the anchor's way than the negative does, by `margin` in cosine."""
    near = functional.cosine_similarity(anchor, positive)
    far = functional.cosine_similarity(anchor, negative)
    return functional.relu(far - near + margin).mean()


def prototype(first: Tensor, last: Tensor) -> Tensor:
    """Runs start at the first unit vector and end at the second, if any has ended."""
    axes = torch.eye(first.shape[1], device=first.device)
    return (first - axes[0]).square().sum(1).mean() + (last - axes[1]).square().sum() / max(1, len(last))


def order(theta: Tensor, other_theta: Tensor, other_is_later: Tensor) -> Tensor:
    """Of two steps in one run, the later has the larger angle.

    `other_is_later` is 1 or -1, and 0 for a pair from two runs, which says nothing.
    """
    penalty = functional.softplus(-ORDER_SHARPNESS_PER_RADIAN * other_is_later * (other_theta - theta))
    return (penalty * other_is_later.abs()).mean()


def ring_of(mode: Tensor) -> Tensor:
    """The radius (batch, 1) at which each mode belongs. The first mode's is that of the prototypes."""
    return 1 + RING_GAP * mode[:, None]


def rings(z: Tensor, ring: Tensor) -> Tensor:
    """Each latent lies on the ring of its mode."""
    radius: Tensor = z.norm(dim=1, keepdim=True)
    return (radius - ring).square().mean()


def weights(losses: Losses, done: float, window_values: int) -> dict[str, float]:
    """Each term's weight when a share `done` of training is over.

    Reconstruction leads at first, so that the geometry is laid on a latent that already means something.
    Weighted per value, it suits any window and any number of channels. The paper weights it per window.
    """
    ramp = min(1.0, FIRST_WEIGHT + (1 - FIRST_WEIGHT) * done / losses.warm_up) if losses.warm_up else 1.0
    per_value = losses.reconstruction_per == "value"
    return {
        "reconstruction": losses.reconstruction / (window_values if per_value else 1),
        "triplet": losses.triplet * ramp,
        "prototype": losses.prototype * ramp,
        "order": losses.order,
        "rings": losses.rings,
        "soft contrast": losses.soft_contrast,
    }
