"""A recipe says how to train. Each kind has a complete one; any other states only what it changes."""

import os
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from stepwatch.errors import InputError
from stepwatch.files import bundled
from stepwatch.messages import Kind
from stepwatch.model.manifest import Positive
from stepwatch.settings.yaml_file import read_yaml

Weight = Annotated[float, Meta(ge=0, le=1e6)]
Share = Annotated[float, Meta(ge=0, lt=1)]
Extent = Annotated[float, Meta(gt=0, le=1e6)]
Size = Annotated[int, Meta(ge=1, le=10_000)]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """The commented recipes in `configs/recipes` explain each field."""


class Network(Section, frozen=True):
    scaling: Literal["per_mode", "standard", "minmax"]
    window: Size
    latent: Annotated[int, Meta(ge=2, le=32)]
    tokens: Literal["window", "step"]
    width: Size
    layers: Size
    heads: Size
    dropout: Share
    told_mode: bool = False

    def __post_init__(self) -> None:
        if self.width % self.heads:
            raise ValueError("`width` must be a multiple of `heads`")


class Losses(Section, frozen=True):
    reconstruction: Weight
    triplet: Weight
    prototype: Weight
    order: Weight
    margin: Weight
    near: Extent
    anchors: Annotated[float, Meta(ge=0, le=1e6)]
    other_runs: Share
    warm_up: Share
    reconstruction_per: Literal["value", "window"] = "value"
    soft_contrast: Weight = 0
    rings: Weight = 0

    def __post_init__(self) -> None:
        anchored = self.prototype and self.anchors
        if not (self.reconstruction or self.triplet or anchored or self.order or self.soft_contrast):
            raise ValueError("the encoder has nothing to learn: give a loss a weight above 0")


class Schedule(Section, frozen=True):
    steps: Annotated[int, Meta(ge=1, le=10**9)]
    batch: Annotated[int, Meta(ge=1, le=100_000)]
    learning_rate: Positive


class TrackerRecipe(Schedule, frozen=True):
    width: Annotated[int, Meta(ge=0, le=10_000)]
    reads: Annotated[tuple[Literal["compass", "sensors"], ...], Meta(min_length=1)]


class Recipe(Section, frozen=True):
    effort: Extent
    refit: bool
    network: Network
    losses: Losses
    encoder: Schedule
    tracker: TrackerRecipe

    def steps(self, schedule: Schedule) -> int:
        return max(10, round(self.effort * schedule.steps))


def load_recipe(kind: Kind, *names: str | Path | None) -> Recipe:
    """The kind's own recipe, changed in turn by each bundled recipe or file in `names`."""
    known = {path.stem: path for path in sorted((bundled("configs") / "recipes").glob("*.yaml"))}
    file_type = _all_optional(Recipe, base=Literal[(*known, "default")])

    def read(path: Path) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(read_yaml(path, file_type))
        return fields

    def apply(recipe: Recipe, name: str) -> Recipe:
        path = known.get(name, Path(name))
        if not path.is_file():
            raise InputError(f"there is no recipe {name!r}. Give a YAML file, or one of: {', '.join(known)}.")
        changes = read(path)
        if (base := changes.pop("base", None)) not in (None, "default"):
            recipe = apply(recipe, base)
        try:
            return changed(recipe, changes)
        except msgspec.ValidationError as error:
            raise InputError(f"{path}: {error}. {known['wear']} shows and explains every field.") from None

    wanted = (str(name) for name in names if name not in (None, "default"))
    return _within_memory(reduce(apply, wanted, changed(read(known[kind]), {})))


def _within_memory(recipe: Recipe) -> Recipe:
    """The system would kill such a training without a word. The need is a lower bound."""
    network = recipe.network
    tokens = recipe.encoder.batch * (network.window if network.tokens == "step" else 1)
    # Each weight has a gradient and two moments, and each layer keeps its outputs for the way back.
    need = 4 * network.layers * network.width * (4 * 4 * network.width + 6 * tokens)
    if hasattr(os, "sysconf") and need > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise InputError(
            f"the recipe needs over {need / 1e9:,.0f} GB of memory, and this machine has "
            f"{memory / 1e9:,.0f}. Lower its `width`, `layers` or `batch`."
        )
    return recipe


def changed(recipe: Recipe | dict[str, Any], changes: dict[str, Any]) -> Recipe:
    """`recipe` with some fields replaced, as in `{"network": {"latent": 2}}`."""
    fields = msgspec.to_builtins(recipe)
    for key, value in changes.items():
        both_sections = isinstance(value, dict) and isinstance(fields.get(key), dict)
        fields[key] = fields[key] | value if both_sections else value
    return msgspec.convert(fields, Recipe)


def _all_optional(section: type[Section], **more: Any) -> type[Struct]:
    """The type of a file that may state any of the section's fields, at any depth, and `more`."""
    kinds = {field.name: field.type for field in msgspec.structs.fields(section)} | more
    for name, kind in kinds.items():
        if isinstance(kind, type) and issubclass(kind, Section):
            kinds[name] = _all_optional(kind)
    fields = [(name, kind | None, None) for name, kind in kinds.items()]
    return msgspec.defstruct(section.__name__, fields, omit_defaults=True)
