"""What is decided from the data alone: the kind, the clock, the period and the first count."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.messages import FIRST_UNIX_SECONDS, Clock, Kind
from stepwatch.recordings.recording import Recording, Run

STEPS_PER_EPISODE = 100
LONGEST_EPISODE_SECONDS = 3600
SMOOTH = 0.85  # correlation from one hundredth of a run to the next
WINDING = 0.6  # net travel over total travel
STRETCHES = 10


def choose_kind(recording: Recording) -> Kind:
    """A robot moves smoothly, there and back, within the hour. Wear is a slow drift under noise."""
    runs = recording.runs
    if recording.source == "lerobot":
        return "task"
    if not all(run.finished for run in runs):
        return "wear"
    if (
        recording.dated
        and np.median([run.times[-1] - run.times[0] for run in runs]) > LONGEST_EPISODE_SECONDS
    ):
        return "wear"
    smoothness, straightness = np.median([_character(run) for run in runs[:50]], axis=0)
    return "task" if smoothness > SMOOTH and straightness < WINDING else "wear"


def _character(run: Run) -> tuple[float, float]:
    values = run.values[:: max(1, len(run.values) // STEPS_PER_EPISODE)].astype(np.float64)
    moving = [column[np.isfinite(column)] for column in values.T]
    moving = [column for column in moving if len(column) > 2 and column.std() > 0]
    if not moving:
        return 0.0, 1.0
    smoothness = np.array([1 - np.mean(np.diff(column) ** 2) / (2 * column.var()) for column in moving])
    # Noise winds too, so the route is that of the smoother channels, averaged over stretches of the run.
    smoother = [
        column for column, own in zip(moving, smoothness, strict=True) if own >= np.median(smoothness)
    ]
    routes = [[part.mean() for part in np.array_split(c, min(len(c), STRETCHES))] for c in smoother]
    straightness = [abs(route[-1] - route[0]) / max(np.abs(np.diff(route)).sum(), 1e-30) for route in routes]
    return float(np.quantile(smoothness, 0.7)), float(np.median(straightness))


def choose_clock(recording: Recording) -> Clock:
    """Whole numbers that mostly go up by one are a count. Any other time is followed as seconds."""
    times = np.concatenate([run.times for run in recording.runs])
    whole = bool(np.all(times == np.round(times))) and times.max() < FIRST_UNIX_SECONDS
    counts = whole and not recording.dated and np.median(_intervals(recording.runs)) <= 1
    return "counter" if counts else "seconds"


def sample_period(runs: Sequence[Run]) -> float:
    """The usual time between samples. Averaging the ordinary intervals cancels jitter and rounding."""
    intervals = _intervals(runs)
    if not intervals.any():
        return 1.0
    usual = np.median(intervals[intervals > 0])
    return float(f"{intervals[intervals < 2 * usual].mean():.6g}")


def episode_period(durations: Sequence[float], sample_period: float) -> float:
    """A whole number of samples that makes a typical episode about a hundred steps long."""
    return sample_period * max(1, round(float(np.median(durations)) / STEPS_PER_EPISODE / sample_period))


def first_count(runs: Sequence[Run]) -> float | None:
    """Where the counter of nearly every run begins, if it is 0 or 1: then a larger count means mid-life."""
    firsts = np.array([run.times[0] for run in runs])
    return float(np.median(firsts)) if np.mean((firsts == 0) | (firsts == 1)) >= 0.8 else None


def _intervals(runs: Sequence[Run]) -> Doubles:
    return np.concatenate([np.diff(run.times) for run in runs])
