"""The task tracker: where on its route the arm is, and whether all is as it should be there."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from stepwatch.monitor.task_rules import REST_STEPS, RouteSignals, TaskSignals
from stepwatch_training.task import head
from stepwatch_training.task.envelope import TIMING, Envelope
from stepwatch_training.task.motion import MEMORIES, Motion, Movement
from stepwatch_training.task.offsets import Offsets
from stepwatch_training.task.route import ELAPSED, PLACES_PASSED, SUMS, Route
from stepwatch_training.tracking.input_guard import faulty_for
from stepwatch_training.tracking.interface import Tracker

WILDEST = 100.0  # standard deviations
SKIP_WIDTH, SKIP_SCALE, SKIP_FLOOR = 48, 3.0, -2.0  # the last two on its logit


class RouteTracker(Tracker):
    """It reads the raw sample and guards its own input, so it takes all that the tracker's graph is given.

    A value that is out of range from before a run is bad input. One that leaves its range in mid-task, as
    force does in a collision, is believed.
    """

    signals = (*TaskSignals.__struct_encode_fields__, *RouteSignals.__struct_fields__)
    middle: Tensor
    gain: Tensor
    landmarks: Tensor

    def __init__(self, channels: int, latent: int, width: int, reads: Sequence[str], places: int) -> None:
        super().__init__()
        self.settings = {"channels": channels, "latent": latent, "width": width}
        self.settings |= {"reads": list(reads), "places": places}
        self.channels, self.compass, self.sensors = channels, "compass" in reads, "sensors" in reads
        features = 2 + self.compass * (latent + 1) + self.sensors * (MEMORIES + 1) * channels
        self.motion, self.route = Motion(channels), Route(features, width, places)
        inputs = features + 1 + self.route.states + PLACES_PASSED
        self.head = head.Head(inputs, self.route.states)
        self.skips = nn.Sequential(
            nn.Linear(inputs + head.WIDTH + self.route.states, SKIP_WIDTH),
            nn.ReLU(),
            nn.Linear(SKIP_WIDTH, 1),
        )
        self.envelope, self.offsets = Envelope(channels, self.route.states), Offsets(channels)
        self.register_buffer("middle", torch.zeros(channels))
        self.register_buffer("gain", torch.ones(channels))
        on_route = self.route.on_route
        landmarks = [on_route * self.route.positions, 2 * on_route, on_route]
        self.register_buffer("landmarks", torch.stack(landmarks, 1))
        self.sizes = [1, 1, 1, *[channels] * 4, MEMORIES * channels, self.route.states, SUMS]
        self.sizes += [head.WIDTH, head.WIDTH, self.envelope.features]
        self.state_size = sum(self.sizes)

    def standardised(self, sample: Tensor) -> Tensor:
        return ((sample - self.middle) * self.gain).clamp(-WILDEST, WILDEST)

    def features(self, movement: Movement, z: Tensor, theta: Tensor) -> Tensor:
        parts = [movement.moved, movement.speed]
        return torch.cat(
            parts + [z, theta.unsqueeze(1)] * self.compass + [movement.features] * self.sensors, 1
        )

    def head_inputs(self, features: Tensor, still: Tensor, belief: Tensor, sums: Tensor) -> Tensor:
        resting = (still / REST_STEPS).clamp(max=1).square()
        return torch.cat([features, resting, belief, sums[..., :PLACES_PASSED]], -1)

    def skipped(self, inputs: Tensor, hidden: Tensor, likeness: Tensor) -> Tensor:
        """The logit that the arm has just left out a stretch: it looks further on than it can have come.

        The head could learn this too, but its progress would suffer.
        """
        logit: Tensor = self.skips(torch.cat([inputs, hidden, likeness * (self.route.states / 8)], -1))
        return SKIP_SCALE * logit

    def watched(
        self, pose: Tensor, previous: Tensor, still: Tensor, belief: Tensor, sums: Tensor, skipped: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The envelope's features, and the chance that the arm is on the route.

        At any even pace, the mean of a run's places is half of the last. Off the route, both count as 0.
        """
        place, doubled, under_way = (belief @ self.landmarks).split([1, 1, 1], dim=1)
        elapsed, _, passed = sums.split([1, 2, 1], dim=1)
        timing = [(skipped - SKIP_FLOOR).relu(), doubled * passed / elapsed - place, still]
        return torch.cat([pose, pose - previous, *timing], 1), under_way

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
        under_way, still, furthest, previous, faulty, mean, offset, memories, belief, sums = parts[:-3]
        hidden, cell, smoothed = parts[-3:]
        begun, doubted = sums[:, ELAPSED : ELAPSED + 1] > 0, faulty > 0
        # `fault` is 1 for a missing value, and 2 for one out of range.
        fault = torch.where(doubted | (fault * under_way < 1.1), fault, 0.0)
        bridged, faulty = fault > 0, faulty_for(faulty, fault)
        pose = torch.where(bridged, previous, self.standardised(sample))
        movement, memories = self.motion(pose, begun, still, memories)
        furthest = torch.maximum(furthest, movement.from_home)

        features = self.features(movement, z, theta)
        seen = self.route.look(features)
        belief, sums = self.route.follow(seen, movement, belief, sums)
        inputs = self.head_inputs(features, movement.still, belief, sums)
        resting = movement.still > REST_STEPS
        next_hidden, next_cell = self.head.remember(inputs, hidden, cell)
        hidden, cell = torch.where(resting, hidden, next_hidden), torch.where(resting, cell, next_cell)
        amounts, logits = self.head(hidden, sums[:, ELAPSED : ELAPSED + 1], belief).split([4, 3], dim=1)
        skipped = self.skipped(inputs, hidden, seen.likeness)

        previous = torch.where(begun, previous, pose)
        watched, under_way = self.watched(pose, previous, movement.still, belief, sums, skipped)
        ignored = torch.cat([faulty, faulty, *[mid_life.unsqueeze(1)] * TIMING], 1) > 0
        residual, smoothed = self.envelope(watched, belief, ignored, smoothed)
        blind = faulty.amax(1, keepdim=True)
        score, timing, drift = self.envelope.verdict(smoothed, blind)
        mean, offset = self.offsets(residual[:, : self.channels], movement.moved, under_way, mean, offset)

        home = self.motion.at_home(movement.from_home, furthest)
        estimates = torch.cat(
            [amounts.clamp(0, 1), logits.sigmoid(), movement.moved, home, score, timing, blind], 1
        )
        kept = [under_way, movement.still, furthest, pose, faulty, mean, offset, memories, belief, sums]
        state = torch.cat([*kept, hidden, cell, smoothed], 1)
        return estimates, torch.maximum(faulty, offset), drift, state
