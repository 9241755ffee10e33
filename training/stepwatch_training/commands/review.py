"""`stepwatch review`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from stepwatch.errors import InputError
from stepwatch.files import refuse_misnaming, replacing
from stepwatch.model.folder import Model
from stepwatch.recordings import Layout, read_recording
from stepwatch.recordings.flags import Data, layout_flags
from stepwatch.recordings.hub import locate
from stepwatch.scoring.output import refuse_overwriting

log = logging.getLogger(__name__)


@layout_flags
def review(
    folder: Annotated[Path, typer.Argument(metavar="MODEL", help="A robot's model folder.")],
    data: Data,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the CSV here, or a page to a .html file."),
    ] = None,
    sensitivity: Annotated[
        float, typer.Option(metavar="FACTOR", help="Multiplies `anomaly`: above 1 finds more suspects.")
    ] = 1.0,
    *,
    layout: Layout,
) -> None:
    """Rank a robot's recorded runs, worst first, and say why each stands out."""
    from stepwatch_training.data.cycles import as_episodes
    from stepwatch_training.review.findings import findings
    from stepwatch_training.review.page import review_html
    from stepwatch_training.review.table import review_csv, summary

    model = Model.load(folder)
    manifest = model.manifest
    if manifest.kind != "task":
        raise InputError(f"{folder} is a machine's model, and `review` ranks a robot's runs. Use `score`.")
    if "anomaly" not in manifest.signals:
        raise InputError(f"{folder} is from a release that did not learn what is normal. Train it again.")
    source = locate(data)
    in_use = [path for path in folder.iterdir() if path.suffix in (".onnx", ".pt") or path.stem == "manifest"]
    refuse_overwriting([output], source, *in_use)
    refuse_misnaming(output, ".csv or .html")
    with replacing(output) as out:  # opened first, so that a wrong path is found before the work
        recording = read_recording(source, layout.for_model(manifest))
        runs = as_episodes(recording, known_task=True, typical=manifest.typical_run).runs
        found = findings(model, runs, sensitivity)
        page = output is not None and output.suffix.lower() in (".html", ".htm")
        out.write(review_html(manifest, found, Path(data).name) if page else review_csv(found))
    (print if output else log.info)("\n".join(summary(found)))
