"""`stepwatch evaluate`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from stepwatch.display.models import figure_lines
from stepwatch.model.folder import Model
from stepwatch.recordings import Layout, read_recording
from stepwatch.recordings.flags import Data, comma_separated, layout_flags
from stepwatch.recordings.names import listed, require
from stepwatch.values.durations import DURATION_HELP
from stepwatch.values.words import count

log = logging.getLogger(__name__)


@layout_flags
def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="MODEL", help="A model folder.")],
    data: Data,
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=f"Wear: each unit's true remaining life at its last row: {DURATION_HELP}. "
            "Task: unit, outcome (good or failed); or unit, phase, start; or moments, as unit, name, time.",
        ),
    ] = None,
    only: Annotated[str, typer.Option(metavar="UNIT,UNIT", help="Judge these units alone.")] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
    healthy: Annotated[bool, typer.Option("--healthy", help="No run ended in failure.")] = False,
    *,
    layout: Layout,
) -> None:
    """Measure a model, beside its plain baseline, on runs that it was not trained on."""
    from stepwatch_training.data.cycles import as_episodes
    from stepwatch_training.data.fingerprints import fingerprint
    from stepwatch_training.kinds import ANOMALY_ALONE, KINDS

    model = Model.load(folder)
    manifest = model.manifest
    recording = read_recording(data, layout.for_model(manifest))
    if manifest.kind == "task":
        recording = as_episodes(recording, known_task=True, typical=manifest.typical_run)
    known = list(dict.fromkeys(run.unit for run in recording.runs))
    units = require(comma_separated(only), known, "the recording", "unit", "--only")
    runs = tuple(run for run in recording.runs if run.unit in units or not units)
    if healthy:
        runs = tuple(replace(run, finished=False) for run in runs)
    no_lives = manifest.healthy or not (truth or any(run.finished for run in runs))
    kind = ANOMALY_ALONE if no_lives and manifest.learning is not None else KINDS[manifest.kind]
    chosen = replace(recording, runs=runs)
    figures = kind.evaluate(model, chosen, truth)
    judged = kind.judged(chosen, truth)
    looked_at = set(map(id, judged.runs))
    left_out = [run.unit for run in runs if id(run) not in looked_at]
    prints = set(manifest.trained_on)
    trained_on = [run.unit for run in judged.runs if fingerprint(run) in prints]
    if trained_on:
        log.warning(
            "The model was trained on %d of the %s judged, so these figures flatter it: %s. "
            "Give other recordings, or keep some units from `train` with --exclude and name them in --only.",
            len(trained_on),
            count(len(judged.runs), "run"),
            listed(dict.fromkeys(trained_on)),
        )
    if as_json:
        result = {
            "model": manifest.id,
            "kind": manifest.kind,
            "runs": len(judged.runs),
            "left_out": left_out,
            "trained_on": trained_on,
            "baseline": kind.baseline,
            "figures": figures,
        }
        print(msgspec.json.format(msgspec.json.encode(result)).decode())
    else:
        if left_out:
            print(f"Left out {count(len(left_out), 'run')}, {judged.why_not}: {listed(left_out)}.")
        names = listed(dict.fromkeys(run.unit for run in judged.runs), most=3)
        print(f"Model {manifest.id} on {count(len(judged.runs), 'run')}, of {names}:")
        print("\n".join(figure_lines(figures, kind.baseline, manifest.clock)))
