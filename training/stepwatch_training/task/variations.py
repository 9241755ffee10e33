"""New episodes from a few dozen real ones, so that the tracker learns the task and not its demonstrations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from stepwatch.arrays import Doubles, Floats
from stepwatch_training.data.episodes import Episode, bystanders, spread

IDLE_STEPS = 20  # kept at each end
JOINT_BLEND = 0.3  # how far the joints differ in their shares of the two episodes
OFFSET = 0.5  # in standard deviations of the episodes' mean poses, and now and then much more
NEIGHBOURS = 5  # a blend of two ways of doing the task would be neither
LEAN = 0.3  # at most, towards the timing of a third episode
GAIN = 0.1  # of the logarithm of a joint's movement
COUPLING, BEND = 0.1, 0.15  # in standard deviations of a joint's movement within an episode
BENDS = 4
BYSTANDER_BEND = 1.5  # and what joints with no part in the task do must not matter
STRAY_CHANCE, STRAY_BEND = 0.3, 0.7  # now and then one joint does something of its own
WILD_CHANCE, WILD_BEND = 0.1, 0.45  # or they all do
MIRROR_CHANCE, MIRRORED_JOINTS = 0.4, 0.3  # with an object on the other side, some joints turn the other way

SHIFT_CHANCE, SHIFT = 0.1, 2.5  # or a sensor is off by some standard deviations, and the others must do
FREEZE_CHANCE = 0.15  # or it keeps its last value, as one that is missing does
# A precise machine repeats itself, so some stay in place, and only swap joints with the other episode.
FAITHFUL_CHANCE, SWAPPED_JOINTS = 0.3, 0.4


@dataclass(frozen=True)
class Variation(Episode):
    timing: Doubles  # the share of its time at which it reaches evenly spaced places of the route

    def place(self, positions: Doubles) -> Doubles:
        """Where on the route those steps lie, from 0 to 1."""
        return np.interp(self.share(positions), self.timing, np.linspace(0, 1, len(self.timing)))


class Variations:
    """`places` (episodes, points) says where each episode's points lie on the common course."""

    def __init__(self, episodes: Sequence[Episode], places: Doubles, random: np.random.Generator) -> None:
        self.episodes, self.random = episodes, random
        grid = np.linspace(0, 1, places.shape[1])
        # When each episode reaches each place.
        self.timings = np.array([np.interp(grid, place, grid) for place in places])
        paths = np.stack([episode.evenly(len(grid)) for episode in episodes])  # (episodes, points, channels)
        self.offsets = paths.mean(axis=1).std(axis=0)
        self.motion = np.sqrt(paths.var(axis=1).mean(axis=0))
        self.scale = spread([episode.values for episode in episodes])
        self.bystanders = bystanders(episodes)
        aligned = np.stack([e.at(e.first + e.steps * t) for e, t in zip(episodes, self.timings, strict=True)])
        shapes = (aligned / self.scale * ~self.bystanders).reshape(len(episodes), -1)
        self.nearest = cdist(shapes, shapes).argsort(axis=1)[:, : NEIGHBOURS + 1]

    def draw(self) -> Variation:
        """A path between those of two similar episodes, with timing that leans towards a third's.

        Timing that does not follow from the path leaves nothing to gain from recognising an episode.
        """
        one, third = self.random.integers(len(self.episodes), size=2)
        other = self.random.choice(self.nearest[one])
        lean = LEAN * self.random.random()
        timing = (1 - lean) * self.timings[one] + lean * self.timings[third]
        steps = max(2, round((1 - lean) * self.episodes[one].steps + lean * self.episodes[third].steps))
        path, other_path = (self._retimed(index, timing, steps) for index in (one, other))
        blend = self.random.normal(self.random.uniform(0, 0.5), JOINT_BLEND, path.shape[1])
        if self.random.random() < FAITHFUL_CHANCE:
            poses = np.where(self.random.random(path.shape[1]) < SWAPPED_JOINTS, other_path, path)
        else:
            poses = self._displaced(path + blend * (other_path - path))
        return Variation(self.episodes[one].unit, poses, IDLE_STEPS, IDLE_STEPS + steps, timing)

    def _retimed(self, index: int, timing: Doubles, steps: int) -> Floats:
        episode, idle = self.episodes[index], np.arange(1, IDLE_STEPS + 1)
        motion = episode.first + episode.steps * np.interp(
            np.arange(steps + 1) / steps, timing, self.timings[index]
        )
        return episode.at(np.concatenate([episode.first - idle[::-1], motion, episode.last + idle]))

    def _displaced(self, poses: Floats) -> Floats:
        """The same motion with things placed elsewhere: each joint shifted, stretched and bent a little."""
        channels, middle, normal = poses.shape[1], poses.mean(axis=0), self.random.normal
        scaled = (poses - middle) / self.scale
        # The bends follow the distance travelled, so that an arm at rest stays at rest.
        travelled = np.cumsum(np.linalg.norm(np.diff(scaled, axis=0, prepend=scaled[:1]), axis=1))
        waves = np.cos(np.outer(travelled / max(travelled[-1], 1e-9), np.pi * np.arange(1, BENDS + 1)))
        bends = waves @ normal(0, BEND, (BENDS, channels))
        if self.random.random() < STRAY_CHANCE:
            bends[:, self.random.integers(channels)] *= STRAY_BEND / BEND
        bends += scaled @ normal(0, COUPLING / channels**0.5, (channels, channels))
        if self.random.random() < STRAY_CHANCE:
            bends += self.bystanders * (waves @ normal(0, BYSTANDER_BEND, (BENDS, channels)))
        gains = np.exp(normal(0, GAIN, channels))
        if self.random.random() < MIRROR_CHANCE:
            mirrored = self.random.random(channels) < MIRRORED_JOINTS
            gains *= np.where(mirrored, self.random.uniform(-1, 1, channels), 1)
        if self.random.random() < WILD_CHANCE:
            bends *= WILD_BEND / BEND
        stretched = (poses - middle) * gains
        shifted = middle + OFFSET * self.random.standard_t(3, channels) * self.offsets
        if self.random.random() < SHIFT_CHANCE:
            shifted += normal(0, SHIFT) * self.scale * (np.arange(channels) == self.random.integers(channels))
        displaced: Floats = (shifted + stretched + bends * self.motion).astype(np.float32)
        if self.random.random() < FREEZE_CHANCE:
            step, channel = self.random.integers(poses.shape)
            displaced[step:, channel] = displaced[step, channel]
        return displaced
