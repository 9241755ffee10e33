"""What is decided from the data alone: the clock, the period and the first count."""

from collections.abc import Sequence

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.messages import FIRST_UNIX_SECONDS, Clock, Kind
from stepwatch.monitor.clock import LONGEST_BRIDGE_STEPS, SLACK
from stepwatch.recordings.recording import Recording, Run
from stepwatch.values.words import duration

STEPS_PER_EPISODE = 100
MOST_STEPS_IN_A_LIFE, MOST_STEPS = 5000, 400_000  # beyond these, samples are averaged
ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
MUCH_SILENCE = 0.1  # of the recorded time
LOST_SAMPLE_INTERVALS = 1.75  # a lost sample leaves a gap of two, give or take jitter and rounding


def choose_clock(recording: Recording) -> Clock:
    """Whole numbers that mostly go up by one are a count. Any other time is followed as seconds."""
    times = np.concatenate([run.times for run in recording.runs])
    whole = bool(np.all(times == np.round(times))) and times.max() < FIRST_UNIX_SECONDS
    counts = whole and not recording.dated and np.median(intervals_of(recording.runs)) <= 1
    return "counter" if counts else "seconds"


def sample_period(runs: Sequence[Run]) -> float:
    """The usual time between samples. Averaging the ordinary intervals cancels jitter and rounding.

    Lost samples stretch that average. The clock takes up a little of that in its slack; beyond it they are
    left out.
    """
    intervals = intervals_of(runs)
    average, without_losses = _mean_below(2, intervals), _mean_below(LOST_SAMPLE_INTERVALS, intervals)
    return average if average <= (1 + SLACK / 2) * without_losses else without_losses


def grid_period(runs: Sequence[Run]) -> float:
    """The spacing of the times at which samples fall, whether some are lost or several share a time."""
    intervals = intervals_of(runs)
    return _mean_below(LOST_SAMPLE_INTERVALS, intervals[intervals > 0])


def episode_period(durations: Sequence[float], sample_period: float) -> float:
    """A whole number of samples that makes a typical episode about a hundred steps long."""
    return sample_period * max(1, round(float(np.median(durations)) / STEPS_PER_EPISODE / sample_period))


def life_period(samples: Sequence[int], sample_period: float, clock: Clock) -> float:
    """The sample period, or for long histories a round period over which samples are averaged.

    `samples` counts those of each run in which the machine was at work.
    """
    merged = max(float(np.median(samples)) / MOST_STEPS_IN_A_LIFE, sum(samples) / MOST_STEPS)
    if merged <= 1:
        return sample_period
    wanted = max(2 * (1 - SLACK), merged) * sample_period
    decade = 10.0 ** np.floor(np.log10(wanted))
    decimal = [decade * digit for digit in (1, 2, 5, 10)]
    choices = ROUND_SECONDS if clock == "seconds" and 1 <= wanted <= ROUND_SECONDS[-1] else decimal
    return float(next(choice for choice in choices if choice >= wanted))


def first_count(runs: Sequence[Run]) -> float | None:
    """Where the counter of nearly every run begins, if it is 0 or 1: then a larger count means mid-life."""
    firsts = np.array([run.times[0] for run in runs])
    return float(np.median(firsts)) if np.mean((firsts == 0) | (firsts == 1)) >= 0.8 else None


def intervals_of(runs: Sequence[Run]) -> Doubles:
    return np.concatenate([np.diff(run.times) for run in runs])


def time_notices(recording: Recording, kind: Kind, period: float, sample_period: float) -> list[str]:
    """Says where a seconds clock may not be the time that a user has in mind."""
    found = []
    if recording.time_column and not recording.dated and (kind == "wear" or sample_period >= 1):
        found.append(
            f"The plain numbers in {recording.time_column!r} are taken as seconds, here and live. If they "
            "are not, convert them, or count rows with --clock counter."
        )
    intervals = intervals_of(recording.runs)
    longest = period if kind == "wear" and period > sample_period else LONGEST_BRIDGE_STEPS * period
    silent = intervals[intervals > longest].sum() / intervals.sum()
    if silent > MUCH_SILENCE:
        found.append(
            f"{silent:.0%} of the recorded time lies in gaps of over {duration(longest, 'seconds')}. "
            "They count as time switched off, so `remaining` is running time, not calendar time."
        )
    return found


def _mean_below(medians: float, intervals: Doubles) -> float:
    if not intervals.any():
        return 1.0
    usual = np.median(intervals[intervals > 0])
    return float(f"{intervals[intervals < medians * usual].mean():.6g}")
