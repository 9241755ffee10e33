"""Streams to train the tracker on, staged from plain demonstrations.

Recordings show only the task going well, once, at the demonstrator's pace. A live arm also waits, is moved
to its next start, hesitates, tries again and gives up. Each of these is a different walk along a
demonstration, so its labels follow from the walk.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch_training.data.episodes import Episode
from stepwatch_training.task.variations import Variations

# The columns of a stream's labels. NaN leaves a label open.
PROGRESS, REMAINING, WORKING, FINISHING, OFF_ROUTE, PLACE = range(6)
WAITING = (0.0, np.nan, 0.0, 0.0, 0.0, np.nan)
# Progress is left open here, so that an odd episode which is mistaken for straying still counts up.
LEAVING_ROUTE = (np.nan, np.nan, 0.0, 0.0, 1.0, np.nan)
BETWEEN_SCENES = (np.nan, np.nan, 0.0, np.nan, np.nan, np.nan)
PLACES = 12  # stretches of the task; walked backwards, each counts as another place

FINISHING_PROGRESS = 0.93
LONGEST_WAIT_STEPS = 14  # the tracker holds its state before then, so a longer wait would teach nothing
PACE_SPREAD, WARP_SPREAD = 0.33, 0.15  # of the logarithm of the speed: over a scene, and from part to part
WARPED_PARTS = 8
UNSURE_SHARE = 0.12  # of a run
NOISE = 0.008  # the most that is added to a stream, in standard deviations

# The chance of each turn of events:
ABANDON, BACKWARDS, PAUSE, RETRY, MIDWAY = 0.18, 0.1, 0.35, 0.1, 0.04


@dataclass(frozen=True)
class Scene:
    poses: Floats  # (steps, channels)
    labels: Doubles  # (steps, 6)

    def __getitem__(self, steps: slice | Integers) -> "Scene":
        return Scene(self.poses[steps], self.labels[steps])

    def __len__(self) -> int:
        return len(self.poses)


class StreamGenerator:
    """Draws streams of scenes, each played on a new variation of the episodes."""

    def __init__(self, variations: Variations, random: np.random.Generator) -> None:
        self.variations = variations
        self.random = random

    def stream(self, steps: int) -> Scene:
        """Scenes end to end, as a tracker meets them from a fresh state."""
        episode = self.variations.draw()
        scenes = [self._scene(episode)]
        if self._chance(MIDWAY):
            scenes = [scenes[0][self.random.integers(len(scenes[0])) :]]
            # An unusual start can look like the middle of the task, so no early guess is asked for.
            scenes[0].labels[: round(UNSURE_SHARE * episode.steps)] = np.nan
        elif self._chance(0.3):
            scenes.insert(0, self._transfer(episode.values[-1], scenes[0].poses[0], episode))
        while sum(map(len, scenes)) < steps:
            following = self._scene(self.variations.draw())
            scenes += [self._transfer(scenes[-1].poses[-1], following.poses[0], episode), following]
        whole = _join(scenes)[:steps]
        # Between runs, `remaining` says how long one would take.
        between_runs = np.isnan(whole.labels[:, REMAINING])
        whole.labels[between_runs, REMAINING] = len(self._walk(episode.first, episode.last))
        if not self._chance(0.3):
            return whole
        level = NOISE * self.random.random() * self.variations.scale
        return Scene(
            whole.poses + level * self.random.standard_normal(whole.poses.shape, np.float32), whole.labels
        )

    def _scene(self, episode: Episode) -> Scene:
        lead, tail = (self._wait() * self._chance(0.6) for _ in range(2))
        walk = self._walk(episode.first - lead, episode.last + tail)
        draw = self.random.random()
        if draw < ABANDON:
            return self._abandoned(episode, walk)
        if draw < ABANDON + BACKWARDS:
            return _retraced(episode, walk[::-1])
        return self._performed(episode, walk)

    def _performed(self, episode: Episode, walk: Doubles) -> Scene:
        """Follow a walk, perhaps with pauses or a second try. `remaining` foresees neither."""
        order = np.arange(len(walk))
        progress = episode.share(walk)
        remaining = np.maximum((walk < episode.last).sum() - order, 0)
        working = (walk >= episode.first) & (walk <= episode.last)
        place = np.where(working, _place(progress), np.nan)
        labels = np.column_stack(
            [progress, remaining, working, progress >= FINISHING_PROGRESS, 0 * walk, place]
        )
        if self._chance(RETRY):
            turn = int(self.random.integers(len(walk)))
            again = round(turn - min(self.random.uniform(0.03, 0.25) * len(walk), turn / 2))
            back = np.arange(turn, again, -self.random.integers(1, 3))
            order = np.concatenate([order[:turn], back, order[again:]])
        while self._chance(PAUSE):
            where = self.random.integers(len(order))
            order = np.insert(order, where, np.full(self._wait(), order[where]))
        return Scene(episode.at(walk), labels)[order]

    def _abandoned(self, episode: Episode, walk: Doubles) -> Scene:
        attempt = self._performed(episode, walk)
        attempt = attempt[: (attempt.labels[:, PROGRESS] >= self.random.uniform(0.15, 0.75)).argmax() + 1]
        if self._chance(0.5):
            turn = episode.first + attempt.labels[-1, PROGRESS] * episode.steps
            back = _retraced(episode, self._walk(turn, walk[0], self.random.uniform(0.9, 1.6)))
        else:
            steps = episode.steps * self.random.uniform(0.04, 0.5)
            back = _labelled(self._glide(attempt.poses[-1], attempt.poses[0], steps), LEAVING_ROUTE)
        back.labels[: len(back) // 4, [WORKING, OFF_ROUTE]] = np.nan  # it may yet be a second try
        hesitation = attempt[np.full(self._wait() * self._chance(0.3), -1)]
        return _join([attempt, hesitation, back, back[np.full(self._wait(), -1)]])

    def _transfer(self, start: Floats, end: Floats, episode: Episode) -> Scene:
        """From the end of one scene to the start of the next: in a jump, as recordings are joined, or not."""
        steps = 1 if self._chance(0.5) else episode.steps * self.random.uniform(0.02, 0.25)
        before, after = (self._wait() * self._chance(0.7) for _ in range(2))
        way = np.concatenate([np.tile(start, (before, 1)), self._glide(start, end, steps)])
        return _join([_labelled(way, BETWEEN_SCENES), _labelled(np.tile(end, (after, 1)), WAITING)])

    def _walk(self, start: float, end: float, haste: float = 1.0) -> Doubles:
        """The position at each step, at a pace that changes along the way."""
        pace = haste * np.exp(
            self.random.normal(0, PACE_SPREAD) + self.random.normal(0, WARP_SPREAD, WARPED_PARTS)
        )
        arrivals = np.concatenate([[0], np.cumsum(abs(end - start) / WARPED_PARTS / pace)])
        positions = start + (end - start) / WARPED_PARTS * np.arange(WARPED_PARTS + 1)
        return np.interp(np.arange(int(arrivals[-1]) + 2), arrivals, positions)

    def _glide(self, start: Floats, end: Floats, steps: float) -> Floats:
        share = np.arange(1, math.ceil(steps) + 1, dtype=np.float32)[:, None] / math.ceil(steps)
        eased = share**2 * (3 - 2 * share) if self._chance(0.5) else share
        poses: Floats = start + eased * (end - start)
        return poses

    def _wait(self) -> int:
        return int(self.random.integers(1, LONGEST_WAIT_STEPS + 1))

    def _chance(self, probability: float) -> bool:
        return self.random.random() < probability


def _retraced(episode: Episode, walk: Doubles) -> Scene:
    scene = _labelled(episode.at(walk), LEAVING_ROUTE)
    scene.labels[:, PLACE] = PLACES + _place(episode.share(walk))
    return scene


def _place(progress: Doubles) -> Doubles:
    place: Doubles = np.minimum(np.floor(progress * PLACES), PLACES - 1)
    return place


def _labelled(poses: Floats, labels: tuple[float, ...]) -> Scene:
    return Scene(poses, np.full((len(poses), len(labels)), labels))


def _join(scenes: Sequence[Scene]) -> Scene:
    return Scene(np.concatenate([s.poses for s in scenes]), np.concatenate([s.labels for s in scenes]))
