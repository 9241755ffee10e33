"""`stepwatch replay`: publish a recording as if its units were running now."""

import logging
import time
from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest
from typing import Annotated

import msgspec
import typer

from stepwatch.errors import InputError
from stepwatch.mqtt.broker import Broker, BrokerError, BrokerFlag
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import TopicPattern
from stepwatch.recordings import Layout, Recording, Run, read_recording
from stepwatch.recordings.flags import Data, comma_separated, layout_flags
from stepwatch.recordings.names import require
from stepwatch.values import words

log = logging.getLogger(__name__)

# Mosquitto queues 1,000 messages for a client, so at this rate an agent may stall for two seconds.
MESSAGES_PER_SECOND = 500.0
MAX_UNCONFIRMED = 100
MAX_CATCH_UP_SECONDS = 0.1
OUTAGE_SECONDS = 30.0

Publication = tuple[str, bytes]


@layout_flags
def replay(
    data: Data,
    broker: BrokerFlag,
    topic: Annotated[str, typer.Option(metavar="PATTERN", help="Such as 'plant/{unit}/sensors'.")],
    rate: Annotated[
        float, typer.Option(metavar="N", help="Messages a second, over all units.")
    ] = MESSAGES_PER_SECOND,
    only: Annotated[str | None, typer.Option(metavar="UNIT,UNIT", help="Replay these units alone.")] = None,
    *,
    layout: Layout,
) -> None:
    """Publish a recording as JSON at QoS 1, the units taking turns."""
    if not rate > 0:
        raise InputError(f"--rate must be above 0, not {rate:g}.")
    pattern, link = TopicPattern(topic), Link(Broker.from_url(broker))
    with link:
        pattern.fill("unit", "channel")  # refuses wildcards before a long read
        recording = read_recording(data, layout)
        units = _chosen(recording, only)
        samples = sum(len(run.times) for runs in units.values() for run in runs)
        seconds = samples * (len(recording.channels) if pattern.has_channel else 1) / rate
        link.connect()
        log.info(
            "replaying %s of %s, for about %.0f s",
            words.count(samples, "sample"),
            words.count(len(units), "unit"),
            seconds,
        )
        turns = zip_longest(*(_messages(runs, recording.channels, pattern) for runs in units.values()))
        count = _publish(link, filter(None, chain.from_iterable(turns)), rate)
    log.info("the broker took all %s messages", f"{count:,}")


def _chosen(recording: Recording, only: str | None) -> dict[str, list[Run]]:
    units: dict[str, list[Run]] = {}
    for run in recording.as_written():
        units.setdefault(run.unit, []).append(run)
    if only is None:
        return units
    names = require(comma_separated(only) or [only], list(units), "the recording", "unit", "--only")
    return {name: units[name] for name in names}


def _messages(runs: list[Run], channels: tuple[str, ...], pattern: TopicPattern) -> Iterator[Publication]:
    """A message for each sample of one unit, or for each value if the topic names the channel."""
    unit = runs[0].unit
    sender = {} if pattern.has_unit else {"unit": unit}
    for run in runs:
        for moment, row in zip(run.times.tolist(), run.values, strict=True):
            heading = {**sender, "time": int(moment) if moment.is_integer() else moment}
            # By way of text, so that a float32 reads 642.15 and not 642.1500244140625. NaN becomes null.
            values = dict(zip(channels, map(float, map(str, row)), strict=True))
            if pattern.has_channel:
                for channel, value in values.items():
                    yield pattern.fill(unit, channel), msgspec.json.encode({**heading, "value": value})
            else:
                yield pattern.fill(unit), msgspec.json.encode({**heading, **values})


def _publish(link: Link, messages: Iterable[Publication], rate: float) -> int:
    """Keep to the rate even after a stall, because a burst is what overruns a broker's queue."""
    count, due = 0, time.monotonic() - 1 / rate
    for count, (topic, payload) in enumerate(messages, 1):
        due = max(due + 1 / rate, time.monotonic() - MAX_CATCH_UP_SECONDS)
        while (wait := due - time.monotonic()) > 0:
            link.poll(min(wait, 1.0))
        link.publish(topic, payload, qos=1, receipt=topic)
        _await_confirmation(link, MAX_UNCONFIRMED, count)
    _await_confirmation(link, 0, count)
    return count


def _await_confirmation(link: Link, unconfirmed: int, count: int) -> None:
    deadline = time.monotonic() + OUTAGE_SECONDS
    while link.queued > unconfirmed:
        if time.monotonic() > deadline:
            cause = link.failure or f"{link.broker} confirms nothing."
            raise BrokerError(f"stopped after {words.count(count - link.queued, 'message')}: {cause}")
        link.poll(1.0)
    for topic, refusal in link.deliveries():
        if refusal:
            raise BrokerError(f"{link.broker} refused a message to {topic!r}: {refusal}. Check its rules.")
