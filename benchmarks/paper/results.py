"""Results by name. Each is stored as soon as it is measured, so that a stopped run goes on."""

import pickle
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch

from benchmarks.paper import subsets
from benchmarks.resuming import remembered
from stepwatch.files import replacing
from stepwatch_training.pipeline import train_encoder
from stepwatch_training.recipe import changed, load_recipe
from stepwatch_training.tracking.model_kind import EncoderFit

Numbers = dict[str, float]


@dataclass(frozen=True)
class Variant:
    """An encoder to train: a bundled recipe, what is changed in it, and what is done to the data."""

    recipe: str
    changes: dict = field(default_factory=dict)
    noise: float = 1
    seed: int = 0

    def but(self, **sections: dict) -> "Variant":
        merged = {name: self.changes.get(name, {}) | fields for name, fields in sections.items()}
        return replace(self, changes=self.changes | merged)

    def __str__(self) -> str:
        changes = sorted(f"{name}={value}" for part in self.changes.values() for name, value in part.items())
        others = [
            f"{name}={value}" for name, value in vars(self).items() if value != getattr(Variant, name, value)
        ]
        return " ".join([self.recipe, *changes, *others])


class Results:
    """Those already known, such as the published ones."""

    def __init__(self, known: dict[str, Numbers]) -> None:
        self.known = known

    def of(self, subset: str, variant: Variant, measure: Callable, *options) -> Numbers:
        name = " | ".join([subset, str(variant), measure.__name__, *map(str, options)])
        if name not in self.known:
            self.known[name] = self._missing(name, subset, variant, measure, options)
        return self.known[name]

    def _missing(
        self, name: str, subset: str, variant: Variant, measure: Callable, options: tuple
    ) -> Numbers:
        raise KeyError(f"{name} has not been measured. Run `make reproduce`.")


class Measuring(Results):
    """Measures what is asked for, and keeps each result and each encoder in `work`."""

    def __init__(self, data: Path, work: Path) -> None:
        super().__init__({})
        self._data, self._work = data, work

    def _missing(
        self, name: str, subset: str, variant: Variant, measure: Callable, options: tuple
    ) -> Numbers:
        def timed() -> Numbers:
            began = time.process_time()
            engines = subsets.load(self._data, subset, variant.noise)
            numbers = measure(self._study(subset, variant, engines), engines, *options)
            numbers["cpu_seconds"] = time.process_time() - began
            return {key: round(float(value), 4) for key, value in numbers.items()}

        return remembered(self._work / f"{_file_name(name)}.json", timed)

    def _study(self, subset: str, variant: Variant, engines: subsets.Subset) -> EncoderFit:
        """Always read back with its random states, so that no result depends on what ran before it."""
        dataset = replace(engines.dataset, seed=variant.seed)
        recipe = changed(load_recipe("wear", variant.recipe), variant.changes)
        path = self._work / f"{subset}-{_file_name(str(variant))}.pickle"
        if not path.exists():
            fitted, _ = train_encoder(dataset, recipe)
            with replacing(path) as file:
                pickle.dump((replace(fitted, training=(), validation=()), torch.get_rng_state()), file)
        fitted, state = pickle.loads(path.read_bytes())
        torch.set_num_threads(1)
        torch.set_rng_state(state)
        return replace(fitted, training=dataset.training, validation=dataset.validation)


def _file_name(name: str) -> str:
    return "-".join(re.findall(r"[\w.=]+", name))
