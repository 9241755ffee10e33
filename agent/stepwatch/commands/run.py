"""`stepwatch run`: the live agent."""

from pathlib import Path
from typing import Annotated, Any

from msgspec import structs
from typer import Option

from stepwatch.mqtt.broker import BROKER_HELP
from stepwatch.service.main import main
from stepwatch.settings.schema import Settings, settings_from


def run(
    config: Annotated[Path | None, Option(metavar="FILE", help="Settings; flags override them.")] = None,
    model: Annotated[Path | None, Option(metavar="FOLDER", help="The model, without --config.")] = None,
    broker: Annotated[str | None, Option(metavar="URL", help=BROKER_HELP)] = None,
    topic: Annotated[
        str | None, Option(metavar="PATTERN", help="Where samples arrive, like 'plant/{unit}/sensors'.")
    ] = None,
    state: Annotated[
        Path | None, Option(metavar="FOLDER", help="Keep units and events here across restarts.")
    ] = None,
    id: Annotated[str | None, Option(metavar="NAME", help="This agent's name. [default: the host's]")] = None,
    http: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve /healthz and /metrics.")] = None,
) -> None:
    """Follow units live: samples in from MQTT; progress, events and health out.

    SIGTERM or Ctrl-C stops it cleanly. SIGHUP loads the models and their settings again.
    """

    def read_settings() -> Settings:
        flags: dict[str, Any] = {"state": state, "id": id, "http": http}
        given = {name: value for name, value in flags.items() if value is not None}
        settings = settings_from(config, model, broker, topic)
        return Settings(**structs.asdict(settings) | given)

    main(read_settings)
