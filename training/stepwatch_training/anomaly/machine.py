"""A machine's whole tracker graph: the guard, the detector and, once failures are known, the life tracker."""

import torch
from torch import Tensor, nn

from stepwatch.monitor.stepper import UNFAMILIAR, WARY
from stepwatch_training.anomaly.detector import Detector, Memory
from stepwatch_training.encoder.scaling import MISSING, OUT_OF_RANGE
from stepwatch_training.tracking.input_guard import faulty_for, stuck_for
from stepwatch_training.tracking.interface import Tracker

HELD = (3 * WARY + UNFAMILIAR) / 4  # a suspicion that holds the estimate, and raises no alarm
RECOVERY = 0.25  # of a stuck channel's suspicion, at each change: one glitch does not bring it to life
WRONG_UNIT = 30.0  # times the largest healthy value: no machine starts its run there


class MachineTracker(nn.Module):
    """The life tracker stands still from the first step on which a channel is suspect.

    The detector passes over that channel alone, and reads values that are out of range as they are, so a real
    fault is an anomaly whatever else is said of the input.
    """

    stuck_gain: Tensor
    stuck_from: Tensor
    largest: Tensor

    def __init__(self, detector: Detector, tracker: Tracker | None) -> None:
        super().__init__()
        self.detector, self.tracker = detector, tracker
        self.signals = (*(tracker.signals if tracker else ()), "anomaly")
        self._rows = 3 + len(Memory._fields)
        self._own_size = self._rows * detector.channels
        self.state_size = self._own_size + (tracker.state_size if tracker else 0)
        # 1 / the steps after which a channel is stuck, and how far towards that healthy runs come
        self.register_buffer("stuck_gain", torch.zeros(detector.channels))
        self.register_buffer("stuck_from", torch.zeros(detector.channels))
        self.register_buffer("largest", torch.ones(detector.channels))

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
        previous, faulty, stuck, *remembered = state[:, : self._own_size].split(self.detector.channels, dim=1)
        recovering = torch.where(stuck > WARY, stuck - RECOVERY, 0.0)
        stuck = stuck_for(stuck, sample == previous, self.stuck_gain).maximum(recovering)
        dead = self.detector.is_condition & (fault == OUT_OF_RANGE)
        overdue = stuck > torch.where(dead, 0.0, self.stuck_from)
        memory, frozen = self.detector.follow(sample, stuck > 0, overdue, Memory(*remembered))
        anomaly, drift = self.detector.score(memory)
        if self.tracker is None:  # nothing rests on the encoder's range, and each unit has a level of its own
            absurd = (anomaly < 0) & (sample.abs() > WRONG_UNIT * self.largest)
            fault = torch.where(sample.abs() < torch.inf, absurd * OUT_OF_RANGE, MISSING)
        faulty = faulty_for(faulty, fault)
        suspicion = faulty.maximum(stuck).maximum(frozen * HELD)
        kept = [sample, faulty, stuck, *memory]
        if self.tracker is None:
            return anomaly, suspicion, drift, torch.cat(kept, dim=1)

        inner = state[:, self._own_size :]
        estimates, early_drift, stepped = self.tracker(z, theta, radius, scaled, age, mid_life, inner)
        inner = torch.where(suspicion.amax(dim=1, keepdim=True) > WARY, inner, stepped)
        drift = torch.where(anomaly < 0, early_drift, drift)
        return torch.cat([estimates, anomaly], dim=1), suspicion, drift, torch.cat([*kept, inner], dim=1)
