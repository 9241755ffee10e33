"""C-MAPSS as it is published: trained on one subset's whole lives, and scored on its test engines."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from stepwatch.model.folder import Model
from stepwatch.model.manifest import Figure
from stepwatch.recordings import Layout, Recording, read_recording
from stepwatch_training.data.dataset import TrainingOptions, prepare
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


def latent_alone(data: Path, subset: str) -> dict[str, float]:
    """The same encoder, and a tracker that reads nothing but its latent and age."""
    dataset = prepare(engines(data, f"train_{subset}"), TrainingOptions())
    fitted, _ = train_encoder(dataset, changed(load_recipe("wear"), {"tracker": {"reads": ["compass"]}}))
    return _on_test_engines(train_tracker(fitted).model, data, subset)


def _by_name(figures: Iterable[Figure], prefix: str = "") -> dict[str, float]:
    named = {}
    for figure in figures:
        named |= {f"{prefix}{figure.name}": figure.value, f"{prefix}{figure.name} by age": figure.baseline}
    return {name: value for name, value in named.items() if value is not None}


def _on_test_engines(model: Model, data: Path, subset: str) -> dict[str, float]:
    test = engines(data, f"test_{subset}", model.manifest.channels)
    return _by_name(evaluate(model, test, data / "cmapss" / f"RUL_{subset}.txt.gz"))
