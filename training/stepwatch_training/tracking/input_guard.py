"""Ships around each tracker, and notices input that cannot be trusted."""

import numpy as np
import torch
from torch import Tensor, nn

from stepwatch.arrays import Doubles
from stepwatch.monitor.stepper import UNFAMILIAR
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.scaling import MISSING
from stepwatch_training.tracking.interface import Tracker

BRIDGED_STEPS = 10  # a missing value is bridged for this long
GLITCH_STEPS = 3  # and a value out of range for this long
SHORTEST_STUCK_STEPS = 12


class InputGuard(nn.Module):
    """Adds `suspicion`, above 1 for a channel that is missing, out of range or stuck for too long.

    While that lasts, the tracker's state stands still, so that it is sound when the input is again.
    """

    stuck_gain: Tensor

    def __init__(self, tracker: Tracker, channels: int) -> None:
        super().__init__()
        self.tracker = tracker
        self.sizes = [channels, channels, channels, tracker.state_size]
        self.state_size = sum(self.sizes)
        self.register_buffer("stuck_gain", torch.zeros(channels))  # 1 / the steps after which it is stuck

    def forward(
        self,
        sample: Tensor,
        z: Tensor,
        theta: Tensor,
        radius: Tensor,
        scaled: Tensor,
        fault: Tensor,
        age: Tensor,
        mid_life: Tensor,
        state: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        previous, faulty, stuck, inner = state.split(self.sizes, dim=1)
        faulty, stuck = faulty_for(faulty, fault), stuck_for(stuck, sample == previous, self.stuck_gain)
        suspicion = torch.maximum(faulty, stuck)
        estimates, drift, stepped, *own = self.tracker(z, theta, radius, scaled, age, mid_life, inner)
        inner = torch.where(suspicion.amax(1, keepdim=True) > UNFAMILIAR, inner, stepped)
        if own:
            suspicion = torch.maximum(suspicion, own[0])
        return estimates, suspicion, drift, torch.cat([sample, faulty, stuck, inner], dim=1)


def faulty_for(faulty: Tensor, fault: Tensor) -> Tensor:
    """The suspicion of each channel that is missing or out of range, after one more step."""
    worse = faulty + torch.where(fault == MISSING, 1 / (BRIDGED_STEPS + 0.5), 1 / (GLITCH_STEPS + 0.5))
    return torch.where(fault > 0, worse.clamp(max=2), (faulty / 2 - 0.01).relu())


def stuck_for(stuck: Tensor, repeated: Tensor, gain: Tensor) -> Tensor:
    return torch.where(repeated, (stuck + gain).clamp(max=2), 0.0)


def repeat_limits(steps: Steps) -> tuple[Doubles, Doubles]:
    """For each channel, 1 / the repeats after which it is stuck, and the most repeats of nearly any run.

    It is stuck after twice as many. One that may rest for half a run never is.
    """
    usual = np.zeros(steps.values.shape[1])
    for channel, values in enumerate(steps.values.T):
        changes = np.flatnonzero(np.r_[True, values[1:] != values[:-1]] | (steps.position == 0))
        longest = np.zeros(len(steps.lengths))
        np.maximum.at(longest, steps.run[changes], np.diff(changes, append=len(steps)))
        usual[channel] = np.quantile(longest, 0.98)
    limits = np.maximum(SHORTEST_STUCK_STEPS, 2 * usual + 4)
    return np.where(limits < np.median(steps.lengths) / 2, 1 / limits, 0), usual - 1
