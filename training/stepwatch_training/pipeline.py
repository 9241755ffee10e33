"""From prepared runs to a model folder: encoder, compass, phases, tracker, export, validation."""

import copy
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np
import torch
from msgspec import structs

from stepwatch.model.folder import ENCODER, TRACKER, Model
from stepwatch.model.manifest import Manifest, Validation
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings.recording import Run
from stepwatch.scoring.playback import Playback, play_back
from stepwatch_export.folder import CHECKPOINT, REPORT, write_folder
from stepwatch_export.model import device_files, export_tracker, sealed
from stepwatch_training.anomaly.fitting import DetectorFit, fit_detector, machine_tracker
from stepwatch_training.anomaly.machine import MachineTracker
from stepwatch_training.anomaly.verdict import with_false_alarms
from stepwatch_training.checkpoint import Checkpoint
from stepwatch_training.data.dataset import Dataset, DataSpec, without_rests
from stepwatch_training.data.fingerprints import MOST_FINGERPRINTS, fingerprint
from stepwatch_training.data.folds import MOST_HELD_OUT
from stepwatch_training.data.steps import Steps, named_apart
from stepwatch_training.encoder.calibration import calibrate
from stepwatch_training.encoder.diagnostics import trails_of
from stepwatch_training.encoder.fitting import fit_encoder
from stepwatch_training.encoder.sampling import fullest_runs
from stepwatch_training.encoder.scaling import fit_scaler
from stepwatch_training.kinds import KINDS
from stepwatch_training.recipe import Recipe, changed
from stepwatch_training.report import examples_of, report_html
from stepwatch_training.tracking.interface import Tracker
from stepwatch_training.tracking.model_kind import EncoderFit, Fold, Marks, TrackerFit
from stepwatch_training.wear.evaluation import with_alarms

log = logging.getLogger(__name__)

WINDOWS_PER_RUN = 8  # a window is at most this part of a typical run
CALIBRATION_STEPS = 20_000
CHECKED_STEPS, CHECKED_RUNS = 24, 2
ENOUGH_PLAYED_STEPS = 20_000  # for the figures of the alarms, and the report
ENOUGH_TURNS = 6000  # the runs of a fold are played side by side, so a few long ones cost as much as many
REFITTED = "After the held-out runs were judged, the tracker was fitted again with them included."
UNTESTED = "Not tested: there were too few finished runs to hold one out. Record at least three."


@dataclass(frozen=True)
class Trained:
    checkpoint: Checkpoint
    tracker_fit: TrackerFit | None  # None for a machine with no failure on record
    detector_fit: DetectorFit | None  # None for a task

    @cached_property
    def graphs(self) -> dict[str, bytes]:
        return self.checkpoint.graphs()

    @property
    def model(self) -> Model:
        return self._model(self.graphs)

    def model_of(self, fold: Fold) -> Model:
        """The same model, with that fold's tracker."""
        checkpoint, tracker = self.checkpoint, copy.deepcopy(self.checkpoint.tracker)
        tracker.set_submodule("tracker", fold.tracker)
        graph = export_tracker(checkpoint.encoder, tracker, tracker.state_size, checkpoint.windows)
        return self._model(self.graphs | {TRACKER: graph})

    def _model(self, graphs: dict[str, bytes]) -> Model:
        return Model(sealed(self.checkpoint.manifest, graphs), graphs[ENCODER], graphs[TRACKER])


@dataclass(frozen=True)
class Trial:
    """A model, and recorded runs from which its tracker has not learnt."""

    model: Model
    runs: Sequence[Run]

    @cached_property
    def playbacks(self) -> list[Playback]:
        """Played once for the figures and the report: on long lives this costs more than the training."""
        return play_back(Monitor(self.model), without_rests(self.model.manifest.kind, self.runs))


def train(
    dataset: Dataset, recipe: Recipe, folder: Path, report: bool = True, marks: Marks | None = None
) -> Manifest:
    """Train a model and write its folder."""
    fitted, losses = train_encoder(dataset, recipe)
    fitted = replace(fitted, marks=marks or {})
    trained = train_tracker(fitted)
    with _keeping(trained.checkpoint, folder):
        trials = _trials(trained, dataset)
        validation, trained_on = _validation(trained, trials, dataset), dataset.spec.trained_on
    if recipe.refit and fitted.validation:
        trained = train_tracker(replace(on_all_runs(fitted), validated=trained.tracker_fit))
        validation = structs.replace(validation, notices=(*validation.notices, REFITTED))
        trained_on += tuple(map(fingerprint, dataset.held_out))
    if not recipe.refit:
        unseen = {fingerprint(run) for trial in trials for run in trial.runs}
        trained_on = tuple(mark for mark in trained_on if mark not in unseen)
    if trained.detector_fit:
        validation = with_false_alarms(validation, trained.detector_fit, trained.checkpoint.manifest)
    trained_on = trained_on[:MOST_FINGERPRINTS]
    manifest = structs.replace(trained.checkpoint.manifest, validation=validation, trained_on=trained_on)
    with _keeping(replace(trained.checkpoint, manifest=manifest), folder):
        manifest = sealed(manifest, trained.graphs)
        files = device_files(manifest, trained.graphs)
        files[CHECKPOINT] = replace(trained.checkpoint, manifest=manifest).dump()
        if report:
            files[REPORT] = _report(trained, trials, manifest, dataset, losses)
        write_folder(folder, files)
    return manifest


@contextmanager
def _keeping(checkpoint: Checkpoint, folder: Path) -> Iterator[None]:
    """Whatever goes wrong after training, the checkpoint is kept, and the model in `folder` is left alone."""
    try:
        yield
    except Exception:
        if path := checkpoint.rescue(folder):
            log.warning("The training is kept. To finish it: stepwatch export %s -o %s", path, folder)
        raise


def window_for(spec: DataSpec, recipe: Recipe) -> int:
    return max(1, min(recipe.network.window, round(spec.typical_run / spec.period / WINDOWS_PER_RUN)))


def train_encoder(dataset: Dataset, recipe: Recipe) -> tuple[EncoderFit, dict[str, list[float]]]:
    """Train the encoder and calibrate its compass. Also gives the loss curves."""
    torch.set_num_threads(1)  # these networks are too small to gain from more, and a seed stays exact
    torch.manual_seed(dataset.seed)
    random, spec = np.random.default_rng(dataset.seed), dataset.spec
    recipe = changed(recipe, {"network": {"window": window_for(spec, recipe)}})
    steps = Steps([run for run in without_rests(spec.kind, dataset.training) if len(run.times) >= 3])
    scaler = fit_scaler(steps, recipe.network.scaling, spec.kind == "wear", random)
    if scaler.modes > 1:
        log.info("Found %d operating modes.", scaler.modes)
    else:  # a lone ring would only keep the radius from holding anything else
        recipe = changed(recipe, {"network": {"told_mode": False}, "losses": {"rings": 0}})
    encoder, _, losses = fit_encoder(steps, scaler, recipe, random)

    runs = random.choice(fullest_runs(steps), CALIBRATION_STEPS)
    chosen = steps.starts[runs] + random.integers(steps.lengths[runs])
    z, share = encoder.encode(steps, chosen).z, steps.share[chosen]
    calibration = calibrate(z, share)
    encoder.centre, encoder.direction = calibration.centre, calibration.direction
    runs_of = dataset.training, dataset.validation
    fitted = EncoderFit(spec, recipe, encoder, calibration, (z.numpy(), share), *runs_of, random)
    return replace(fitted, conditions=dataset.conditions), losses


def train_tracker(fitted: EncoderFit) -> Trained:
    """Fit the kind's tracker, and for a machine the detector."""
    steps, spec, encoder = Steps(fitted.training), fitted.spec, fitted.encoder
    fit = KINDS[spec.kind].fit(fitted) if steps.finished.any() else None
    tracker: Tracker | MachineTracker
    normal = None
    if fit and spec.kind == "task":
        tracker, signals = fit.tracker, fit.tracker.signals
    else:
        normal = fit_detector(fitted.training, spec.channels, fitted.conditions, fitted.random)
        tracker = machine_tracker(normal, fit.tracker.cpu() if fit else None, steps)
        signals = tracker.signals
    manifest = Manifest(
        **vars(spec),
        window=encoder.window,
        modes=encoder.scaler.modes,
        calibration=fitted.calibration,
        signals=signals,
        phases=fit.phases if fit else (),
        failure_modes=fit.failure_modes if fit else (),
        stalled=fit.stalled if fit else None,
        validation=Validation(notices=fit.notices if fit else ()),
        conditions=tuple(spec.channels[at] for at in normal.detector.conditions) if normal else (),
        learning=normal.detector.learning * spec.period if normal else None,
    )
    notes = {"seed": torch.initial_seed(), "recipe": msgspec.to_builtins(fitted.recipe)}
    windows = _real_windows(steps, manifest.window)
    checkpoint = Checkpoint(manifest, fitted.recipe.network, encoder, tracker, windows, notes)
    return Trained(checkpoint, fit, normal)


def on_all_runs(fitted: EncoderFit) -> EncoderFit:
    return replace(fitted, training=[*fitted.training, *fitted.validation], validation=())


def _trials(trained: Trained, dataset: Dataset) -> list[Trial]:
    """The held-out runs; or fold after fold, until enough has been played."""
    trials = [Trial(trained.model, dataset.held_out)] if dataset.held_out else []
    steps = np.array([len(run.times) for run in dataset.training if run.finished])
    failures, played, turns = named_apart([run for run in dataset.recorded if run.finished]), 0, 0
    for fold in trained.tracker_fit.folds if trained.tracker_fit else ():
        if played < ENOUGH_PLAYED_STEPS and turns < ENOUGH_TURNS:
            unseen = fold.unseen[:MOST_HELD_OUT]
            trials.append(Trial(trained.model_of(fold), [failures[at] for at in unseen]))
            played, turns = played + steps[unseen].sum(), turns + steps[unseen].max(initial=0)
    return trials


def _validation(trained: Trained, trials: Sequence[Trial], dataset: Dataset) -> Validation:
    manifest, fit = trained.checkpoint.manifest, trained.tracker_fit
    validation, validate = Validation(verdict=UNTESTED), KINDS[manifest.kind].validate
    if fit and fit.validation:
        playbacks = [playback for trial in trials for playback in trial.playbacks]
        validation = with_alarms(fit.validation, playbacks, manifest) if trials else fit.validation
    elif validate and trials:
        validation = validate(trials[0].model, trials[0].runs)
    return structs.replace(
        validation,
        units=tuple(run.unit for trial in trials for run in trial.runs),
        notices=(*dataset.notices, *manifest.validation.notices, *validation.notices),
    )


def _report(
    trained: Trained,
    trials: Sequence[Trial],
    shipped: Manifest,
    dataset: Dataset,
    losses: dict[str, list[float]],
) -> bytes:
    normal = trained.detector_fit
    peaks = [(stretch.unit, stretch.peak) for stretch in normal.stretches] if normal else []
    trails = [
        trail for each in trials for trail in trails_of(each.model, without_rests(shipped.kind, each.runs))
    ]
    if shipped.healthy:
        trials = [Trial(trained.model, examples_of(dataset.recorded, peaks))]
    playbacks = [playback for trial in trials for playback in trial.playbacks]
    with_rests = (
        play_back(Monitor(trials[0].model), trials[0].runs) if trials and shipped.kind == "task" else []
    )
    return report_html(shipped, playbacks, losses, trails, peaks, with_rests)


def _real_windows(steps: Steps, window: int) -> torch.Tensor:
    """Windows from all along a few runs, shaped (steps, runs, window, channels)."""
    runs = np.arange(CHECKED_RUNS) % len(steps.lengths)
    indices = steps.starts[runs] + np.linspace(0, steps.lengths[runs] - 1, CHECKED_STEPS).astype(int)
    windows = steps.values[steps.windows(indices.ravel(), window)]
    return torch.from_numpy(windows.reshape(CHECKED_STEPS, CHECKED_RUNS, window, -1))
