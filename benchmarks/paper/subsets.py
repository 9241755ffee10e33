"""A subset of C-MAPSS, with a fifth of its training engines held out."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import savgol_filter

from stepwatch.arrays import Doubles, Integers
from stepwatch.recordings import Recording, Run, read_recording
from stepwatch_training.data.channel_selection import only_channels
from stepwatch_training.data.dataset import Dataset, TrainingOptions, prepare
from stepwatch_training.data.folds import hold_out
from stepwatch_training.data.steps import Steps
from stepwatch_training.wear.truth import read_truth

SETTINGS = 3  # the first channels say how the engine is being flown
TREND_CYCLES = 19  # the shortest test run


@dataclass(frozen=True)
class Part:
    steps: Steps
    left: Doubles  # cycles to failure at each step, not capped
    condition: Integers  # the true one at each step: for scoring, never for training


@dataclass(frozen=True)
class Subset:
    dataset: Dataset
    test: Recording  # with the material's channels
    truth: Path
    parts: dict[str, Part]  # training, validation and test


@cache
def load(data: Path, name: str, noise: float = 1) -> Subset:
    """With the sensors' noise multiplied by `noise`."""
    whole, cut = (read_recording(data / "cmapss" / f"{part}_{name}.txt.gz") for part in ("train", "test"))
    if noise != 1:
        whole, cut = with_noise(whole, noise), with_noise(cut, noise)
    training, validation = hold_out(whole.runs, np.random.default_rng(0))
    dataset = prepare(replace(whole, runs=tuple(training)), TrainingOptions())
    validation = only_channels(replace(whole, runs=tuple(validation)), dataset.spec.channels).runs
    test, truth = only_channels(cut, dataset.spec.channels), data / "cmapss" / f"RUL_{name}.txt.gz"
    parts = {
        "training": _part(dataset.training, whole, {}),
        "validation": _part(validation, whole, {}),
        "test": _part(test.runs, cut, read_truth(truth, [run.unit for run in test.runs], dataset.spec)),
    }
    return Subset(dataset, test, truth, parts)


def with_noise(recording: Recording, factor: float) -> Recording:
    """Noise is what is left of a sensor once its condition's mean and its run's local trend are removed."""
    steps = Steps(recording.runs)
    sensors, condition = steps.values[:, SETTINGS:].astype(np.float64), _conditions(steps.values)
    level, spread = np.empty_like(sensors), np.empty_like(sensors)
    for rows in (condition == value for value in np.unique(condition)):
        level[rows], spread[rows] = sensors[rows].mean(axis=0), sensors[rows].std(axis=0) + 1e-9
    lives = np.split((sensors - level) / spread, steps.starts[1:])
    noise = np.concatenate([life - savgol_filter(life, TREND_CYCLES, 1, axis=0) for life in lives]) * spread
    steps.values[:, SETTINGS:] += (factor - 1) * noise
    runs = zip(recording.runs, np.split(steps.values, steps.starts[1:]), strict=True)
    return replace(recording, runs=tuple(replace(run, values=values) for run, values in runs))


def _conditions(values) -> Integers:
    """Each of the six has an altitude of its own."""
    return values[:, 0].round().astype(int)


def _part(runs: list[Run], recorded: Recording, left_at_end: dict[str, float]) -> Part:
    of_unit = {run.unit: run for run in recorded.runs}
    left = [np.arange(len(run.times))[::-1] + left_at_end.get(run.unit, 0.0) for run in runs]
    conditions = [_conditions(of_unit[run.unit].values) for run in runs]
    return Part(Steps(runs), np.concatenate(left), np.concatenate(conditions))
