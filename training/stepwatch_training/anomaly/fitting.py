"""Learns from healthy steps how far each channel goes, and sets the alarm level on held-out stretches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from stepwatch.arrays import Doubles, Flags, Integers
from stepwatch.recordings.recording import Run, part
from stepwatch_training.anomaly.conditions import named_conditions
from stepwatch_training.anomaly.detector import DEVIATIONS_IN_REACH, MEMORIES, Detector, Memory
from stepwatch_training.anomaly.machine import MachineTracker
from stepwatch_training.anomaly.residuals import fill, fit_residuals, wander_of
from stepwatch_training.anomaly.three_sigma import three_sigma_alarms
from stepwatch_training.data.steps import Steps
from stepwatch_training.tracking.input_guard import repeat_limits
from stepwatch_training.tracking.interface import Tracker

HEALTHY_SHARE = 0.4  # of a life that ends in failure
LEARNING_SHARE, MOST_LEARNING_STEPS = 0.4, 200  # of a typical healthy run
FEWEST_LEARNING_STEPS = 3
MOST_RUNS, MOST_STEPS, EXCERPTS = 300, 10_000, 10
FEWEST_RUNS, STRETCHES, SHORTEST_STRETCH = 5, 8, 10  # fewer runs are cut into stretches
FOLDS = 8
REACH_QUANTILE = 0.8  # of the stretches, so that a few with a fault in them do not widen it
EITHER_WAY = 0.6  # what a channel does in one direction, it may partly do in the other
LEEWAY_POWER = 1.5  # a channel that wanders, or comes in bursts, will go further than the record shows
BURST_QUANTILE, PLAIN_MOVE, MOST_BURSTY = 0.95, 1.2, 4
# The level lies a tenth above nine stretches in ten, within these multiples of the median stretch's peak.
LEVEL_QUANTILE, MARGIN, LOWEST_LEVEL, HIGHEST_LEVEL = 0.9, 1.1, 1.7, 2.4
FEW_RUNS_MARGIN = 1.25  # stretches of a few runs show neither a whole run, nor how units differ


@dataclass(frozen=True)
class Stretch:
    """A part of a healthy run, after its first stretch, as the detector saw it."""

    unit: str
    memory: Memory  # each (steps, channels)
    peak: float = 0.0  # its highest `anomaly`, from a detector that was fitted without it
    three_sigma: bool = False  # whether the plain rule alarmed in it

    @property
    def steps(self) -> int:
        return len(self.memory.seen)


@dataclass(frozen=True)
class DetectorFit:
    detector: Detector
    stretches: Sequence[Stretch]
    unscored: Sequence[int]  # the conditions that are known to be such


def healthy_parts(runs: Sequence[Run]) -> list[Run]:
    """With no failure on record, everything. Otherwise what surely lies early in a life."""
    lives = [len(run.times) for run in runs if run.finished]
    if not lives:
        return list(runs)
    lengths = [len(run.times) if run.finished else max(len(run.times), np.median(lives)) for run in runs]
    return [part(run, 0, max(6, int(HEALTHY_SHARE * n))) for run, n in zip(runs, lengths, strict=True)]


def fit_detector(
    runs: Sequence[Run],
    channels: Sequence[str],
    conditions: Sequence[str] | None,
    random: np.random.Generator,
) -> DetectorFit:
    """`conditions` are the user's. Without them they are known by their names, and by what they explain."""
    runs = healthy_parts(runs)
    runs = [_excerpts(run) for run in runs[:: 1 + len(runs) // MOST_RUNS]]
    steps = Steps(runs)
    learning = int(
        np.clip(LEARNING_SHARE * np.median(steps.lengths), FEWEST_LEARNING_STEPS, MOST_LEARNING_STEPS)
    )
    named = named_conditions(channels) if conditions is None else list(map(list(channels).index, conditions))
    detector = fit_residuals(steps, named, conditions is None, learning, random)
    memories = followed(detector, steps)
    stretches = [
        Stretch(run.unit, Memory(*(field[rows] for field in memory)))
        for run, memory in zip(runs, memories, strict=True)
        for rows in _cuts(memory, learning, len(runs))
    ]
    scored = ~np.isin(np.arange(len(channels)), named)
    if stretches:
        wander = wander_of([memory.fast.double().numpy() for memory in memories])
        leeway = (wander * _burstiness(stretches)) ** LEEWAY_POWER
        stretches = _calibrate(detector, stretches, scored, leeway, cut=len(runs) < FEWEST_RUNS)
    return DetectorFit(detector, stretches, named)


def machine_tracker(fit: DetectorFit, life: Tracker | None, steps: Steps) -> MachineTracker:
    """The graph's module, with the guard's limits learned from all `steps`."""
    machine = MachineTracker(fit.detector, life)
    gain, usual = repeat_limits(steps)
    sizes = np.abs(np.where(np.isfinite(steps.values), steps.values, 0))
    largest = np.quantile(sizes, 0.99, axis=0)
    fill(
        machine,
        stuck_gain=gain,
        stuck_from=gain * (usual + 0.5),
        largest=np.where(largest > 0, largest, np.inf),
    )
    return machine


@torch.no_grad()
def followed(detector: Detector, steps: Steps) -> list[Memory]:
    """The detector's memory at every step of each run."""
    values, memory = torch.from_numpy(steps.values), Memory(*torch.zeros(len(Memory._fields), 1, 1))
    memory = Memory(*(field.expand(len(steps.lengths), detector.channels) for field in memory))
    history, never = torch.zeros(len(Memory._fields), *values.shape), torch.tensor(False)
    for position in range(steps.lengths.max()):
        rows = torch.from_numpy(steps.starts + np.minimum(position, steps.lengths - 1))
        memory, _ = detector.follow(values[rows], never, never, memory)
        going = torch.from_numpy(position < steps.lengths)
        history[:, rows[going]] = torch.stack(memory)[:, going]
    return [Memory(*run) for run in history.split(steps.lengths.tolist(), dim=1)]


def _excerpts(run: Run) -> Run:
    """Of a very long run, pieces from all along it, so that every season is among them."""
    if len(run.times) <= MOST_STEPS:
        return run
    length = MOST_STEPS // EXCERPTS
    kept = (np.linspace(0, len(run.times) - length, EXCERPTS, dtype=int)[:, None] + np.arange(length)).ravel()
    return replace(run, times=run.times[kept], values=run.values[kept], rows=run.rows[kept])


def _cuts(memory: Memory, learning: int, runs: int) -> list[Integers]:
    known = np.flatnonzero(memory.seen.amax(dim=1) > learning)
    wanted = 1 if runs >= FEWEST_RUNS else -(-STRETCHES // runs)
    return np.array_split(known, np.clip(len(known) // SHORTEST_STRETCH, 1, wanted)) if len(known) else []


def _burstiness(stretches: Sequence[Stretch]) -> Doubles:
    """How much larger than plain noise each channel's largest moves are, in the wilder stretches."""
    moves = [s.memory.fast.diff(dim=0, prepend=s.memory.fast[:1]).abs().numpy() for s in stretches]
    largest = np.quantile([np.quantile(each, 0.99, axis=0) for each in moves], BURST_QUANTILE, axis=0)
    ratio: Doubles = (largest / PLAIN_MOVE).clip(1, MOST_BURSTY)
    return ratio


def _calibrate(
    detector: Detector, stretches: list[Stretch], scored: Flags, leeway: Doubles, cut: bool
) -> list[Stretch]:
    moves = [
        (torch.stack([s.memory.fast, s.memory.slow], dim=1) - s.memory.level[:, None]).numpy()
        for s in stretches
    ]
    reaches = np.array([(moved.max(axis=0), -moved.min(axis=0)) for moved in moves])
    fill(detector, usual_variance=np.median([s.memory.variance[-1] for s in stretches], axis=0))
    folds = np.arange(len(stretches)) % FOLDS
    peaks = np.zeros((len(stretches), len(MEMORIES)))
    for fold in np.unique(folds):
        _set_reach(detector, reaches[(folds != fold) | (len(folds) == 1)], leeway)
        for index in np.flatnonzero(folds == fold):
            departures = detector.departures(stretches[index].memory).double().numpy()
            peaks[index] = (departures**4 @ scored).max(axis=0) ** 0.25
    _set_reach(detector, reaches, leeway)

    typical = np.maximum(np.median(peaks, axis=0), 1)  # 1 is the reach of noise alone
    highest = (peaks / typical).max(axis=1)
    middle = max(float(np.median(highest)), 1)
    if cut:
        middle = max(middle, float(np.quantile(highest, 0.75))) * FEW_RUNS_MARGIN
    level = np.clip(
        MARGIN * np.quantile(highest, LEVEL_QUANTILE), LOWEST_LEVEL * middle, HIGHEST_LEVEL * middle
    )
    fill(detector, weights=scored / (typical[:, None] * level) ** 4)
    plain = _three_sigma(stretches, folds, scored)
    return [
        replace(stretch, peak=float(peak / level), three_sigma=alarmed)
        for stretch, peak, alarmed in zip(stretches, highest, plain, strict=True)
    ]


def _set_reach(detector: Detector, reaches: Doubles, leeway: Doubles) -> None:
    """From the furthest that each stretch went (stretches, up and down, averages, channels)."""
    reach = np.quantile(reaches, REACH_QUANTILE, axis=0)
    noise = np.sqrt(1 / (2 * np.array(MEMORIES) - 1) + 1 / detector.learning)[:, None]
    noise = np.where(detector.is_condition.numpy(), 1, noise)  # a condition may stay anywhere in its range
    reach = np.maximum(np.maximum(reach, EITHER_WAY * reach[::-1]), DEVIATIONS_IN_REACH * noise)
    up, down = np.square(reach * leeway)
    fill(detector, up=up, down=down)


def _three_sigma(stretches: Sequence[Stretch], folds: Integers, scored: Flags) -> list[bool]:
    """Whether some residual broke the plain rule, with its limits from the other stretches."""
    residuals, alarmed = [s.memory.last.numpy()[:, scored] for s in stretches], [False] * len(stretches)
    for fold in np.unique(folds):
        others = np.vstack([r for r, at in zip(residuals, folds, strict=True) if at != fold] or residuals)
        for index in np.flatnonzero(folds == fold):
            alarmed[index] = bool(three_sigma_alarms(residuals[index], others).any())
    return alarmed
