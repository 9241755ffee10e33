"""The protocol: which units train and which are scored, and what is done to them first."""

import csv
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from stepwatch.recordings import Layout, Recording, Run, read_recording
from stepwatch.recordings.recording import part
from stepwatch_training.data.dataset import CMAPSS_HORIZON_CYCLES, HORIZON_OF_LIFE

FOLDS = 4
CUT_BETWEEN = 0.3, 0.9  # of its life, for a unit that is made to be still running
GLITCH_SHARE, SPIKE_SIGMAS = 0.01, 10
CHOOSING_SEED = 77


@dataclass(frozen=True)
class Case:
    """One training, and the lives on which it is scored."""

    fleet: str
    fold: int
    failures: int | None = None  # so many training units keep their failure, and the others are cut short
    running: bool = True  # whether units that have not failed are trained on
    glitches: bool = False
    choosing: bool = False  # the units are shuffled first, so that settings are chosen on other folds

    def __str__(self) -> str:
        changed = (
            f"{name}={value}" for name, value in vars(self).items() if value != getattr(Case, name, value)
        )
        return " ".join([self.fleet, str(self.fold), *changed])


@cache
def fleet(data: Path, name: str) -> Recording:
    if name.startswith("FD"):
        return read_recording(data / "cmapss" / f"train_{name}.txt.gz")
    if name == "femto_bearings":
        return read_recording(data / name / "features.csv", Layout(time="snapshot"))
    with (data / "machines" / name / "units.csv").open() as file:
        failed = {row["unit"]: row["failed"] == "1" for row in csv.DictReader(file)}
    recording = read_recording(data / "machines" / name / "samples.csv.gz")
    return replace(recording, runs=tuple(replace(run, finished=failed[run.unit]) for run in recording.runs))


def horizon_of(recording: Recording) -> int:
    if recording.source == "cmapss":
        return CMAPSS_HORIZON_CYCLES
    return round(HORIZON_OF_LIFE * np.median([len(run.times) for run in recording.runs if run.finished]))


def divided(recording: Recording, case: Case) -> tuple[list[Run], list[Run]]:
    """Every fourth failed unit is scored, in the order of the file. The other units train."""
    failed = [run for run in recording.runs if run.finished]
    if case.choosing:
        failed = [failed[at] for at in np.random.default_rng(CHOOSING_SEED).permutation(len(failed))]
    scored = failed[case.fold :: FOLDS]
    training = [run for at, run in enumerate(failed) if at % FOLDS != case.fold]
    random = np.random.default_rng(case.fold + 100 * case.choosing)
    if case.failures:
        training = [training[at] for at in random.permutation(len(training))]
        training[case.failures :] = [_cut_short(run, random) for run in training[case.failures :]]
    training += [run for run in recording.runs if not run.finished]
    training = [run for run in training if run.finished or case.running]
    if case.glitches:
        spread = np.nanstd(
            np.concatenate([np.where(np.isinf(run.values), np.nan, run.values) for run in failed]), axis=0
        )
        return tuple([_glitched(run, spread, random) for run in runs] for runs in (training, scored))
    return training, scored


def _cut_short(run: Run, random: np.random.Generator) -> Run:
    return replace(part(run, 0, int(len(run.times) * random.uniform(*CUT_BETWEEN))), finished=False)


def _glitched(run: Run, spread: np.ndarray, random: np.random.Generator) -> Run:
    """Half of the glitches are a row of zeros, and half a spike up or down in every channel."""
    values, chance = run.values.copy(), random.random(len(run.values))
    spiked = chance < GLITCH_SHARE / 2
    values[spiked] += random.uniform(-SPIKE_SIGMAS, SPIKE_SIGMAS, values[spiked].shape) * spread
    values[chance > 1 - GLITCH_SHARE / 2] = 0
    return replace(run, values=values)
