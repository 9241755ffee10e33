"""`stepwatch inspect`."""

import json
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from stepwatch.display.models import validation_lines
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Manifest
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
    facts = {
        "model": manifest.id,
        "kind": manifest.kind,
        "clock": f"{manifest.clock}, a step every {on_the_clock(manifest.period, manifest.clock)}",
        "window": count(manifest.window, "step"),
        "typical run": on_the_clock(manifest.typical_run, manifest.clock),
        "horizon": on_the_clock(manifest.horizon, manifest.clock),
        "default alarms": alarms_in_words(manifest, Thresholds(), None),
        "channels": ", ".join(manifest.channels),
        "modes": str(manifest.modes) if manifest.modes > 1 else "",
        "failure modes": "; ".join(manifest.failure_modes),
        "phases": ", ".join(f"{phase.name} from {phase.start:.0%}" for phase in manifest.phases),
    }
    lines = [f"{name:<14} {fact}" for name, fact in facts.items() if fact]
    lines += ["", *validation_lines(manifest), *manifest.validation.notices]
    lines += ["", "A message that the agent accepts:", json.dumps(message)]
    for line in lines:
        print(*map(printable, line.split(" ")))


def sample_message(manifest: Manifest) -> dict[str, Any]:
    time = 1 if manifest.clock == "counter" else 0.0
    return {"time": time, **dict(zip(manifest.channels, manifest.example, strict=True))}
