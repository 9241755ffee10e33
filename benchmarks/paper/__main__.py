"""python -m benchmarks.paper: print every table, and rewrite those of the page, and `results.json`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.markdown import table
from benchmarks.paper.page import PAGE, PUBLISHED_RESULTS, filled
from benchmarks.paper.results import Measuring
from benchmarks.paper.tables import TABLES


def main(
    data: Annotated[Path, typer.Option(help="The folder that holds cmapss/.")] = Path("../shared/data"),
    work: Annotated[Path, typer.Option(help="Where to resume. Delete it to start afresh.")] = Path(
        "build/paper"
    ),
) -> None:
    work.mkdir(parents=True, exist_ok=True)
    results = Measuring(data, work)
    for experiment in TABLES:
        header, *rows = experiment(results)
        print(table(header, rows), flush=True)
    PAGE.write_text(filled(PAGE.read_text("utf-8"), results), "utf-8")
    lines = (f"{json.dumps(name)}: {json.dumps(numbers)}" for name, numbers in sorted(results.known.items()))
    PUBLISHED_RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    minutes = sum(result["cpu_seconds"] for result in results.known.values()) / 60
    print(
        f"Wrote the tables of {PAGE}: {len(results.known)} results, from {minutes:.0f} minutes of one core."
    )


typer.run(main)
