"""`stepwatch demo`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option


def demo(
    stay: Annotated[bool, Option("--stay", help="Keep the plant running until Ctrl-C.")] = False,
    http: Annotated[
        str,
        Option(
            metavar="[HOST:]PORT", help="Where to serve the page. [default: a free port]", show_default=False
        ),
    ] = "0",
    data: Annotated[
        Path | None, Option(metavar="FOLDER", help="Only write the simulated recordings here, as CSV.")
    ] = None,
) -> None:
    """Train on simulated pumps, engines and an arm, then watch them live. It needs nothing else."""
    if data is not None:
        from stepwatch_training.demo.files import write_recordings

        print(*(f"wrote {path}" for path in write_recordings(data)), sep="\n")
        return
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):  # however it is stopped, it removes its files
        signal.signal(getattr(signal, name), signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from stepwatch_training.demo.tour import tour

        tour(http, stay)
