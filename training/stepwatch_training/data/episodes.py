"""Tell motion from noise, and find where in a recording the task begins and ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Flags, Floats
from stepwatch.recordings.recording import Run, part

IDLE_SHARE = 0.05  # of an episode's largest excursion: any nearer to its first or last pose is idle
BYSTANDER_MOTION = 0.2  # a joint's standard deviation within an episode, as a share of that over all
CALM_SHARE = 0.15  # of all steps: the slowest ones, which show the sensors' noise
DEADBAND_SPREADS = 0.04  # the least movement of a joint that counts, in its standard deviations
DEADBAND_NOISES = 2.0  # and in multiples of the change that 95% of calm steps stay under


@dataclass(frozen=True)
class Episode:
    """One demonstration at the model's period, with its idle ends."""

    unit: str
    values: Floats  # (steps, channels), without gaps
    first: float  # the step at which the motion begins; it may fall between two
    last: float

    @property
    def steps(self) -> float:
        return self.last - self.first

    @property
    def motion(self) -> Floats:
        return self.values[int(self.first) : int(self.last) + 1]

    def at(self, positions: Doubles) -> Floats:
        """The poses at steps that need not be whole."""
        positions = np.clip(positions, 0, len(self.values) - 1)
        before = np.minimum(positions.astype(int), len(self.values) - 2)
        share = (positions - before).astype(np.float32)[:, None]
        poses: Floats = (1 - share) * self.values[before] + share * self.values[before + 1]
        return poses

    def share(self, positions: Doubles) -> Doubles:
        """How much of the motion is done at those steps."""
        return np.clip((positions - self.first) / self.steps, 0, 1)

    def evenly(self, count: int) -> Floats:
        """The poses at evenly spaced shares of the motion."""
        return self.at(np.linspace(self.first, self.last, count))


def trim(runs: Sequence[Run]) -> list[Run]:
    """Each run without its idle ends."""
    spans = _active_spans([without_gaps(run.values) for run in runs]) if runs else []
    return [part(run, first, last + 1) for run, (first, last) in zip(runs, spans, strict=True)]


def episodes_of(runs: Sequence[Run]) -> list[Episode]:
    """The finished ones among runs in steps."""
    runs = [run for run in runs if run.finished and len(run.times) > 1]
    values = [without_gaps(run.values) for run in runs]
    spans = _active_spans(values) if runs else []
    return [Episode(run.unit, poses, *span) for run, poses, span in zip(runs, values, spans, strict=True)]


def without_gaps(values: Floats) -> Floats:
    filled, steps = np.zeros_like(values), np.arange(len(values))
    for channel, known in enumerate(np.isfinite(values).T):
        if known.any():
            filled[:, channel] = np.interp(steps, steps[known], values[known, channel])
    return filled


def spread(runs: Sequence[Floats]) -> Floats:
    """Each channel's standard deviation, or 1 where it is constant."""
    deviation = np.nanstd(np.concatenate(runs), axis=0, dtype=np.float64)
    return np.where(deviation > 0, deviation, 1).astype(np.float32)


def moving_channels(runs: Sequence[Floats]) -> Flags:
    """Leave out joints that only flicker: standardised, their noise would pass for the largest motion."""
    changes = np.mean(np.concatenate([np.diff(run, axis=0) for run in runs]) ** 2, axis=0)
    moving: Flags = changes < spread(runs) ** 2 / 2  # a correlation over 0.75 from one sample to the next
    return moving if moving.any() else ~moving


def bystanders(episodes: Sequence[Episode]) -> Flags:
    """Joints that in most episodes only hold a pose, such as those of a humanoid's other arm."""
    within = np.median([episode.motion.std(axis=0) for episode in episodes], axis=0)
    holding: Flags = within < BYSTANDER_MOTION * spread([episode.values for episode in episodes])
    return holding & ~holding.all()


def _active_spans(runs: Sequence[Floats]) -> list[tuple[int, int]]:
    """The first and last sample of each run's motion. A run in which nothing moves is kept whole."""
    weights = moving_channels(runs) / spread(runs)
    return [_span(np.asarray(run * weights, np.float32)) for run in runs]


def _span(poses: Floats) -> tuple[int, int]:
    first, last = _idle_samples(poses), len(poses) - 1 - _idle_samples(poses[::-1])
    return (first, last) if first < last else (0, len(poses) - 1)


def _idle_samples(poses: Floats) -> int:
    distance = np.linalg.norm(poses - poses[0], axis=1)
    return int((distance > IDLE_SHARE * distance.max()).argmax())


def deadband(runs: Sequence[Floats]) -> Floats:
    """How far each channel must move before the arm counts as moving."""
    scale = spread(runs)
    changes = np.abs(np.concatenate([np.diff(run, axis=0) for run in runs]))
    speed = np.linalg.norm(changes * moving_channels(runs) / scale, axis=1)
    # Judged by the neighbours: a step's own speed would pick those whose noise happened to be small.
    around = np.convolve(speed, [1, 1, 0, 1, 1], mode="same")
    noise = np.quantile(changes[around <= np.quantile(around, CALM_SHARE)], 0.95, axis=0)
    band = np.maximum(DEADBAND_SPREADS * scale, DEADBAND_NOISES * noise)
    return np.where(moving_channels(runs), band, 1e3 * scale).astype(np.float32)
