"""The default model on measured bearings, by cross-validation."""

from dataclasses import replace
from pathlib import Path

from benchmarks.engines.accuracy import by_name
from stepwatch.model.folder import Model
from stepwatch.recordings import Layout, read_recording
from stepwatch_training.data.dataset import TrainingOptions, prepare
from stepwatch_training.pipeline import train
from stepwatch_training.recipe import load_recipe
from stepwatch_training.wear.evaluation import evaluate

FOLDS = 3


def bearings(data: Path, fold: int, folder: Path) -> dict[str, float]:
    path = data / "femto_bearings" / "features.csv"
    recording = read_recording(path, Layout(time="snapshot"))
    left_out = [run.unit for run in recording.runs[fold::FOLDS]]
    manifest = train(
        prepare(recording, TrainingOptions(exclude=left_out)), load_recipe("wear"), folder, report=False
    )
    runs = read_recording(path, Layout().for_model(manifest)).runs[fold::FOLDS]
    figures = evaluate(Model.load(folder), replace(recording, runs=runs, channels=manifest.channels), None)
    return by_name(figures) | {"horizon": manifest.horizon, "called fit": manifest.validation.fit}
