"""`stepwatch record`: write what arrives on a broker to a file that `train` reads."""

import logging
import math
import signal
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Annotated

from msgspec import structs
from typer import Option

from stepwatch.errors import InputError
from stepwatch.files import refuse_misnaming
from stepwatch.model.folder import read_manifest
from stepwatch.model.manifest import Manifest
from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.link import Link, Message
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.payloads import Input, Intake, Rejects
from stepwatch.payloads.command import fault_in_command
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.service.recorder import Recorder
from stepwatch.settings.schema import Limits, ModelSettings, read_settings
from stepwatch.values import words

log = logging.getLogger(__name__)

REPORT_SECONDS = 10.0
POLL_SECONDS = 0.25


def record(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A CSV file that does not exist yet.")
    ],
    broker: Annotated[str | None, Option(metavar="URL", help="Such as mqtt://localhost:1883.")] = None,
    topic: Annotated[str | None, Option(metavar="PATTERN", help="Such as 'plant/{unit}/sensors'.")] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="The agent's settings; --topic picks one of several models.")
    ] = None,
    unit_field: Annotated[
        str | None, Option("--unit", metavar="FIELD", help="The field that names the unit.")
    ] = None,
    time_field: Annotated[
        str | None, Option("--time", metavar="FIELD", help="The field that holds the time.")
    ] = None,
    marker: Annotated[
        str | None, Option(metavar="FIELD", help="Begin a new run when this field changes.")
    ] = None,
    gap: Annotated[
        float | None, Option(metavar="N", help="Begin a new run after a gap of N seconds or counts.")
    ] = None,
    seconds: Annotated[float | None, Option(metavar="N", help="Stop after N seconds.")] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of dates that name none, such as Europe/Berlin.")
    ] = None,
) -> None:
    """Record samples until interrupted. The reset command, or a time that starts again, also begins a run."""
    for flag, value in (("--gap", gap), ("--seconds", seconds)):
        if value is not None and not value > 0:
            raise InputError(f"{flag} must be above 0, not {value:g}.")
    refuse_misnaming(output, ".csv")
    manifest: Manifest | None = None
    if config is not None:
        settings = read_settings(config)
        model = _chosen(settings.models, topic)
        inputs, topics, limits = model.inputs, OutputTopics(settings.prefix), settings.limits
        source = settings.broker if broker is None else Broker.from_url(broker)
        if model.folder.exists():
            manifest = read_manifest(model.folder)
    elif broker and topic:
        inputs, topics, limits, source = (
            (Input(topic=topic),),
            OutputTopics(),
            Limits(),
            Broker.from_url(broker),
        )
    else:
        raise InputError("give --config FILE, or both --broker and --topic.")
    inputs = tuple(_with_fields(each, unit_field, time_field, timezone) for each in inputs)
    with closing(Recorder(output, marker, gap)) as recorder:
        listener = _Listener(inputs, manifest, marker, topics, limits.units, recorder)
        with Link(source, listener.subscriptions, manual_ack=True) as link:
            listener.run(link, output, seconds or math.inf)
    listener.conclude(output)


def _chosen(models: Sequence[ModelSettings], topic: str | None) -> ModelSettings:
    fitting = [model for model in models if topic in (None, *(each.topic for each in model.inputs))]
    if len(fitting) != 1:
        known = ", ".join(repr(each.topic) for model in models for each in model.inputs)
        raise InputError(f"a recording is for one model. Pick it with --topic, as one of {known}.")
    return fitting[0]


def _with_fields(
    settings: Input, unit_field: str | None, time_field: str | None, timezone: str | None
) -> Input:
    return structs.replace(
        settings,
        unit=None if unit_field else settings.unit,
        unit_field=unit_field or settings.unit_field,
        time_field=time_field or settings.time_field,
        timezone=timezone or settings.timezone,
    )


class _Listener:
    """Carries messages from the link, through the intakes, to the recorder."""

    def __init__(
        self,
        inputs: Sequence[Input],
        manifest: Manifest | None,
        marker: str | None,
        topics: OutputTopics,
        max_units: int,
        recorder: Recorder,
    ) -> None:
        self._marker, self._topics, self._max_units, self._recorder = marker, topics, max_units, recorder
        self._commands = topics.units("command")
        self._rejects = Rejects()
        self._intakes = [Intake(each, manifest, self._rejects, self._admit, marker) for each in inputs]
        self._filters = [text for intake in self._intakes for text in intake.filters]
        self._topic = ""
        self._requests: list[tuple[str, bytes]] = []
        self._arrival = 0.0  # of the last message
        self._stopping = self._untimed = False
        self.subscriptions = dict.fromkeys([*self._filters, self._commands.filter], 1)

    def run(self, link: Link, output: Path, seconds: float) -> None:
        link.connect()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        log.info("recording %s to %s; Ctrl-C stops", ", ".join(self._filters), output)
        started = reported = time.monotonic()
        while not self._stopping and time.monotonic() - started < seconds:
            messages, now = link.poll(POLL_SECONDS), time.time()
            for message in messages:
                self._receive(message, time.time())
            for intake in self._intakes:
                if link.online:
                    intake.expire(now)
            self._write()
            link.acknowledge()
            while self._requests:
                link.publish(*self._requests.pop())
            if time.monotonic() - reported > REPORT_SECONDS:
                reported = time.monotonic()
                log.info("%s so far", self._tally())
        for intake in self._intakes:
            for unit in intake.units:
                intake.reset(unit)
        self._write()

    def conclude(self, output: Path) -> None:
        if counts := self._rejects.counts:
            log.warning(
                "rejected: %s", ", ".join(f"{count} {reason}" for reason, count in counts.most_common())
            )
        if not self._recorder.samples:
            raise InputError(
                f"no sample came on {', '.join(self._filters)}, so nothing was written. "
                "Check the pattern, and that the broker lets this user read it."
            )
        if self._marker and not any(self._marker in intake.found for intake in self._intakes):
            log.warning("no message had the field %r, so --marker began no run", self._marker)
        log.info("%s holds %s", output, self._tally())

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _tally(self) -> str:
        recorder = self._recorder
        counts = {
            "sample": recorder.samples,
            "channel": len(recorder.channels),
            "unit": recorder.units,
            "run": recorder.runs,
        }
        return ", ".join(words.count(count, noun) for noun, count in counts.items())

    def _admit(self, unit: str) -> bool:
        if sum(len(intake.units) for intake in self._intakes) < self._max_units:
            return True
        self._rejects.add(
            "too_many_units", self._topic, f"no room for {unit!r}. Raise limits.units.", time.time()
        )
        return False

    def _receive(self, message: Message, now: float) -> None:
        topic = message.topic
        self._topic, self._arrival = topic, now
        if message.oversize:
            self._rejects.add(
                "too_large", topic, f"the limit is {MAX_MESSAGE_BYTES:,} bytes. Send less at a time.", now
            )
        elif not self._topics.owns(topic):
            for intake in self._intakes:
                intake.feed(topic, message.payload, message.retained, now)
        elif message.payload and (command := self._commands.match(topic)) and command.unit:
            if fault := fault_in_command(message.payload, message.retained):
                self._rejects.add("bad_command", topic, fault, now)
                return
            for intake in self._intakes:
                intake.reset(command.unit)
            self._write()
            self._recorder.end_run(command.unit)

    def _write(self) -> None:
        for intake in self._intakes:
            batch = intake.take()
            self._requests += batch.requests
            if not self._untimed and self._arrival in batch.times:
                self._untimed = True
                log.info(
                    "the samples carry no time, so arrival is recorded; if a field holds it, give --time"
                )
            self._recorder.write(batch, intake.channels, time.time())
