"""A recipe says how to train. Each kind has a complete one; any other states only what it changes."""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import yaml
from msgspec import Meta, Struct

from stepwatch.errors import InputError
from stepwatch.files import bundled
from stepwatch.manifest import Count, Positive
from stepwatch.messages import Kind

Weight = Annotated[float, Meta(ge=0, le=1e6)]
Share = Annotated[float, Meta(ge=0, lt=1)]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """The commented recipes in `configs/recipes` explain each field."""


class Network(Section, frozen=True):
    scaling: Literal["per_mode", "standard", "minmax"]
    window: Count
    latent: Annotated[int, Meta(ge=2, le=32)]
    tokens: Literal["window", "step"]
    width: Count
    layers: Count
    heads: Count
    dropout: Share

    def __post_init__(self) -> None:
        if self.width % self.heads:
            raise ValueError("`width` must be a multiple of `heads`")


class Losses(Section, frozen=True):
    reconstruction: Weight
    triplet: Weight
    prototype: Weight
    order: Weight
    margin: Weight
    near: Positive
    anchors: Annotated[float, Meta(ge=0)]
    other_runs: Share
    warm_up: Share


class Schedule(Section, frozen=True):
    steps: Count
    batch: Count
    learning_rate: Positive


class TrackerRecipe(Schedule, frozen=True):
    width: Annotated[int, Meta(ge=0)]
    reads: Annotated[tuple[Literal["compass", "sensors"], ...], Meta(min_length=1)]


class Recipe(Section, frozen=True):
    effort: Positive
    network: Network
    losses: Losses
    encoder: Schedule
    tracker: TrackerRecipe

    def steps(self, schedule: Schedule) -> int:
        return max(10, round(self.effort * schedule.steps))


def load_recipe(kind: Kind, name: str | Path | None = None) -> Recipe:
    """The kind's own recipe, changed by a bundled recipe of that name or by a file."""
    folder = bundled("configs") / "recipes"
    recipe = changed(_read(folder / f"{kind}.yaml"), {})
    if name in (None, "default"):
        return recipe
    known = {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    path = known.get(str(name), Path(str(name)))
    if not path.is_file():
        raise InputError(
            f"there is no recipe {str(name)!r}. Give a YAML file, or one of: {', '.join(known)}."
        )
    try:
        return changed(recipe, _read(path))
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}. {known[kind]} shows and explains every field.") from None


def changed(recipe: Recipe | dict[str, Any], changes: dict[str, Any]) -> Recipe:
    """`recipe` with some fields replaced, as in `{"network": {"latent": 2}}`."""
    fields = msgspec.to_builtins(recipe)
    for key, value in changes.items():
        both_sections = isinstance(value, dict) and isinstance(fields.get(key), dict)
        fields[key] = fields[key] | value if both_sections else value
    return msgspec.convert(fields, Recipe, strict=False)  # YAML reads 2e-3 as text


def _read(path: Path) -> dict[str, Any]:
    try:
        fields = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(fields, dict):
        raise InputError(f"{path} is not a recipe. Write it as lines of `name: value`, such as `effort: 2`.")
    return fields
