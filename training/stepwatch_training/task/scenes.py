"""Training streams: episodes at any pace, with the pauses, second tries and give-ups of a working day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch_training.task.variations import Variation, Variations

# The columns of a stream's labels, of which NaN leaves one open, and what the arm may be doing.
DOING, PLACE, PROGRESS, REMAINING, PACE, SKIPPED, LENGTH = range(7)
ADVANCING, RETREATING, WAITING, LEAVING, DONE = range(5)

LONGEST_WAIT_STEPS = 14  # the tracker holds its state before then, so a longer wait would teach nothing
LONGEST_PAUSE_STEPS = 30  # so that most pauses in mid-task reach that hold
PACE_SPREAD, WARP_SPREAD = 0.33, 0.08  # of the logarithm of the speed: over a scene, and from part to part
WARPED_PARTS = 8
UNSURE_SHARE = 0.12  # of a run
NOISE = 0.008  # the most that is added to a stream, in standard deviations
SKIPPED_SHARES = (0.14, 0.35)  # of a run
SHORTCUT_SHARES = (0.05, 0.4)  # of the time that the skipped stretch would have taken

# The chance of each turn of events:
IDLE_CHANCES = (0.55, 0.15, 0.3)  # of no wait, a short one and a full one, before a run and after it
HOMING, SKIP = 0.1, 0.12
ABANDON, BACKWARDS, PAUSE, RETRY, MIDWAY, OWN_PACE = 0.18, 0.08, 0.35, 0.08, 0.07, 0.2


@dataclass(frozen=True)
class Scene:
    poses: Floats  # (steps, channels)
    labels: Doubles  # (steps, 7)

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
        elif self._chance(HOMING):
            left = self.random.uniform(0, UNSURE_SHARE) * episode.steps  # of the run before, once completed
            tail = episode.at(self._walk(episode.last - left, episode.last))
            scenes[:0] = _labelled(tail, WAITING), self._transfer(tail[-1], scenes[0].poses[0], episode)
        while sum(map(len, scenes)) < steps:
            following = self._scene(self.variations.draw())
            scenes += [self._transfer(scenes[-1].poses[-1], following.poses[0], episode), following]
        whole = _join(scenes)[:steps]
        # Between runs, `remaining` says how long one would take.
        whole.labels[whole.labels[:, DOING] == WAITING, REMAINING] = len(self._walk(0, episode.steps))
        if not self._chance(0.3):
            return whole
        level = NOISE * self.random.random() * self.variations.scale
        return Scene(
            whole.poses + level * self.random.standard_normal(whole.poses.shape, np.float32), whole.labels
        )

    def _scene(self, episode: Variation) -> Scene:
        lead, tail = self.random.choice([0, self._wait(), LONGEST_WAIT_STEPS], 2, p=IDLE_CHANCES)
        walk = self._walk(episode.first - lead, episode.last + tail)
        draw = self.random.random()
        if draw < ABANDON:
            return self._abandoned(episode, walk)
        if draw < ABANDON + BACKWARDS:
            return _retraced(episode, walk[::-1])
        if draw < ABANDON + BACKWARDS + SKIP:
            return self._cut_short(self._performed(episode, walk))
        return self._performed(episode, walk)

    def _cut_short(self, whole: Scene) -> Scene:
        """Leave out a stretch, and go straight across."""
        share = self.random.uniform(*SKIPPED_SHARES)
        start = self.random.uniform(0.05, 0.92 - share)
        leave, rejoin = ((whole.labels[:, PROGRESS] >= at).argmax() for at in (start, start + share))
        steps = 1 + (rejoin - leave) * self.random.uniform(*SHORTCUT_SHARES)
        across = _labelled(self._glide(whole.poses[leave], whole.poses[rejoin], steps), np.nan)
        whole.labels[rejoin:, SKIPPED] = np.nan
        whole.labels[rejoin : rejoin + round(UNSURE_SHARE * len(whole)), SKIPPED] = 1
        return _join([whole[: leave + 1], across, whole[rejoin + 1 :]])

    def _performed(self, episode: Variation, walk: Doubles) -> Scene:
        """Follow a walk, perhaps with pauses or a second try. The remaining steps foresee neither."""
        order = np.arange(len(walk))
        doing = np.where(walk < episode.first, WAITING, np.where(walk > episode.last, DONE, ADVANCING))
        remaining = np.maximum((walk < episode.last).sum() - order, 0)
        labels = np.full((len(walk), LENGTH + 1), 0.0)
        labels[:, :PACE] = np.column_stack([doing, episode.place(walk), episode.share(walk), remaining])
        labels[:, LENGTH] = len(walk)
        if self._chance(RETRY):
            turn = int(self.random.integers(len(walk)))
            again = round(turn - min(self.random.uniform(0.03, 0.25) * len(walk), turn / 2))
            back = np.arange(turn, again, -self.random.integers(1, 3))
            order = np.concatenate([order[:turn], back, order[again:]])
        while self._chance(PAUSE):
            where = self.random.integers(len(order))
            order = np.insert(
                order, where, np.full(self.random.integers(1, LONGEST_PAUSE_STEPS + 1), order[where])
            )
        scene = Scene(episode.at(walk), labels)[order]
        scene.labels[:, PACE] = np.diff(walk[order], prepend=np.nan) / episode.steps
        return scene

    def _abandoned(self, episode: Variation, walk: Doubles) -> Scene:
        attempt = self._performed(episode, walk)
        attempt = attempt[: (attempt.labels[:, PROGRESS] >= self.random.uniform(0.15, 0.75)).argmax() + 1]
        if self._chance(0.5):
            turn = episode.first + attempt.labels[-1, PROGRESS] * episode.steps
            back = _retraced(episode, self._walk(turn, walk[0], self.random.uniform(1, 1.5)))
        else:
            steps = episode.steps * self.random.uniform(0.04, 0.5)
            back = _labelled(self._glide(attempt.poses[-1], attempt.poses[0], steps), LEAVING)
        back.labels[: round(UNSURE_SHARE * len(back))] = np.nan  # it may yet be a second try
        hesitation = attempt[np.full(self._wait() * self._chance(0.3), -1)]
        return _join([attempt, hesitation, back, back[np.full(self._wait(), -1)]])

    def _transfer(self, start: Floats, end: Floats, episode: Variation) -> Scene:
        """From the end of one scene to the start of the next: in a jump, as recordings are joined, or not."""
        steps = 1 if self._chance(0.5) else episode.steps * self.random.uniform(0.02, 0.25)
        before, after = (self._wait() * self._chance(0.5) for _ in range(2))
        way = [self._glide(start, end, steps), np.tile(end, (after, 1))]
        arriving = _labelled(np.concatenate(way), WAITING)
        return _join([_labelled(np.tile(start, (before, 1)), np.nan), arriving])

    def _walk(self, start: float, end: float, haste: float = 1.0) -> Doubles:
        """The position at each step, at a pace that may change along the way."""
        warp = self.random.normal(0, PACE_SPREAD) + self.random.normal(0, WARP_SPREAD, WARPED_PARTS)
        pace = haste * np.exp(warp * (not self._chance(OWN_PACE)))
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


def _retraced(episode: Variation, walk: Doubles) -> Scene:
    scene = _labelled(episode.at(walk), RETREATING)
    scene.labels[:, PLACE] = episode.place(walk)
    return scene


def _labelled(poses: Floats, doing: float) -> Scene:
    return Scene(poses, np.full((len(poses), LENGTH + 1), (doing, *[np.nan] * LENGTH)))


def _join(scenes: Sequence[Scene]) -> Scene:
    return Scene(np.concatenate([s.poses for s in scenes]), np.concatenate([s.labels for s in scenes]))
