"""`stepwatch demo`."""

import signal
from contextlib import suppress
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
) -> None:
    """Train on simulated engines and a simulated arm, then watch them live. It needs nothing else."""
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):  # however it is stopped, it removes its files
        signal.signal(getattr(signal, name), signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        from stepwatch_training.demo.tour import tour

        tour(http, stay)
