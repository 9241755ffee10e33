"""The model that `train --healthy` makes, through the Monitor, beside the three-sigma rule."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.anomaly.protocols import SKAB_FITTING_ROWS, confusion, fold_of, outcome, skab
from stepwatch.arrays import Flags, Floats
from stepwatch.messages import Reading
from stepwatch.model.folder import Model
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings import Recording, Run
from stepwatch.scoring.playback import play
from stepwatch_training.anomaly.three_sigma import three_sigma_alarms
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import changed, load_recipe

EFFORT = 0.01  # of the encoder's training, on which `anomaly` does not depend


def lives(data: Path, name: str, fold: int, folder: Path) -> dict[str, Any]:
    healthy, held_out = fold_of(data, name, fold)
    model = _trained(healthy, folder)
    known, held_out = (
        with_channels(runs, healthy, model.manifest.channels) for runs in (healthy.runs, held_out)
    )
    normal = np.vstack([run.values for run in known])
    return {
        "stepwatch": [outcome(_standing(readings)) for readings in play(Monitor(model), held_out)],
        "three sigma": [outcome(alarms) for alarms in _by_three_sigma(model, normal, held_out)],
    }


def pump(data: Path, folder: Path) -> dict[str, Any]:
    fitting, runs, labels = skab(data)
    model = _trained(fitting, folder)
    alarms = {
        "stepwatch": map(_standing, play(Monitor(model), runs)),
        "three sigma": (three_sigma_alarms(run.values, run.values[:SKAB_FITTING_ROWS]) for run in runs),
    }
    return {name: list(map(confusion, each, labels)) for name, each in alarms.items()}


def with_channels(runs: Sequence[Run], recording: Recording, channels: Sequence[str]) -> list[Run]:
    columns = list(map(recording.channels.index, channels))
    return [replace(run, values=run.values[:, columns]) for run in runs]


def _trained(recording: Recording, folder: Path) -> Model:
    dataset = prepare(recording, TrainingOptions(healthy=True))
    train(dataset, changed(load_recipe("wear"), {"effort": EFFORT}), folder, report=False)
    return Model.load(folder)


def _standing(readings: Sequence[Reading]) -> Flags:
    changes = [
        sum(1 if event.type == "alarm" else -1 for event in reading.events if event.name == "anomaly")
        for reading in readings
    ]
    return np.cumsum(changes) > 0


def _by_three_sigma(model: Model, normal: Floats, runs: Sequence[Run]) -> list[Flags]:
    """Against the fleet, within each operating condition, and on a log scale for what is positive."""
    positive = (normal > 0).all(axis=0)

    def prepared(values: Floats) -> tuple[Any, Any]:
        windows = np.repeat(values[:, None], model.manifest.window, axis=1)
        logs = np.log(values.astype(np.float64).clip(min=1e-30))
        return np.where(positive, logs, values), model.encoder(window=windows)[3]

    known, modes = prepared(normal)
    groups = [
        known[modes == mode] if (modes == mode).any() else known for mode in range(model.manifest.modes)
    ]
    means, spreads = (np.array([f(group, axis=0) for group in groups]) for f in (np.mean, np.std))
    spreads = np.where(spreads > 1e-9, spreads, np.inf)
    standard = (known - means[modes]) / spreads[modes]
    each = (prepared(run.values) for run in runs)
    return [three_sigma_alarms((values - means[at]) / spreads[at], standard) for values, at in each]
