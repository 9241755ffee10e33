"""Tells a message's format from its first bytes, and decodes it into samples."""

import re

from msgspec import Struct

from stepwatch.mqtt.topics import TopicPattern
from stepwatch.payloads import documents
from stepwatch.payloads.batch import SampleSink
from stepwatch.payloads.field_mapping import Channels, Sample, unit_name
from stepwatch.payloads.fields import Fields
from stepwatch.payloads.influx import samples_in_lines
from stepwatch.payloads.limits import MAX_NAME_CHARS
from stepwatch.payloads.rejects import UnusableError
from stepwatch.payloads.settings import Input
from stepwatch.payloads.shapes import Shape, Shapes

MAX_ROUTES = 20_000

# An object or an array, after any byte order mark, white space, or the zero bytes of UTF-16.
_JSON = re.compile(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*+[{\[]")


class Route(Struct):
    """What a topic says about its messages."""

    unit: str | None
    channel: str | None
    shape: Shape | None


class Decoder:
    """Reads the text formats: JSON, Influx line protocol, and a lone value on a channel's topic."""

    def __init__(self, settings: Input, pattern: TopicPattern, channels: Channels, sink: SampleSink) -> None:
        self._settings, self._pattern, self._channels, self._sink = settings, pattern, channels, sink
        self._shapes = Shapes(channels, settings)
        self.routes: dict[str, Route] = {}
        self._departures = 0

    def unit_left(self, staying: int) -> None:
        """Drop the routes once about half may be of units that are gone. The rest are soon found again."""
        self._departures += 1
        if self._departures > staying:
            self.routes.clear()
            self._departures = 0

    def route(self, topic: str) -> Route | None:
        """Match a topic that is not in `routes` yet."""
        match = self._pattern.match(topic)
        if match is None:
            return None
        route = Route(self._settings.unit or match.unit, match.channel, self._shapes.latest)
        if route.unit is not None:
            unit_name(route.unit)
        if len(self.routes) >= MAX_ROUTES:
            self.routes.clear()
        if len(topic) <= MAX_NAME_CHARS:
            self.routes[topic] = route
        return route

    def decode(self, route: Route, payload: bytes) -> list[Sample]:
        if route.shape is not None and (samples := route.shape.read(payload)) is not None:
            return samples
        document = None
        if _JSON.match(payload):
            document = documents.parse(payload)
            found = documents.samples_in(document, self._channels, route.channel)
        elif route.channel is not None:
            found = _on_channel(route.channel, payload)
        else:
            found = samples_in_lines(payload)
        samples = self.read(found, expect_channels=route.channel is None)
        if route.channel is None and samples and isinstance(samples[0][2], bytes):
            route.shape = self._shapes.learn(document)
        return samples

    def read(self, found: list[Fields], expect_channels: bool, whole: bool = False) -> list[Sample]:
        """One bad sample does not cost a message its others."""
        samples, refused = [], False
        for fields in found:
            try:
                if (sample := self._channels.read(fields, self._sink, whole)) is not None:
                    samples.append(sample)
            except UnusableError as error:
                self._sink.reject(error.reason, error.detail)
                refused = True
        if not samples and not refused:
            detail = self._channels.lacking(found[0] if found else {}, may_be_extra=not expect_channels)
            if expect_channels:
                raise UnusableError("no_channels", detail)
            self._sink.notice("unused", detail)
        return samples


def _on_channel(channel: str, payload: bytes) -> list[Fields]:
    if b"=" in payload:
        return [
            {f"{channel}.{path}": value for path, value in line.items()} for line in samples_in_lines(payload)
        ]
    return [{channel: payload.decode("utf-8-sig", errors="replace").strip('\0 \t\r\n"')}]
