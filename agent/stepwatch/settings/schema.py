"""The agent's settings, from a YAML file or from flags."""

import socket
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field, structs

from stepwatch.errors import InputError
from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.topics import OutputTopics, TopicPattern
from stepwatch.payloads.settings import Input
from stepwatch.values.durations import Duration, check_duration

MAX_ID_CHARACTERS = 100


class ModelSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """One model, the topics that feed it, and when it raises its alarms."""

    folder: Path
    inputs: tuple[Input, ...]
    warning: Duration | None = None  # unset, the model decides these three and `stale_seconds`
    critical: Duration | None = None
    stalled: Duration | None = None
    mid_life: bool = False
    stale_seconds: Annotated[float, Meta(ge=0)] | None = None  # 0: never
    progress_every: Annotated[int, Meta(ge=0)] = 1  # steps; 0: never
    sensitivity: Annotated[float, Meta(gt=0)] = 1.0
    idle: str | None = None
    max_delay: Annotated[float, Meta(ge=0, le=5)] | None = None  # seconds; unset, the model's kind decides

    def __post_init__(self) -> None:
        if not self.inputs:
            raise InputError("inputs is empty. Give a topic pattern, such as plant/{unit}/sensors.")
        if len({(each.topic, each.unit, each.unit_field) for each in self.inputs}) < len(self.inputs):
            raise InputError("two inputs of one model read the same units from the same topic. Keep one.")
        for each in self.inputs:
            TopicPattern(each.topic)
        for name in ("warning", "critical", "stalled"):
            if (given := getattr(self, name)) is not None:
                check_duration(name, given)


class Share(Struct, frozen=True, forbid_unknown_fields=True):
    """This agent's part of a fleet that several agents split by a hash of the unit's name."""

    number: Annotated[int, Meta(ge=1)] = 1
    of: Annotated[int, Meta(ge=1, le=64)] = 1

    def __post_init__(self) -> None:
        if self.number > self.of:
            raise InputError(f"there is no share {self.number} of {self.of}. Number the agents from 1.")


class Limits(Struct, frozen=True, forbid_unknown_fields=True):
    """The bounds on what the agent keeps."""

    units: Annotated[int, Meta(ge=1)] = 10_000
    evict_after_seconds: Annotated[float, Meta(ge=0)] = 60
    outbox: Annotated[int, Meta(ge=10)] = 50_000  # events


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """All that `stepwatch run` can be told."""

    broker: Broker
    models: tuple[ModelSettings, ...]
    id: str = field(default_factory=socket.gethostname)
    prefix: str = "stepwatch"
    state: Path | None = None
    http: str | None = None
    commands: bool = False
    health_seconds: Annotated[float, Meta(ge=0.1)] = 10
    share: Share = Share()
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        if not self.models:
            raise InputError("models is empty. List a model with its folder and inputs.")
        if not (self.id.strip() and self.id.isprintable() and len(self.id) <= MAX_ID_CHARACTERS):
            raise InputError(f"the id must be 1 to {MAX_ID_CHARACTERS} printable characters, like gateway-1.")
        if self.http:
            from stepwatch.display.server import (
                split_address,  # an agent without `http` never pays for the server
            )

            split_address(self.http)
        own = OutputTopics(self.prefix)
        for topic in (each.topic for model in self.models for each in model.inputs):
            if own.owns(topic):
                raise InputError(f"the input {topic!r} lies among the agent's own topics. Move either.")


def read_settings(path: Path) -> Settings:
    """Paths in the file are taken from the file's folder."""
    from stepwatch.settings.yaml_file import (  # an agent started from flags never pays for YAML
        beside,
        read_yaml,
    )

    settings = read_yaml(path, Settings)
    broker = settings.broker
    files = {name: str(beside(path, text)) for name in Broker.FILES if (text := getattr(broker, name))}
    return structs.replace(settings, broker=structs.replace(broker, **files))


def settings_from(config: Path | None, model: Path | None, broker: str | None, topic: str | None) -> Settings:
    """The settings that the flags of these names stand for. `--broker` overrides the file."""
    if config is not None:
        if model is not None or topic is not None:
            raise InputError("--config lists the models and their topics. Leave out --model and --topic.")
        settings = read_settings(config)
        return settings if broker is None else structs.replace(settings, broker=Broker.from_url(broker))
    if model is None or broker is None or topic is None:
        flags = {"--model": model, "--broker": broker, "--topic": topic}
        missing = ", ".join(name for name, value in flags.items() if value is None)
        raise InputError(f"give --config FILE, or all of --model, --broker and --topic. Missing: {missing}.")
    if not topic:
        raise InputError("--topic is empty. Give a pattern, such as 'plant/{unit}/sensors'.")
    return Settings(Broker.from_url(broker), (ModelSettings(model, (Input(topic=topic),)),))
