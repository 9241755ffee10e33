"""Prepares a recording for training: what to learn from, what to hold out, and on which clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stepwatch.errors import InputError
from stepwatch.messages import Clock, Kind
from stepwatch.model.manifest import Idle
from stepwatch.recordings.names import listed, require
from stepwatch.recordings.recording import Recording, Run
from stepwatch.values.durations import Duration, read_duration
from stepwatch.values.words import count
from stepwatch_training.data import timebase
from stepwatch_training.data.channel_selection import choose_channels, only_channels
from stepwatch_training.data.episodes import trim
from stepwatch_training.data.fingerprints import fingerprint
from stepwatch_training.data.folds import hold_out
from stepwatch_training.data.kind_detection import choose_kind
from stepwatch_training.data.machines import machine_stepping, stepping_notices
from stepwatch_training.data.stepping import Stepping
from stepwatch_training.data.steps import named_apart
from stepwatch_training.data.timebase import time_notices

SHORTEST_RUN_SAMPLES = 8
LONGEST_TASK_STEPS = 1000
CMAPSS_HORIZON_CYCLES = 125  # the cap that published results use
HORIZON_OF_LIFE = 0.6  # further out than this, wear is seldom visible
HORIZON_OF_LONGEST_EPISODE = 1.5


@dataclass(frozen=True)
class TrainingOptions:
    """What a user may settle. Whatever is None is chosen from the data."""

    kind: Kind | None = None
    clock: Clock | None = None
    horizon: Duration | None = None
    exclude: Sequence[str] = ()
    channels: Sequence[str] | None = None  # the only ones to read; a doubtful one among them stays
    seed: int = 0
    healthy: bool = False  # no run ended in failure
    period: Duration | None = None
    idle: str | None = None
    conditions: Sequence[str] | None = None


@dataclass(frozen=True)
class DataSpec:
    """The fields of the manifest that the data alone decide."""

    kind: Kind
    clock: Clock
    channels: tuple[str, ...]
    recorded_channels: tuple[str, ...]
    unit_column: str | None
    time_column: str | None
    period: float
    sample_period: float
    horizon: float
    typical_run: float
    run_lengths: tuple[float, ...]
    first_count: float | None
    example: tuple[float, ...]
    trained_on: tuple[str, ...]
    averaged: bool = False
    idle: Idle | None = None


@dataclass(frozen=True)
class Dataset:
    spec: DataSpec
    training: list[Run]  # in steps
    validation: list[Run]  # in steps
    held_out: list[Run]  # the validation runs as recorded, each under a name of its own
    notices: list[str]
    seed: int
    endings: str  # how many runs are finished, in words; empty if there is nothing to say
    conditions: Sequence[str] | None = None  # those that the user named
    recorded: Sequence[Run] = ()  # the training runs as recorded


def prepare(recording: Recording, options: TrainingOptions) -> Dataset:
    recorded_channels = recording.channels
    runs, short = _usable_runs(recording, options.exclude)
    if options.healthy:
        runs = tuple(replace(run, finished=False) for run in runs)
    recording, healthy = replace(recording, runs=runs), not any(run.finished for run in runs)
    if options.channels is not None:
        recording = only_channels(recording, options.channels)
    recording, notices = choose_channels(recording, options.channels is not None)
    kind = options.kind or ("wear" if healthy else choose_kind(recording))
    _refuse_for_a_task(kind, healthy, options)
    clock = options.clock or timebase.choose_clock(recording)
    sample_period = timebase.sample_period(runs) if clock == "seconds" else 1.0
    stepping = Stepping(clock, sample_period, sample_period, recording.channels)
    if kind == "wear":
        stepping = machine_stepping(recording.runs, stepping, options.period, options.idle)
        notices += stepping_notices(recording.runs, stepping)
    elif clock == "seconds":
        episodes = trim([run for run in recording.runs if run.finished])
        durations = [run.times[-1] - run.times[0] for run in episodes]
        stepping = replace(stepping, period=timebase.episode_period(durations, sample_period))
    period = stepping.period

    def in_steps(runs: Sequence[Run]) -> list[Run]:
        return [stepping.steps(run) for run in runs]

    random = np.random.default_rng(options.seed)
    recorded, held_out = hold_out(recording.runs, random) if kind == "task" else (list(recording.runs), [])
    stepped = [pair for pair in zip(recorded, in_steps(recorded), strict=True) if len(pair[1].times) >= 3]
    training = [steps for _, steps in stepped]
    finished = without_rests(kind, [run for run in training if run.finished or healthy])
    if not finished:
        raise InputError("time hardly moves within a run. Name the right column with --time.")
    lengths = period * np.array([len(run.times) - 1 for run in finished])
    if kind == "task" and np.median(lengths) / period > LONGEST_TASK_STEPS:
        raise InputError(
            f"a typical episode has {np.median(lengths):.0f} samples, too many to follow one by one. "
            "Add --clock seconds, which thins them; or, for a machine that ages, --kind wear."
        )
    wanted = _horizon(recording, kind, lengths.tolist()) if options.horizon is None else options.horizon
    horizon = read_duration("--horizon", wanted, clock, period, steps=2)
    spec = DataSpec(
        kind=kind,
        clock=clock,
        channels=recording.channels,
        recorded_channels=recorded_channels,
        unit_column=recording.unit_column,
        time_column=recording.time_column,
        period=period,
        sample_period=sample_period,
        horizon=horizon,
        typical_run=round(float(np.median(lengths)), 6),
        run_lengths=tuple(np.quantile(lengths, np.linspace(0, 1, 21)).round(6).tolist()),
        first_count=timebase.first_count(runs) if (kind, clock) == ("wear", "counter") else None,
        example=_example(training[0]),
        trained_on=tuple(map(fingerprint, recorded)),
        averaged=stepping.averaged,
        idle=stepping.idle,
    )
    notices += time_notices(recording, kind, period, sample_period) if clock == "seconds" else []
    held_out = named_apart(held_out)
    endings = _endings(runs, kind)
    conditions = _conditions(options.conditions, recording.channels)
    notices = short + notices
    validation, recorded = in_steps(held_out), [run for run, _ in stepped]
    return Dataset(spec, training, validation, held_out, notices, options.seed, endings, conditions, recorded)


def without_rests(kind: Kind, runs: Sequence[Run]) -> list[Run]:
    """An episode has idle ends, and a life has none."""
    return trim(runs) if kind == "task" else list(runs)


def _usable_runs(recording: Recording, exclude: Sequence[str]) -> tuple[tuple[Run, ...], list[str]]:
    units = list(dict.fromkeys(run.unit for run in recording.runs))
    excluded = require(exclude, units, "the recording", "unit", "--exclude")
    kept = [run for run in recording.runs if run.unit not in excluded]
    runs = tuple(run for run in kept if len(run.times) >= SHORTEST_RUN_SAMPLES)
    if not kept:
        raise InputError("--exclude leaves no unit to train on. Name fewer.")
    if not runs:
        raise InputError(
            f"no run has the {SHORTEST_RUN_SAMPLES} samples that training needs. Record longer runs, or name "
            "the column that tells machines apart with --unit."
        )
    short = [run.unit for run in kept if len(run.times) < SHORTEST_RUN_SAMPLES]
    notice = f"Left out runs of under {SHORTEST_RUN_SAMPLES} samples: {listed(short)}."
    return runs, [notice] if short else []


def _refuse_for_a_task(kind: Kind, healthy: bool, options: TrainingOptions) -> None:
    if kind != "task":
        return
    for flag in ("healthy", "period", "idle", "conditions"):
        if getattr(options, flag) not in (None, False):
            raise InputError(
                f"--{flag} is for machines, and this is a task. Leave it out, or add --kind wear."
            )
    if healthy:
        raise InputError(
            "no run is finished, so there is no end to learn. Add a run that went all the way, "
            "or check --failed and --unfinished."
        )


def _conditions(named: Sequence[str] | None, channels: Sequence[str]) -> Sequence[str] | None:
    if named is None:
        return None
    found = (
        () if list(named) == ["none"] else require(named, channels, "the model", "channel", "--conditions")
    )
    if len(set(found)) == len(channels):
        raise InputError("--conditions leaves no channel to watch. Name only what drives the machine.")
    return tuple(dict.fromkeys(found))


def _endings(runs: Sequence[Run], kind: Kind) -> str:
    unfinished = [run.unit for run in runs if not run.finished]
    running = len(unfinished)
    if kind == "task":
        notice = (
            f"{count(len(runs) - running, 'episode')} went to the end. The tracker does not learn from the "
            f"others: {listed(unfinished)}. A column `failed` marks those that did go to the end; to leave "
            "out failed attempts, drop it and use --exclude."
        )
        return notice if unfinished else ""
    if running == len(runs):
        return "No run ended in failure, so the model learns what is normal, and gives no remaining life."
    if running:
        return f"{count(len(runs) - running, 'run')} ended in failure, with {running:,} more still running."
    return (
        f"Every run is taken to end in failure ({len(runs):,} in all). If some are still running, list them "
        "with --unfinished, or name the column that says so with --failed. If none failed, add --healthy."
    )


def _horizon(recording: Recording, kind: Kind, lengths: list[float]) -> float:
    if kind == "task":
        return float(f"{HORIZON_OF_LONGEST_EPISODE * max(lengths):.2g}")
    if recording.source == "cmapss":
        return CMAPSS_HORIZON_CYCLES
    return float(f"{HORIZON_OF_LIFE * np.median(lengths):.2g}")


def _example(run: Run) -> tuple[float, ...]:
    """The run's first whole sample, or its least broken one."""
    sample = run.values[np.isfinite(run.values).sum(axis=1).argmax()]
    return tuple(float(str(value)) if np.isfinite(value) else 0.0 for value in sample)
