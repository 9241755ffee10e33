"""Tells a robot's task from a machine's wear by how the channels move."""

import numpy as np

from stepwatch.arrays import Doubles, Flags
from stepwatch.messages import Kind
from stepwatch.recordings.recording import Recording, Run
from stepwatch_training.data.episodes import trim
from stepwatch_training.data.timebase import STEPS_PER_EPISODE, sample_period

MOST_RUNS = 50
LONGEST_EPISODE_SECONDS = 3600
CONTROL_PERIOD_SECONDS = 0.25  # a robot's joints are read at least this often
SMOOTH = 0.85  # correlation from one hundredth of a run to the next
WINDING = 0.6  # net travel over total travel
SETTLING = 0.7  # the speed at the end, as a share of the greatest
ALIKE = 0.3  # correlation between the routes that a channel takes in two runs
STRETCHES = 10
FEWEST_JOBS, LONGEST_JOB_SECONDS = 10, 300  # of a robot that is sampled too slowly to look smooth
TINY = 1e-30


def choose_kind(recording: Recording) -> Kind:
    """A robot moves smoothly, within the hour, and turns back or slows to a stop. Wear drifts under noise."""
    if recording.source in ("lerobot", "bag"):
        return "task"
    runs = [run for run in recording.runs if run.finished]
    slow = recording.dated and np.median([np.ptp(run.times) for run in runs]) > LONGEST_EPISODE_SECONDS
    brisk = sample_period(runs) <= CONTROL_PERIOD_SECONDS
    if slow or (len(runs) < len(recording.runs) and not brisk):
        return "wear"
    each = [_smoothness_and_route(run) for run in trim(runs[:MOST_RUNS])]
    smoothness, routes = (np.array(parts) for parts in zip(*each, strict=True))
    # Noise winds too, and so does the weather. What counts is a smooth route that the runs have in common.
    moving = np.ptp(routes, axis=2) > 0
    if not moving.any() or np.quantile(smoothness[moving], 0.7) <= SMOOTH:
        return "task" if _repeats_a_job(runs, routes) else "wear"
    telling = routes[moving & (smoothness >= np.median(smoothness[moving])) & (brisk | _shared(routes))]
    if not len(telling):
        return "wear"
    speeds = np.abs(np.diff(telling))
    winds = np.median(np.abs(telling[:, -1] - telling[:, 0]) / speeds.sum(axis=1)) < WINDING
    settles = np.median(speeds[:, -1] / speeds.max(axis=1)) < SETTLING
    return "task" if winds or (brisk and settles) else "wear"


def _repeats_a_job(runs: list[Run], routes: Doubles) -> bool:
    """Many short runs, timed in fractions of a second, in which most channels wind along a common route."""
    timed = any((run.times % 1).any() for run in runs)
    short = np.median([np.ptp(run.times) for run in runs]) <= LONGEST_JOB_SECONDS
    common = routes.mean(axis=0)
    winds = np.abs(common[:, -1] - common[:, 0]) < WINDING / 2 * np.abs(np.diff(common)).sum(axis=1)
    return bool(len(runs) >= FEWEST_JOBS and timed and short and np.mean(winds & _shared(routes)) >= 0.5)


def _smoothness_and_route(run: Run) -> tuple[Doubles, Doubles]:
    """How smooth each channel is, and its route: its mean over each stretch of the run."""
    values = run.values[:: max(1, len(run.values) // STEPS_PER_EPISODE)].astype(np.float64)
    smoothness, routes = np.zeros(values.shape[1]), np.zeros((values.shape[1], STRETCHES))
    for channel, column in enumerate(values.T):
        known = column[np.isfinite(column)]
        if len(known) > 2 and np.ptp(known) > 0:
            smoothness[channel] = 1 - np.mean(np.diff(known) ** 2) / (2 * known.var())
            routes[channel] = np.repeat(known, STRETCHES).reshape(STRETCHES, -1).mean(axis=1)
    return smoothness, routes


def _shared(routes: Doubles) -> Flags:
    """The channels whose `routes` (runs, channels, stretches) are alike. A lone run cannot show otherwise."""
    runs, shapes = len(routes), routes - routes.mean(axis=2, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True).clip(min=TINY)
    over_pairs = np.square(shapes.sum(axis=0)).sum(axis=1) - np.square(shapes).sum(axis=(0, 2))
    alike: Flags = (over_pairs > ALIKE * runs * (runs - 1)) | (runs == 1)
    return alike
