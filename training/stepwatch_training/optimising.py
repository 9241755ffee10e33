"""The one optimisation loop, for the encoder and for the trackers."""

import logging
from collections.abc import Callable

import torch
from torch import Tensor, nn
from tqdm import trange

from stepwatch.errors import InputError

log = logging.getLogger(__name__)


def device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def halved(values: Tensor) -> Tensor:
    """Rounded to half precision, which export stores in half the bytes."""
    return values.half().float().contiguous()


def minimise(
    loss_at: Callable[[float], Tensor],
    module: nn.Module,
    *,
    steps: int,
    learning_rate: float,
    label: str,
    weight_decay: float = 0.01,
) -> None:
    """AdamW on a one-cycle schedule. `loss_at` draws a batch, given the share of training that is done."""
    optimiser = torch.optim.AdamW(module.parameters(), learning_rate, weight_decay=weight_decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, learning_rate, total_steps=steps, pct_start=0.15
    )
    quiet = not log.isEnabledFor(logging.INFO)
    module.train()
    for step in trange(steps, desc=label, unit="step", mininterval=0.5, disable=quiet):
        loss = loss_at(step / steps)
        if not torch.isfinite(loss):
            raise InputError(f"training the {label} diverged. Lower `learning_rate` in the recipe.")
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(module.parameters(), 5.0, foreach=True)
        optimiser.step()
        schedule.step()
    module.eval()
