"""From prepared runs to a model folder: encoder, compass, phases, tracker, export, validation."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np
import torch
from msgspec import structs

from stepwatch.model.folder import ENCODER, TRACKER, Model
from stepwatch.model.manifest import Manifest, Phase, Validation
from stepwatch.monitor.monitor import Monitor
from stepwatch.scoring.playback import play
from stepwatch_export.folder import CHECKPOINT, REPORT, write_folder
from stepwatch_export.model import device_files, sealed
from stepwatch_training.checkpoint import Checkpoint
from stepwatch_training.data.dataset import Material
from stepwatch_training.data.fingerprints import MOST_FINGERPRINTS, fingerprint
from stepwatch_training.data.steps import Steps
from stepwatch_training.encoder.calibration import calibrate
from stepwatch_training.encoder.diagnostics import trails_of
from stepwatch_training.encoder.fitting import fit_encoder
from stepwatch_training.encoder.phases import phase_starts
from stepwatch_training.encoder.scaling import fit_scaler
from stepwatch_training.kinds import METHODS
from stepwatch_training.recipe import Recipe, changed
from stepwatch_training.report import report_html
from stepwatch_training.tracking.input_guard import Guarded
from stepwatch_training.tracking.model_kind import Fitted, Study

log = logging.getLogger(__name__)

WINDOWS_PER_RUN = 8  # a window is at most this part of a typical run
CALIBRATION_STEPS = 20_000
CHECKED_STEPS, CHECKED_RUNS = 24, 2
STAGES = ("early", "middle", "late")  # a task's tracker replaces them with phases of its own
REFITTED = "After the held-out runs were judged, the tracker was fitted again with them included."
UNTESTED = "Not tested: there were too few finished runs to hold one out. Record at least three."


@dataclass(frozen=True)
class Trained:
    checkpoint: Checkpoint
    graphs: dict[str, bytes]

    @property
    def model(self) -> Model:
        return Model(
            sealed(self.checkpoint.manifest, self.graphs), self.graphs[ENCODER], self.graphs[TRACKER]
        )


def train(material: Material, recipe: Recipe, folder: Path, report: bool = True) -> Manifest:
    """Train a model and write its folder."""
    study, losses = study_of(material, recipe)
    trained = with_tracker(study)
    judged = trained.model
    validation, trained_on = _validation(judged, material), material.manifest.trained_on
    if recipe.refit and study.validation:
        first = Fitted(trained.checkpoint.tracker.tracker, trained.checkpoint.manifest)
        trained = with_tracker(replace(on_all_runs(study), validated=first))
        validation = structs.replace(validation, notices=(*validation.notices, REFITTED))
        trained_on += tuple(map(fingerprint, material.held_out))
    trained_on = trained_on[:MOST_FINGERPRINTS]
    manifest = structs.replace(trained.checkpoint.manifest, validation=validation, trained_on=trained_on)
    manifest = sealed(manifest, trained.graphs)
    files = device_files(manifest, trained.graphs)
    files[CHECKPOINT] = replace(trained.checkpoint, manifest=manifest).dump()
    if report:
        files[REPORT] = _report(judged, manifest, material, losses)
    write_folder(folder, files)
    return manifest


def window_for(manifest: Manifest, recipe: Recipe) -> int:
    return max(1, min(recipe.network.window, round(manifest.typical_run / manifest.period / WINDOWS_PER_RUN)))


def study_of(material: Material, recipe: Recipe) -> tuple[Study, dict[str, list[float]]]:
    """Train the encoder, calibrate its compass, and find the phases. Also gives the loss curves."""
    torch.set_num_threads(1)  # these networks are too small to gain from more, and a seed stays exact
    torch.manual_seed(material.seed)
    random, manifest = np.random.default_rng(material.seed), material.manifest
    recipe = changed(recipe, {"network": {"window": window_for(manifest, recipe)}})
    steps = Steps([run for run in METHODS[manifest.kind].trim(material.training) if len(run.times) >= 3])
    scaler = fit_scaler(steps, recipe.network.scaling, manifest.kind == "wear", random)
    if scaler.modes > 1:
        log.info("Found %d operating conditions.", scaler.modes)
    else:  # a lone ring would only keep the radius from holding anything else
        recipe = changed(recipe, {"network": {"told_mode": False}, "losses": {"rings": 0}})
    encoder, _, losses = fit_encoder(steps, scaler, recipe, random)

    runs = random.choice(np.flatnonzero(steps.finished), CALIBRATION_STEPS)
    chosen = steps.starts[runs] + random.integers(steps.lengths[runs])
    z, share = encoder.encode(steps, chosen).z, steps.share[chosen]
    calibration = calibrate(z, share)
    encoder.centre, encoder.direction = calibration.centre, calibration.direction

    phases = tuple(map(Phase, STAGES, phase_starts(z.numpy(), share, [len(STAGES)])))
    manifest = structs.replace(
        manifest, window=encoder.window, modes=scaler.modes, calibration=calibration, phases=phases
    )
    return Study(manifest, recipe, encoder, material.training, material.validation, random), losses


def with_tracker(study: Study) -> Trained:
    """Fit the kind's tracker, and export both graphs."""
    steps, fitted = Steps(study.training), METHODS[study.manifest.kind].fit(study)
    tracker = Guarded(fitted.tracker.cpu(), len(study.manifest.channels))
    if study.manifest.kind == "wear":  # a robot's joint may rest for as long as it likes
        tracker.learn_stuck(steps)
    validation = Validation(notices=fitted.notices)
    manifest = structs.replace(fitted.manifest, signals=fitted.tracker.signals, validation=validation)
    notes = {"seed": torch.initial_seed(), "recipe": msgspec.to_builtins(study.recipe)}
    windows = _real_windows(steps, manifest.window)
    checkpoint = Checkpoint(manifest, study.recipe.network, study.encoder, tracker, windows, notes)
    return Trained(checkpoint, checkpoint.graphs())


def on_all_runs(study: Study) -> Study:
    return replace(study, training=[*study.training, *study.validation], validation=())


def _validation(model: Model, material: Material) -> Validation:
    validation = Validation(verdict=UNTESTED)
    if material.held_out:
        validation = METHODS[model.manifest.kind].validate(model, material.held_out)
    return structs.replace(
        validation,
        units=tuple(run.unit for run in material.held_out),
        notices=(*material.notices, *model.manifest.validation.notices, *validation.notices),
    )


def _report(judged: Model, shipped: Manifest, material: Material, losses: dict[str, list[float]]) -> bytes:
    runs = METHODS[shipped.kind].trim(material.held_out) if material.held_out else []
    return report_html(shipped, runs, play(Monitor(judged), runs), losses, trails_of(judged, runs))


def _real_windows(steps: Steps, window: int) -> torch.Tensor:
    """Windows from all along a few runs, shaped (steps, runs, window, channels)."""
    runs = np.arange(CHECKED_RUNS) % len(steps.lengths)
    indices = steps.starts[runs] + np.linspace(0, steps.lengths[runs] - 1, CHECKED_STEPS).astype(int)
    windows = steps.values[steps.windows(indices.ravel(), window)]
    return torch.from_numpy(windows.reshape(CHECKED_STEPS, CHECKED_RUNS, window, -1))
