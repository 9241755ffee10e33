"""`stepwatch watch`."""

import signal
from contextlib import suppress
from typing import Annotated

from typer import Option

from stepwatch.mqtt.broker import Broker, BrokerFlag


def watch(
    broker: BrokerFlag,
    http: Annotated[
        str | None,
        Option(
            metavar="[HOST:]PORT", help="Also serve a page and /metrics, on loopback unless HOST is given."
        ),
    ] = None,
    prefix: Annotated[
        str, Option(metavar="TOPIC", help="The prefix that the agents publish under.")
    ] = "stepwatch",
) -> None:
    """Show every unit on a broker, the most urgent first, until interrupted."""
    from stepwatch.mqtt.topics import OutputTopics
    from stepwatch.watch.watcher import watching

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the terminal is put back as it was
    with (
        suppress(KeyboardInterrupt),
        watching(Broker.from_url(broker), OutputTopics(prefix), http) as watcher,
    ):
        watcher.run()
