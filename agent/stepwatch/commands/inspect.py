"""`stepwatch inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from stepwatch.display.models import validation_lines
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.idle import idle_in_words, idle_of
from stepwatch.monitor.rules import Thresholds
from stepwatch.monitor.thresholds import alarms_in_words
from stepwatch.values.words import count, on_the_clock, printable


def inspect(
    folder: Annotated[Path, typer.Argument(metavar="MODEL", help="A model folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole manifest as JSON.")] = False,
) -> None:
    """Check a model folder and describe it, with a message that the agent would accept."""
    manifest = Model.load(folder).manifest
    message = sample_message(manifest)
    if as_json:
        print(json.dumps(msgspec.to_builtins(manifest) | {"sample_message": message}, indent=2))
        return
    lines = [f"{name:<14} {fact}" for name, fact in _facts(manifest).items() if fact]
    lines += ["", *validation_lines(manifest)]
    lines += ["", *manifest.validation.notices] if manifest.validation.notices else []
    lines += ["", "A message that the agent accepts:", json.dumps(message, ensure_ascii=False)]
    for line in lines:
        print(*map(printable, line.split(" ")))


def _facts(manifest: Manifest) -> dict[str, str]:
    """A fact that does not apply to the model is empty."""

    def amount(value: float | None) -> str:
        return on_the_clock(value, manifest.clock) if value else ""

    idle, step = idle_of(manifest), f"a step every {amount(manifest.period)}"
    return {
        "model": manifest.id,
        "kind": manifest.kind + ", with no failure on record: it gives anomaly alone" * manifest.healthy,
        "clock": f"{manifest.clock}, {step}" + ", averaged from its samples" * manifest.averaged,
        "window": count(manifest.window, "step"),
        "typical run": "" if manifest.healthy else amount(manifest.typical_run),
        "horizon": "" if manifest.healthy else amount(manifest.horizon),
        "default alarms": alarms_in_words(manifest, Thresholds(), None),
        "channels": ", ".join(manifest.channels),
        "conditions": ", ".join(manifest.conditions),
        "learning": amount(manifest.learning),
        "idle when": idle_in_words(idle) if idle.below else "",
        "warm-up": amount(idle.warm_up),
        "modes": str(manifest.modes) if manifest.modes > 1 else "",
        "failure modes": "; ".join(manifest.failure_modes),
        "phases": ", ".join(f"{phase.name} from {phase.start:.0%}" for phase in manifest.phases),
    }


def sample_message(manifest: Manifest) -> dict[str, Any]:
    time = 1 if manifest.clock == "counter" else 0.0
    return {"time": time, **dict(zip(manifest.channels, manifest.example, strict=True))}
