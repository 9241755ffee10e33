"""What each kind of model contributes to training and evaluation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure, Manifest, Validation
from stepwatch.recordings.recording import Recording, Run
from stepwatch_training.encoder.network import Encoder
from stepwatch_training.recipe import Recipe
from stepwatch_training.tracking.interface import Tracker


@dataclass(frozen=True)
class Fitted:
    tracker: Tracker
    manifest: Manifest  # the study's, with what the tracker decided
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Study:
    """A trained encoder, and the runs to fit a tracker on: resampled to steps, idle ends and all."""

    manifest: Manifest  # complete but for what the tracker decides
    recipe: Recipe
    encoder: Encoder
    training: Sequence[Run]
    validation: Sequence[Run]  # unseen by the encoder; empty if there were too few runs
    random: np.random.Generator
    validated: Fitted | None = None  # in a refit, the first fit, from which a kind may go on


@dataclass(frozen=True)
class Judged:
    """The runs of a recording that `evaluate` looks at."""

    runs: list[Run]
    why_not: str  # what the others are, in words


@dataclass(frozen=True)
class Method:
    tracker: type[Tracker]
    baseline: str  # what its figures stand beside
    trim: Callable[[Sequence[Run]], list[Run]]  # each run without its idle ends
    fit: Callable[[Study], Fitted]
    validate: Callable[[Model, Sequence[Run]], Validation]  # on held-out runs as recorded, named apart
    evaluate: Callable[[Model, Recording, Path | None], list[Figure]]  # with the `--truth` file, if any
    judged: Callable[[Recording, Path | None], Judged]
