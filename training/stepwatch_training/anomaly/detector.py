"""The detector as it runs on a gateway, a step at a time.

    sample -> residual -> without glitches -> a fast and a slow average -> minus the unit's own level -> score

The residual is what the operating conditions leave unexplained. Its unit is the channel's noise.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

MEMORIES = (3, 15)  # of the fast and the slow average, in steps
GLITCH = 2.5  # a value counts no further out than this, until three in a row agree
TRAIL = 6.0  # the slow average stays this near the fast one, so that it recovers when a fault ends
RAMPS = 8
UNWEIGHED_STEPS = 2  # a glitch cannot be told before a run's third step
OWN_SPREAD = 6.0  # the weight of a unit's own variance, where that is more than twice the fleet's
DEVIATIONS_IN_REACH = 2.0  # a healthy run reaches about two standard deviations
FURTHEST = 1e5
UNKNOWN = -1.0


class Memory(NamedTuple):
    """What the detector keeps of a unit. Each is (batch, channels), and zero at first."""

    seen: Tensor  # steps that had a usable value
    last: Tensor
    before: Tensor
    fast: Tensor
    slow: Tensor
    level: Tensor  # the unit's own, learned in its first stretch and then left alone
    variance: Tensor  # over the same stretch


class Detector(nn.Module):
    logged: Tensor
    knee: Tensor
    centre: Tensor
    gain: Tensor
    conditions: Tensor
    is_condition: Tensor
    ramp_gain: Tensor
    ramp_offset: Tensor
    effects: Tensor
    usual_variance: Tensor
    up: Tensor
    down: Tensor
    weights: Tensor

    def __init__(self, channels: int, conditions: int, logs: bool, learning: int) -> None:
        """`learning` is the length of the first stretch, in steps."""
        super().__init__()
        self.settings = {"channels": channels, "conditions": conditions, "logs": logs, "learning": learning}
        self.channels, self.logs, self.learning = channels, logs, learning
        self.state_size = len(Memory._fields) * channels
        for name in ("logged", "is_condition"):
            self.register_buffer(name, torch.zeros(channels, dtype=torch.bool))
        for name in ("knee", "centre", "gain", "usual_variance"):
            self.register_buffer(name, torch.ones(channels))
        self.register_buffer("conditions", torch.zeros(conditions, dtype=torch.long))
        self.register_buffer("ramp_gain", torch.zeros(conditions, (1 + RAMPS) * conditions))
        self.register_buffer("ramp_offset", torch.zeros((1 + RAMPS) * conditions))
        self.register_buffer("effects", torch.zeros((3 + 1 + RAMPS + conditions) * conditions, channels))
        # How far healthy runs go above and below their level, squared, for each average.
        self.register_buffer("up", torch.ones(len(MEMORIES), channels))
        self.register_buffer("down", torch.ones(len(MEMORIES), channels))
        self.register_buffer("weights", torch.ones(len(MEMORIES), channels))  # they put the alarm level at 1

    def standardised(self, sample: Tensor) -> Tensor:
        if self.logs:
            sample = torch.where(self.logged, (sample.relu() + self.knee).log(), sample)
        return ((sample - self.centre) * self.gain).clamp(-FURTHEST, FURTHEST)

    def regressors(self, now: Tensor, fast: Tensor, slow: Tensor) -> Tensor:
        """Of the conditions: their values, their averages for what lags, and ramps for what curves.

        Each condition has a ramp over its whole range, for products with the others, and then one over each
        part of it. Beyond that range the ramps are level, so an effect goes on as a straight line.
        """
        ramps = (now @ self.ramp_gain + self.ramp_offset).clamp(-1, 1)
        whole = ramps[:, : len(self.conditions)]
        return torch.cat([now, fast, slow, ramps, (whole[:, :, None] * whole[:, None]).flatten(1)], dim=1)

    def follow(
        self, sample: Tensor, repeated: Tensor, stuck: Tensor, memory: Memory
    ) -> tuple[Memory, Tensor]:
        """The memory after `sample`, and the channels that are passed over as frozen.

        `stuck` marks a value that has repeated itself for longer than it should. One that is `repeated` is
        frozen at once if it came with a jump: a real fault goes on varying, and a dead sensor does not.
        """
        seen, last, before, fast, slow, level, variance = memory
        frozen = stuck | (repeated & ~self.is_condition & ((last - before).abs() > 2 * GLITCH))
        unusable = frozen | ~(sample.abs() < torch.inf)
        value = self.standardised(torch.where(unusable, 0.0, sample))
        if len(self.conditions):
            lagging = (each[:, self.conditions] for each in (value, fast, slow))
            value = value - self.regressors(*lagging) @ self.effects
            blind = unusable[:, self.conditions].float().amax(dim=1, keepdim=True) > 0
            unusable = unusable | blind
        lowest, highest = value.minimum(last).minimum(before), value.maximum(last).maximum(before)
        agreed = fast.maximum(lowest).minimum(highest)
        clean = agreed + (value - agreed).clamp(-GLITCH, GLITCH)

        seen = (seen + 1).clamp(max=self.learning + 1)
        evenly = 1 / (seen - UNWEIGHED_STEPS).clamp(min=1)
        fast = fast + evenly.clamp(min=1 / MEMORIES[0]) * (clean - fast)
        slow = slow + torch.where(seen > self.learning, 0.0, evenly).clamp(min=1 / MEMORIES[1]) * (
            clean - slow
        )
        slow = fast + (slow - fast).clamp(-TRAIL, TRAIL)
        # The later steps of the first stretch weigh more, since a machine warms up and runs in.
        rate, change = torch.where(seen > self.learning, 0.0, 3 * evenly / (1 + 2 * evenly)), clean - level
        level, variance = level + rate * change, (1 - rate) * (variance + rate * change * change)

        stepped = torch.stack([seen, value, last, fast, slow, level, variance], dim=1)
        kept = torch.where(unusable[:, None], torch.stack(memory, dim=1), stepped)
        return Memory(*kept.unbind(dim=1)), frozen

    def departures(self, memory: Memory) -> Tensor:
        """Each average's distance from the unit's level, in healthy reaches (batch, averages, channels)."""
        moved = torch.stack([memory.fast, memory.slow], dim=1) - memory.level[:, None]
        own = OWN_SPREAD * (memory.variance - 2 * self.usual_variance).relu()
        reach = (torch.where(moved > 0, self.up, self.down) + own[:, None]).sqrt()
        return torch.where(memory.seen[:, None] > self.learning, moved / reach, 0.0)

    def score(self, memory: Memory) -> tuple[Tensor, Tensor]:
        """`anomaly` (batch, 1), and each channel's signed deviation in standard deviations.

        Fourth powers let one channel raise the alarm alone, and many that move together raise it sooner.
        """
        departures = self.departures(memory)
        squares = departures * departures
        anomaly = (squares * squares * self.weights).sum(dim=2).amax(dim=1, keepdim=True).sqrt().sqrt()
        known = memory.seen.amax(dim=1, keepdim=True) > self.learning
        scored = DEVIATIONS_IN_REACH * (self.weights[-1] > 0)
        return torch.where(known, anomaly, UNKNOWN), departures[:, -1] * scored
