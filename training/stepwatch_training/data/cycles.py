"""Cuts a recording of many cycles of a robot's job into episodes, at the rests between them.

A robot also pauses within its job. So several sets of rests are tried: those of some least length, at one
pose or at any. The set wins between whose rests the robot does the same thing each time.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stepwatch.arrays import Doubles, Flags, Floats, Integers
from stepwatch.recordings.names import listed
from stepwatch.recordings.recording import Recording, Run, part
from stepwatch.values.words import count, duration
from stepwatch_training.data.episodes import moving_channels, spread, without_gaps
from stepwatch_training.data.kind_detection import CONTROL_PERIOD_SECONDS, TINY, choose_kind
from stepwatch_training.data.timebase import sample_period

log = logging.getLogger(__name__)

FEWEST_CYCLES = 3  # in a typical run: a job may well have two parts that look alike
FEW_RUNS = 4  # more may be the lives of a fleet, even if they are logged at a robot's rate
BLINK_SECONDS, FEWEST_BLINK_SAMPLES = 0.1, 2  # speed is measured between means over so long
FEWEST_BLINKS = 8  # in a run that could hold cycles
STILL = 0.07  # of the usual top speed
TOP = 0.98  # the quantile that counts as the top speed
SAME_POSES = (0.25, 0.5, 1)  # distances, as shares of how far the poses spread
MOST_POSES = 4
LONGER = 1.4  # each length of rest that is tried, over the one before
TWITCH = 0.2  # of the typical cycle's reach: less is part of a rest
ROUTE_POINTS, SAMPLES_A_POINT = 12, 8
ALIKE, NEARLY_AS_ALIKE = 0.35, 0.92  # the correlation between cycles; and a share of the best that was found
MARGIN = 0.1  # of a typical cycle: so much of each rest stays with the episode


@dataclass(frozen=True)
class Cuts:
    spans: Integers  # (cycles, 2): the first and last sample of each motion
    likeness: float
    resting: float  # how much the chosen rests look like those between cycles


def as_episodes(recording: Recording, known_task: bool, typical: float | None = None) -> Recording:
    """Each cycle as a unit of its own, if the runs are many cycles each; else the recording as it is.

    `typical` is how long a model knows an episode to take.
    """
    runs = recording.runs
    if recording.source in ("lerobot", "cmapss"):
        return recording
    period = sample_period(runs)
    timed = recording.dated or period < 1
    if not known_task and recording.source != "bag":
        brisk = period <= CONTROL_PERIOD_SECONDS and all(run.finished for run in runs)
        if not brisk or (len(runs) > FEW_RUNS and choose_kind(recording) == "wear"):
            return recording
    blink = max(FEWEST_BLINK_SAMPLES, round(BLINK_SECONDS / period) if timed else 0)
    if max(len(run.times) for run in runs) < FEWEST_BLINKS * blink:
        return recording
    values = [without_gaps(run.values) for run in runs]
    weights = (moving_channels(values) / spread(values)).astype(np.float32)
    cycles = [_cycles(run.times, own * weights, blink) for run, own in zip(runs, values, strict=True)]
    sizes = np.repeat([max(1, len(spans)) for spans in cycles], [len(run.times) for run in runs])
    if np.median(sizes) < (2 if typical else FEWEST_CYCLES):
        return recording
    lengths = np.concatenate([np.diff(run.times[spans]) for run, spans in zip(runs, cycles, strict=True)])
    whole = np.median([np.ptp(run.times) for run in runs])
    if typical and abs(np.log(whole / typical)) < abs(np.log(np.median(lengths) / typical)):
        return recording
    episodes = [episode for run, spans in zip(runs, cycles, strict=True) for episode in _episodes(run, spans)]
    cut = replace(recording, runs=tuple(episodes))
    if not known_task and choose_kind(cut) != "task":
        log.info("The recording looks like %d cycles of one job. If it is, add --kind task.", len(episodes))
        return recording
    log.info(
        "Cut %s at the rests into %s of about %s: %s.%s",
        count(len(runs), "recording"),
        count(len(episodes), "episode"),
        duration(float(np.median(lengths)), "seconds" if timed else "counter"),
        listed((episode.unit for episode in episodes), most=2),
        "" if typical else " If each recording is one episode, add --no-cut.",
    )
    return cut


def _episodes(run: Run, spans: Integers) -> list[Run]:
    if len(spans) < 2:
        return [run]
    margin = round(MARGIN * np.median(np.diff(spans)))
    middles = (spans[:-1, 1] + spans[1:, 0] + 1) // 2
    firsts = np.maximum(spans[:, 0] - margin, [0, *middles])
    stops = np.minimum(spans[:, 1] + 1 + margin, [*middles, len(run.times)])
    gaps = np.flatnonzero(_gaps(run.times)) + 1
    episodes = []
    for number, (first, stop, (start, end)) in enumerate(zip(firsts, stops, spans, strict=True), 1):
        first, stop = gaps[gaps <= start].max(initial=first), gaps[gaps > end].min(initial=stop)
        finished = run.finished or number < len(spans)
        episodes.append(replace(part(run, first, stop), unit=f"{run.unit}-{number}", finished=finished))
    return episodes


def _gaps(times: Doubles) -> Flags:
    """Where the recording was paused: a rest that left no samples."""
    intervals = np.diff(times)
    gaps: Flags = intervals > max(1, 20 * np.median(intervals))
    return gaps


def _cycles(times: Doubles, poses: Floats, blink: int) -> Integers:
    """The first and last sample of each cycle's motion, or none if the run is not made of cycles."""
    none = np.empty((0, 2), np.int64)
    if len(times) < FEWEST_BLINKS * blink:
        return none
    rests = _rests(times, poses, blink)
    tried = {chosen.tobytes(): chosen for chosen in _candidates(times, poses, rests)}
    found = [cuts for chosen in tried.values() if (cuts := _judged(times, poses, rests[chosen]))]
    best = max((cuts.likeness for cuts in found), default=0)
    good = [cuts for cuts in found if cuts.likeness >= max(ALIKE, NEARLY_AS_ALIKE * best)]
    return max(good, key=lambda cuts: cuts.resting).spans if good else none


def _rests(times: Doubles, poses: Floats, blink: int) -> Integers:
    """The first and last sample of each stretch without motion."""
    sums = np.cumsum(np.pad(poses, ((blink + 1, blink), (0, 0)), mode="edge"), axis=0, dtype=np.float64)
    after = sums[2 * blink + 1 :] - sums[blink + 1 : -blink]
    before = sums[blink : -blink - 1] - sums[: -2 * blink - 1]
    speed = np.linalg.norm(after - before, axis=1)
    moving = speed[speed > STILL * speed.max()]  # however long the robot rests
    still = speed <= STILL * (np.quantile(moving, TOP) if len(moving) else 0)
    for gap in np.flatnonzero(_gaps(times)):
        still[max(0, gap - blink) : gap + blink + 2] = True
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    rests: Integers = edges - np.arange(2)
    return rests


def _candidates(times: Doubles, poses: Floats, rests: Integers) -> Iterator[Flags]:
    lengths = np.diff(times[rests])[:, 0]
    for near in _at_one_pose(
        poses[rests.sum(axis=1) // 2], lengths, float(np.linalg.norm(poses.std(axis=0)))
    ):
        least = lengths[lengths > 0].min(initial=np.inf)
        while (chosen := near & (lengths >= least)).any():
            yield chosen
            least *= LONGER


def _at_one_pose(places: Floats, lengths: Doubles, reach: float) -> Iterator[Flags]:
    """All rests, and then those around each of the places at which the robot waits longest."""
    yield np.ones(len(places), np.bool_)
    for share in SAME_POSES:
        left = np.ones(len(places), np.bool_)
        for _ in range(min(MOST_POSES, len(places))):
            near = np.linalg.norm(places - places[np.argmax(lengths * left)], axis=1) <= share * reach
            near |= np.linalg.norm(places - places[near].mean(axis=0), axis=1) <= share * reach
            left &= ~near
            yield near


def _judged(times: Doubles, poses: Floats, rests: Integers) -> Cuts | None:
    last = len(times) - 1
    spans: Integers = np.concatenate([[0], rests.ravel(), [last]]).reshape(-1, 2)
    spans = spans[spans[:, 1] > spans[:, 0]]
    if len(spans) < 2:
        return None
    places = np.linspace(spans[:, 0], spans[:, 1], ROUTE_POINTS * SAMPLES_A_POINT, axis=1).astype(int)
    routes = (
        poses[places].reshape(len(spans), ROUTE_POINTS, SAMPLES_A_POINT, -1).mean(axis=2, dtype=np.float64)
    )
    reaches, lengths = np.linalg.norm(np.ptp(routes, axis=1), axis=1), np.diff(spans)[:, 0]
    real = reaches > TWITCH * np.quantile(reaches, 0.75)
    spans, routes, lengths = spans[real], routes[real], lengths[real]
    if len(spans) < 2:
        return None
    likeness = _likeness(routes)
    # The recording may begin or end in mid-cycle.
    open_ended = (spans[:, 0] == 0) | (spans[:, 1] == last)
    whole = ~open_ended | ((likeness > np.median(likeness) / 2) & (lengths > 0.7 * np.median(lengths)))
    at_the_ends = (rests[0, 0] == 0) + int(rests[-1, 1] == last)
    resting = np.quantile(np.diff(times[rests]), 0.25) * whole.sum() * 2**at_the_ends
    evenness = np.sqrt(np.minimum(lengths / np.median(lengths), np.median(lengths) / lengths))
    return Cuts(spans[whole], float(np.average(likeness * evenness * whole, weights=lengths)), float(resting))


def _likeness(routes: Doubles) -> Doubles:
    """The correlation of each route with the mean of the others, or 0 if it is negative."""
    shapes = (routes - routes.mean(axis=1, keepdims=True)).reshape(len(routes), -1)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True).clip(TINY)
    others = shapes.sum(axis=0) - shapes
    likeness: Doubles = (shapes * others).sum(axis=1) / np.linalg.norm(others, axis=1).clip(TINY)
    return likeness.clip(0)
