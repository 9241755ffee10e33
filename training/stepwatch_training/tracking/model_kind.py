"""What each kind of model contributes to training and evaluation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Calibration, Figure, Phase, Validation
from stepwatch.recordings.recording import Recording, Run
from stepwatch_training.data.dataset import DataSpec
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.recipe import Recipe
from stepwatch_training.tracking.interface import Tracker

Marks = dict[int, dict[str, float]]  # by a run's first row: the step at which each phase begins


@dataclass(frozen=True)
class Fold:
    """A tracker that has not learnt from some of the finished runs."""

    tracker: Tracker
    unseen: Integers  # their places among the finished runs


@dataclass(frozen=True)
class TrackerFit:
    tracker: Tracker
    phases: tuple[Phase, ...]
    failure_modes: tuple[str, ...] = ()
    stalled: float | None = None
    notices: tuple[str, ...] = ()
    validation: Validation | None = None  # from a kind that cross-validates as it fits, as are the folds
    folds: tuple[Fold, ...] = ()


@dataclass(frozen=True)
class EncoderFit:
    """A trained encoder, and the runs to fit a tracker on: resampled to steps, idle ends and all."""

    spec: DataSpec
    recipe: Recipe
    encoder: Encoder
    calibration: Calibration
    latents: tuple[Floats, Doubles]  # a sample of them, and how much of its run was done at each
    training: Sequence[Run]
    validation: Sequence[Run]  # unseen by the encoder; empty if there were too few runs
    random: np.random.Generator
    validated: TrackerFit | None = None  # in a refit, the first fit, from which a kind may go on
    conditions: Sequence[str] | None = None  # a machine's operating conditions, if the user named them
    marks: Marks = field(default_factory=dict)  # a robot's phases, if the user marked them


@dataclass(frozen=True)
class ScoredRuns:
    """The runs of a recording that `evaluate` looks at."""

    runs: list[Run]
    why_not: str  # what the others are, in words


@dataclass(frozen=True)
class ModelKind:
    tracker: type[Tracker]
    baseline: str  # what its figures stand beside
    fit: Callable[[EncoderFit], TrackerFit]
    # On held-out runs as recorded, named apart. None for a kind whose `fit` cross-validates.
    validate: Callable[[Model, Sequence[Run]], Validation] | None
    evaluate: Callable[[Model, Recording, Path | None], list[Figure]]  # with the `--truth` file, if any
    judged: Callable[[Recording, Path | None], ScoredRuns]
