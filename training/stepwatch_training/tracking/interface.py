"""What a tracker is."""

from typing import Any

from torch import nn


class Tracker(nn.Module):
    """A small causal model that takes one step at a time, from a state of zeros.

    `forward(z, theta, radius, scaled, age, mid_life, state)` gives `estimates` (batch, signals), `drift`
    (batch, channels), the next state, and optionally a `suspicion` (batch, channels) of its own.
    A robot's guards its own input, and so takes and gives what `InputGuard` does.
    """

    settings: dict[str, Any]  # the constructor's arguments in plain types, for the checkpoint
    state_size: int
    signals: tuple[str, ...]  # progress, remaining, remaining_low, remaining_high, then the kind's own
