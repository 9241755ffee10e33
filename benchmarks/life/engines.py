"""C-MAPSS as it is published: trained on one subset's whole lives, and scored on its test engines."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.life import baselines
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure
from stepwatch.recordings import Layout, Recording, read_recording
from stepwatch_training.data.dataset import CMAPSS_HORIZON_CYCLES, TrainingOptions, prepare
from stepwatch_training.pipeline import train, train_encoder, train_tracker
from stepwatch_training.recipe import changed, load_recipe
from stepwatch_training.wear.evaluation import evaluate


@cache
def engines(data: Path, name: str, channels: tuple[str, ...] | None = None) -> Recording:
    return read_recording(data / "cmapss" / f"{name}.txt.gz", Layout(channels=channels))


def default_model(data: Path, subset: str, folder: Path) -> dict[str, float]:
    """What `stepwatch train` gives with no flag."""
    dataset = prepare(engines(data, f"train_{subset}"), TrainingOptions())
    manifest = train(dataset, load_recipe("wear"), folder, report=False)
    return {
        **_by_name(manifest.validation.figures, "held out "),
        **_on_test_engines(Model.load(folder), data, subset),
        "modes": manifest.modes,
        "failure modes": max(1, len(manifest.failure_modes)),
        "kilobytes": sum(path.stat().st_size for path in folder.iterdir() if path.suffix != ".pt") / 1000,
    }


def reading_only(data: Path, subset: str, reads: str) -> dict[str, float]:
    """The same encoder, and a tracker that reads age with either the `compass` or the `sensors`."""
    dataset = prepare(engines(data, f"train_{subset}"), TrainingOptions())
    fitted, _ = train_encoder(dataset, changed(load_recipe("wear"), {"tracker": {"reads": [reads]}}))
    return _on_test_engines(train_tracker(fitted).model, data, subset)


def trees(data: Path, subset: str) -> dict[str, float]:
    """The plain baseline, told each cycle's true operating condition so that it can standardise within it."""
    whole, cut = (
        [run.values.copy() for run in engines(data, f"{part}_{subset}").runs] for part in ("train", "test")
    )
    known = np.concatenate(whole).astype(np.float64)
    altitudes = known[:, 0].round()
    scales = {
        at: (known[altitudes == at].mean(0), known[altitudes == at].std(0) + 1e-6) for at in set(altitudes)
    }
    for life in (*whole, *cut):
        own = life[:, 0].round()
        for altitude, (mean, spread) in scales.items():
            life[own == altitude] = (life[own == altitude] - mean) / spread
    said = np.array([each[-1] for each in baselines.trees(whole, cut, CMAPSS_HORIZON_CYCLES)])
    left = np.loadtxt(data / "cmapss" / f"RUL_{subset}.txt.gz").clip(max=CMAPSS_HORIZON_CYCLES)
    return {"rmse": float(np.sqrt(np.mean((said - left) ** 2)))}


def _by_name(figures: Iterable[Figure], prefix: str = "") -> dict[str, float]:
    named = {}
    for figure in figures:
        named |= {f"{prefix}{figure.name}": figure.value, f"{prefix}{figure.name} by age": figure.baseline}
    return {name: value for name, value in named.items() if value is not None}


def _on_test_engines(model: Model, data: Path, subset: str) -> dict[str, float]:
    test = engines(data, f"test_{subset}", model.manifest.channels)
    return _by_name(evaluate(model, test, data / "cmapss" / f"RUL_{subset}.txt.gz"))
