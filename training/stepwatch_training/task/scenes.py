"""Streams to train the tracker on, staged from plain demonstrations.

Recordings show only the task going well, once, at the demonstrator's pace. A live arm also waits, is moved
to its next start, hesitates, tries again and gives up. Each of these is a different walk along a
demonstration, so its labels follow from the walk.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch_training.task.alignment import POINTS, Alignment
from stepwatch_training.task.episodes import Episode, spread

# The columns of a stream's labels. NaN leaves a label open.
PROGRESS, REMAINING, WORKING, FINISHING, ASTRAY = range(5)
WAITING = (0.0, np.nan, 0.0, 0.0, 0.0)
STRAYING = (np.nan, np.nan, 0.0, 0.0, 1.0)
MOVED_ON = (np.nan, np.nan, 0.0, np.nan, np.nan)

FINISHING_PROGRESS = 0.93
LONGEST_WAIT_STEPS = 14  # the tracker holds its state before then, so a longer wait would teach nothing
PACE_SPREAD, WARP_SPREAD = 0.25, 0.15  # of the logarithm of the speed: over a scene, and from part to part
OFFSET, WANDER, GAIN = 0.7, 0.6, 0.2
BLEND, JOINT_BLEND, RETIME, COUPLING = 1.0, 0.3, 1.0, 0.2
CHANCES = {"abandon": 0.15, "backwards": 0.08, "pause": 0.35, "retry": 0.08, "midway": 0.2}


@dataclass(frozen=True)
class Scene:
    poses: Floats  # (steps, channels)
    labels: Doubles  # (steps, 5)


class Stage:
    """Draws endless variations of some episodes."""

    def __init__(
        self, episodes: Sequence[Episode], alignment: Alignment, random: np.random.Generator
    ) -> None:
        self.episodes = episodes
        self.random = random
        paths = np.stack([episode.evenly(50) for episode in episodes])  # (episodes, 50, channels)
        self.places = alignment.places
        self.offsets = paths.mean(axis=1).std(axis=0)
        self.motion = np.sqrt(paths.var(axis=1).mean(axis=0))
        self.scale = spread([episode.values for episode in episodes])

    def stream(self, steps: int) -> Scene:
        """Scenes end to end, as a tracker meets them from a fresh state."""
        scenes = [self._scene()]
        if self._chance(CHANCES["midway"]):
            met = self.random.integers(len(scenes[0].poses))
            scenes = [Scene(scenes[0].poses[met:], scenes[0].labels[met:])]
        elif self._chance(0.3):
            scenes.insert(0, self._transfer(self._episode().values[-1], scenes[0].poses[0]))
        while sum(len(scene.poses) for scene in scenes) < steps:
            following = self._scene()
            scenes += [self._transfer(scenes[-1].poses[-1], following.poses[0]), following]
        whole = _join(scenes)
        between_runs = whole.labels[:, WORKING] == 0  # `remaining` then says how long a run would take
        whole.labels[between_runs & (whole.labels[:, PROGRESS] != 1), REMAINING] = len(
            self._whole_walk(self._episode(), 0)
        )
        noise = self.random.standard_normal(whole.poses[:steps].shape, dtype=np.float32)
        level = 0.008 * self.random.random() * self._chance(0.3)
        return Scene(whole.poses[:steps] + level * self.scale * noise, whole.labels[:steps])

    def _scene(self) -> Scene:
        episode = self._vary(self._blend())
        draw = self.random.random()
        if draw < CHANCES["abandon"]:
            return self._abandoned(episode)
        walk = self._whole_walk(episode)
        if draw < CHANCES["abandon"] + CHANCES["backwards"]:
            return _labelled(episode.at(walk[::-1]), STRAYING)
        return self._performed(episode, walk)

    def _performed(self, episode: Episode, walk: Doubles) -> Scene:
        """Follow a walk, perhaps with a pause or a second try. `remaining` foresees neither."""
        progress = np.clip((walk - episode.first) / episode.steps, 0, 1)
        working = (walk >= episode.first) & (walk <= episode.last)
        remaining = np.maximum((walk < episode.last).sum() - np.arange(len(walk)), 0)
        finishing = progress >= FINISHING_PROGRESS
        labels = np.column_stack([progress, remaining, working, finishing, np.zeros(len(walk))])
        order = np.arange(len(walk))
        if self._chance(CHANCES["retry"]):
            turn = self.random.integers(len(walk))
            back = np.arange(turn, max(turn - self.random.integers(3, 15), 0), -1)
            order = np.concatenate([order[:turn], back, order[turn - len(back) :]])
        while self._chance(CHANCES["pause"]):
            where = self.random.integers(len(order))
            order = np.insert(order, where, np.full(self._wait(), order[where]))
        return Scene(episode.at(walk[order]), labels[order])

    def _abandoned(self, episode: Episode) -> Scene:
        walk = self._whole_walk(episode)
        turn = episode.first + self.random.uniform(0.15, 0.75) * episode.steps
        attempt = self._performed(episode, walk)
        kept = max(int((attempt.labels[:, PROGRESS] * episode.steps + episode.first >= turn).argmax()), 1)
        turn = episode.first + attempt.labels[kept - 1, PROGRESS] * episode.steps
        if self._chance(0.4):
            way_home = episode.at(self._walk(turn, walk[0], self.random.uniform(1, 1.8)))
        else:
            way_home = self._glide(attempt.poses[kept - 1], attempt.poses[0], self.random.integers(4, 50))
        back = _labelled(way_home, STRAYING)
        back.labels[: len(way_home) // 3] = (np.nan, np.nan, np.nan, 0.0, np.nan)  # it may yet be a retry
        hesitation = np.full(self._wait() * self._chance(0.3), kept - 1)
        order = np.concatenate([np.arange(kept), hesitation])
        home = _labelled(np.repeat(way_home[-1:], self._wait(), axis=0), STRAYING)
        return _join([Scene(attempt.poses[order], attempt.labels[order]), back, home])

    def _transfer(self, start: Floats, end: Floats) -> Scene:
        """From the end of one scene to the start of the next: in a jump, as recordings are joined, or not."""
        steps = 1 if self._chance(0.5) else self.random.integers(2, 25)
        before, after = (self._wait() * self._chance(0.7) for _ in range(2))
        way = np.concatenate([np.repeat(start[None], before, axis=0), self._glide(start, end, steps)])
        return _join([_labelled(way, MOVED_ON), _labelled(np.repeat(end[None], after, axis=0), WAITING)])

    def _whole_walk(self, episode: Episode, idle_chance: float = 0.6) -> Doubles:
        """Positions along the motion, with some of its idle ends or none."""
        lead, tail = (self._wait() * self._chance(idle_chance) for _ in range(2))
        return self._walk(max(episode.first - lead, 0), min(episode.last + tail, len(episode.values) - 1))

    def _walk(self, start: float, end: float, haste: float = 1.0) -> Doubles:
        pace = haste * np.exp(self.random.normal(0, PACE_SPREAD))
        durations = np.exp(self.random.normal(0, WARP_SPREAD, 8)) * abs(end - start) / (8 * pace)
        arrivals = np.concatenate([[0], np.cumsum(durations)])
        return np.interp(np.arange(int(arrivals[-1]) + 2), arrivals, np.linspace(start, end, 9))

    def _glide(self, start: Floats, end: Floats, steps: int | np.integer) -> Floats:
        share = np.arange(1, steps + 1, dtype=np.float32)[:, None] / int(steps)
        eased = share**2 * (3 - 2 * share) if self._chance(0.5) else share
        poses: Floats = start + eased * (end - start)
        return poses

    def _blend(self) -> Episode:
        """A new episode between two real ones, at a pace between theirs and a third's."""
        chosen = self.random.integers(len(self.episodes), size=3)
        one, other, _ = (self.episodes[index] for index in chosen)
        grid = np.linspace(0, 1, POINTS)
        moments = np.array([np.interp(grid, self.places[index], grid) for index in chosen])
        retimed, blended = RETIME * self.random.random(), BLEND * self.random.random() / 2
        timing = (1 - retimed) * moments[0] + retimed * moments[2]
        steps = max(round((1 - retimed) * one.steps + retimed * self.episodes[chosen[2]].steps), 2)
        shares = np.linspace(0, 1, steps + 1)
        lead, tail = (np.arange(1, LONGEST_WAIT_STEPS + 1),) * 2
        poses = []
        for episode, moment in zip((one, other), moments, strict=False):
            motion = episode.first + episode.steps * np.interp(shares, timing, moment)
            poses.append(
                episode.at(np.concatenate([episode.first - lead[::-1], motion, episode.last + tail]))
            )
        weights = blended + JOINT_BLEND * self.random.normal(0, 1, poses[0].shape[1])
        values = poses[0] + weights.astype(np.float32) * (poses[1] - poses[0])
        return Episode(one.unit, values, len(lead), len(lead) + steps)

    def _vary(self, episode: Episode) -> Episode:
        """The same motion with things placed elsewhere: each joint shifted, stretched and bent a little."""
        channels = episode.values.shape[1]
        middle = episode.values.mean(axis=0)
        motion = (episode.values - middle) * np.exp(self.random.normal(0, GAIN, channels))
        motion += (
            (motion / self.scale)
            @ self.random.normal(0, COUPLING / channels**0.5, (channels, channels))
            * self.motion
        )
        # The bend follows the distance travelled, so that an arm at rest stays at rest.
        travelled = np.cumsum(
            np.linalg.norm(np.diff(motion, axis=0, prepend=motion[:1]) / self.scale, axis=1)
        )
        waves = np.cos(np.outer(travelled / max(travelled[-1], 1e-9), np.pi * np.arange(1, 5)))
        bend = waves @ self.random.normal(0, WANDER / 2, (4, channels)) * self.motion
        values = middle + motion + bend + self.random.normal(0, OFFSET, channels) * self.offsets
        return Episode(episode.unit, values.astype(np.float32), episode.first, episode.last)

    def _episode(self) -> Episode:
        return self.episodes[self.random.integers(len(self.episodes))]

    def _wait(self) -> int:
        return int(self.random.integers(1, LONGEST_WAIT_STEPS + 1))

    def _chance(self, probability: float) -> bool:
        return self.random.random() < probability


def _labelled(poses: Floats, labels: tuple[float, ...]) -> Scene:
    return Scene(poses, np.tile(labels, (len(poses), 1)))


def _join(scenes: Sequence[Scene]) -> Scene:
    return Scene(np.concatenate([s.poses for s in scenes]), np.concatenate([s.labels for s in scenes]))
