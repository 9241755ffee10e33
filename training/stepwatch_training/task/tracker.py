"""The task tracker: where on its route the arm is, and whether all is as it should be there."""

from collections.abc import Sequence

import torch
from torch import Tensor

from stepwatch.monitor.task_rules import RouteSignals, TaskSignals
from stepwatch_training.task.envelope import TIMING, Envelope
from stepwatch_training.task.motion import MEMORIES, Motion, Movement
from stepwatch_training.task.offsets import Offsets
from stepwatch_training.task.route import ELAPSED, PLACES_PASSED, SUMS, Route
from stepwatch_training.tracking.input_guard import faulty_for
from stepwatch_training.tracking.interface import Tracker

WILDEST = 100.0  # standard deviations


class RouteTracker(Tracker):
    """It reads the raw sample and guards its own input, so it takes all that the tracker's graph is given.

    A value that is out of range from before a run is bad input. One that leaves its range in mid-task, as
    force does in a collision, is believed.
    """

    signals = (*TaskSignals.__struct_encode_fields__, *RouteSignals.__struct_fields__)
    middle: Tensor
    gain: Tensor
    landmarks: Tensor
    evenness: Tensor

    def __init__(self, channels: int, latent: int, width: int, reads: Sequence[str], places: int) -> None:
        super().__init__()
        self.settings = {"channels": channels, "latent": latent, "width": width}
        self.settings |= {"reads": list(reads), "places": places}
        self.channels, self.compass, self.sensors = channels, "compass" in reads, "sensors" in reads
        features = 2 + self.compass * (latent + 1) + self.sensors * (MEMORIES + 1) * channels
        self.motion, self.route = Motion(channels), Route(features, width, places)
        self.envelope, self.offsets = Envelope(channels, self.route.states), Offsets(channels)
        self.register_buffer("middle", torch.zeros(channels))
        self.register_buffer("gain", torch.ones(channels))
        under_way = (torch.arange(self.route.states) < places).float()
        self.register_buffer("landmarks", torch.stack([self.route.positions, under_way], 1))
        self.register_buffer("evenness", torch.eye(SUMS)[:, [PLACES_PASSED, ELAPSED]] * torch.tensor([2, 1]))
        self.sizes = [1, 1, 1, *[channels] * 4, MEMORIES * channels, self.route.states, SUMS]
        self.sizes.append(self.envelope.features)
        self.state_size = sum(self.sizes)

    def standardised(self, sample: Tensor) -> Tensor:
        return ((sample - self.middle) * self.gain).clamp(-WILDEST, WILDEST)

    def features(self, movement: Movement, z: Tensor, theta: Tensor) -> Tensor:
        parts = [movement.moved, movement.speed]
        return torch.cat(
            parts + [z, theta.unsqueeze(1)] * self.compass + [movement.features] * self.sensors, 1
        )

    def watched(self, pose: Tensor, previous: Tensor, still: Tensor, place: Tensor, sums: Tensor) -> Tensor:
        """The envelope's features. At any even pace, the mean of a run's places is half of the last."""
        passed, elapsed = (sums @ self.evenness).split([1, 1], dim=1)
        return torch.cat([pose, pose - previous, passed / elapsed - place, still], 1)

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
        parts = state.split(self.sizes, dim=1)
        under_way, still, furthest, previous, faulty, mean, offset, memories, belief, sums, smoothed = parts
        begun, doubted = sums[:, ELAPSED : ELAPSED + 1] > 0, faulty > 0
        # `fault` is 1 for a missing value, and 2 for one out of range.
        fault = torch.where(doubted | (fault * under_way < 1.1), fault, 0.0)
        bridged, faulty = fault > 0, faulty_for(faulty, fault)
        pose = torch.where(bridged, previous, self.standardised(sample))
        movement, memories = self.motion(pose, begun, still, memories)
        furthest = torch.maximum(furthest, movement.from_home)

        seen = self.route.look(self.features(movement, z, theta))
        belief, sums, inputs = self.route.follow(seen, movement, belief, sums)
        amounts, logits = self.route.outputs(belief, inputs).split([4, 3], dim=1)
        place, under_way = (belief @ self.landmarks).split([1, 1], dim=1)

        watched = self.watched(pose, torch.where(begun, previous, pose), movement.still, place, sums)
        ignored = torch.cat([faulty, faulty, *[mid_life.unsqueeze(1)] * TIMING], 1) > 0
        residual, smoothed = self.envelope(watched, belief, ignored, smoothed)
        blind = faulty.amax(1, keepdim=True)
        score, timing, drift = self.envelope.verdict(smoothed, blind)
        mean, offset = self.offsets(residual[:, : self.channels], movement.moved, under_way, mean, offset)

        home = self.motion.at_home(movement.from_home, furthest)
        estimates = torch.cat(
            [amounts.clamp(0, 1), logits.sigmoid(), movement.moved, home, score, timing, blind], 1
        )
        kept = [
            under_way,
            movement.still,
            furthest,
            pose,
            faulty,
            mean,
            offset,
            memories,
            belief,
            sums,
            smoothed,
        ]
        return estimates, torch.maximum(faulty, offset), drift, torch.cat(kept, 1)
