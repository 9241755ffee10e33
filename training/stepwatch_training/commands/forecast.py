"""`stepwatch forecast`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from stepwatch.files import refuse_misnaming, replacing
from stepwatch.recordings import Layout, read_recording
from stepwatch.recordings.flags import Data, layout_flags
from stepwatch.recordings.hub import locate
from stepwatch.scoring.output import refuse_overwriting
from stepwatch.values.durations import DURATION_HELP
from stepwatch.values.words import count

log = logging.getLogger(__name__)


@layout_flags
def forecast(
    data: Data,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write the CSV here.")
    ] = None,
    ahead: Annotated[str | None, typer.Option(metavar="TIME", help=f"How far: {DURATION_HELP}.")] = None,
    recipe: Annotated[str | None, typer.Option(metavar="NAME|FILE", help="How to train: try quick.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32, help="The same seed gives the same forecast.")] = 0,
    *,
    layout: Layout,
) -> None:
    """Forecast every channel past the end of a recording, and say how well that works on its last part."""
    from stepwatch_training.forecast.forecaster import fit_forecasters
    from stepwatch_training.forecast.question import pose
    from stepwatch_training.forecast.tables import forecast_table, skill_lines
    from stepwatch_training.recipe import load_recipe

    how, source = load_recipe("task", "forecast", recipe), locate(data)
    refuse_overwriting([output], source)
    refuse_misnaming(output, ".csv")
    with replacing(output) as out:
        question = pose(read_recording(source, layout), ahead, layout.channels is not None)
        for notice in question.notices:
            log.info("%s", notice)
        channels, units = len(question.recording.channels), len(question.open_runs)
        reach = question.in_words(question.leads[-1])
        log.info("Forecasting %s of %s, %s ahead.", count(channels, "channel"), count(units, "unit"), reach)
        judged, final = fit_forecasters(question.series, question.leads, how, seed)
        out.write(forecast_table(question, final))
    print("\n".join(skill_lines(question, judged)), file=sys.stdout if output else sys.stderr)
