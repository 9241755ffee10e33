"""`stepwatch score`: what the agent would have said about a recording."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from stepwatch.errors import InputError
from stepwatch.files import refuse_misnaming, replacing
from stepwatch.monitor.idle import IDLE_HELP
from stepwatch.monitor.monitor import Monitor
from stepwatch.recordings import Layout, read_recording
from stepwatch.recordings.flags import Data, layout_flags
from stepwatch.recordings.hub import is_lerobot, locate
from stepwatch.scoring.output import refuse_overwriting, write_events, write_readings
from stepwatch.scoring.playback import play_recording
from stepwatch.values.durations import DURATION_HELP


@layout_flags
def score(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The model folder.")],
    data: Data,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the CSV here. A name ending in .parquet gets LeRobot's progress file instead.",
        ),
    ] = None,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="Write events as JSON Lines.")] = None,
    warning: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"Warn at this remaining life: {DURATION_HELP}.")
    ] = None,
    critical: Annotated[str | None, typer.Option(metavar="TIME", help="The same for `critical`.")] = None,
    stalled: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"How long a robot may stand still: {DURATION_HELP}.")
    ] = None,
    mid_life: Annotated[bool, typer.Option("--mid-life", help="Units may be worn from the start.")] = False,
    sensitivity: Annotated[
        float, typer.Option(metavar="FACTOR", help="Multiplies `anomaly`: above 1 alarms sooner.")
    ] = 1.0,
    idle: Annotated[str | None, typer.Option(metavar="RULE", help=IDLE_HELP)] = None,
    *,
    layout: Layout,
) -> None:
    """Write a reading for each row of a recording, as CSV in the order of the input."""
    monitor = Monitor.load(
        model,
        warning=warning,
        critical=critical,
        stalled=stalled,
        mid_life=mid_life,
        sensitivity=sensitivity,
        idle=idle,
    )
    source = locate(data)
    in_use = [path for path in model.iterdir() if path.suffix in (".onnx", ".pt") or path.stem == "manifest"]
    refuse_overwriting([output, events], source, *in_use, *([Path(layout.log)] if layout.log else []))
    progress_file = output is not None and output.suffix.lower() == ".parquet"
    if progress_file and not is_lerobot(source):
        raise InputError(
            f"{output} would be LeRobot's progress file, but {data} is a table. Name a .csv file."
        )
    refuse_misnaming(None if progress_file else output, ".csv")
    refuse_misnaming(events, ".jsonl")
    # Both files are opened first, so that a wrong path is found before the work and not after it.
    with ExitStack() as files:
        out = files.enter_context(replacing(output))
        events_out = files.enter_context(replacing(events)) if events else None
        recording = read_recording(source, layout.for_model(monitor.manifest))
        playbacks = play_recording(monitor, recording)
        if events_out:
            write_events(events_out, playbacks)
        if progress_file:
            from stepwatch.lerobot.progress_file import write_progress
            from stepwatch.recordings.episodes import read_frames

            runs = [playback.run for playback in playbacks]
            readings = [[each.readings[at] for at in each.in_force] for each in playbacks]
            write_progress(out, read_frames(source, layout), runs, readings, monitor.manifest.id)
        else:
            write_readings(out, playbacks, monitor.manifest.clock)
