"""`stepwatch train`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stepwatch.display.models import validation_lines
from stepwatch.messages import Clock, Kind
from stepwatch.monitor.idle import IDLE_HELP
from stepwatch.recordings import Layout, read_recording
from stepwatch.recordings.flags import Data, comma_separated, layout_flags
from stepwatch.recordings.hub import is_lerobot, locate
from stepwatch.values.durations import DURATION_HELP
from stepwatch.values.words import count, on_the_clock

if TYPE_CHECKING:
    from stepwatch_training.data.dataset import DataSpec

log = logging.getLogger(__name__)


@layout_flags
def train(
    data: Data,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="The folder to write.")],
    kind: Annotated[Kind | None, typer.Option(help="A machine that ages, or a robot's job.")] = None,
    recipe: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="How to train: try quick.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32, help="The same seed gives the same model.")] = 0,
    exclude: Annotated[str, typer.Option(metavar="UNIT,UNIT", help="Units to leave out.")] = "",
    horizon: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"The cap on `remaining`: {DURATION_HELP}.")
    ] = None,
    clock: Annotated[Clock | None, typer.Option(help="Count samples, or follow their times.")] = None,
    no_cut: Annotated[bool, typer.Option("--no-cut", help="Do not cut a robot's runs at its rests.")] = False,
    healthy: Annotated[bool, typer.Option("--healthy", help="No run ended in failure.")] = False,
    period: Annotated[
        str | None, typer.Option(metavar="TIME", help="Average a machine's samples into steps this long.")
    ] = None,
    idle: Annotated[str | None, typer.Option(metavar="RULE", help=IDLE_HELP)] = None,
    conditions: Annotated[
        str | None, typer.Option(metavar="A,B|none", help="The channels that drive a machine: load, weather.")
    ] = None,
    phases: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A robot's phases in a few episodes, as unit, phase, start."),
    ] = None,
    *,
    layout: Layout,
) -> None:
    """Learn a model from recordings of machines, failed or not, or of a robot's episodes."""
    from stepwatch_export.folder import REPORT, check_destination
    from stepwatch_training import pipeline
    from stepwatch_training.data.cycles import as_episodes
    from stepwatch_training.data.dataset import TrainingOptions, prepare
    from stepwatch_training.recipe import load_recipe
    from stepwatch_training.task.marks import read_marks

    check_destination(output)
    kind = kind or (
        "wear" if layout.log or healthy or period or idle or conditions else "task" if phases else None
    )
    options = TrainingOptions(kind, clock, horizon, comma_separated(exclude), layout.channels, seed)
    driving = None if conditions is None else comma_separated(conditions)
    options = replace(options, healthy=healthy, period=period, idle=idle, conditions=driving)
    source = locate(data)
    if is_lerobot(source):  # live, the whole state vector arrives, so the model must know every joint's place
        layout = replace(layout, channels=None)
    recording = read_recording(source, layout)
    if kind != "wear" and not no_cut:
        recording = as_episodes(recording, known_task=kind == "task")
    dataset = prepare(recording, options)
    how = load_recipe(dataset.spec.kind, recipe)
    used = [run for run in recording.runs if run.finished and run.unit not in options.exclude]
    marks = read_marks(phases, used, dataset.spec) if phases else None
    for notice in dataset.notices:
        log.info("%s", notice)
    has_ends = any(run.finished for run in dataset.training)
    log.info("%s", _chosen(dataset.spec, pipeline.window_for(dataset.spec, how), has_ends))
    if dataset.endings:
        log.info("%s", dataset.endings)
    held_out = f", and holding out {len(dataset.held_out)}" if dataset.held_out else ""
    log.info("Training on %s%s.", count(len(dataset.training), "run"), held_out)

    manifest = pipeline.train(dataset, how, output, marks=marks)
    for notice in manifest.validation.notices[len(dataset.notices) :]:
        log.info("%s", notice)
    print("\n".join(validation_lines(manifest)))
    print(f"Wrote model {manifest.id} to {output}. See {output / REPORT}.")


def _chosen(spec: "DataSpec", window: int, has_ends: bool) -> str:
    period = on_the_clock(spec.period, spec.clock)
    horizon = f"horizon {on_the_clock(spec.horizon, spec.clock)}, " if has_ends else ""
    return (
        f"Chose kind {spec.kind}, clock {spec.clock}, period {period}, "
        f"window {count(window, 'step')}, {horizon}and {count(len(spec.channels), 'channel')}."
    )
