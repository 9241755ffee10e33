"""Sparkplug B: a birth gives names, types and every value; data gives aliases, and only what changed."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from stepwatch.errors import InputError
from stepwatch.mqtt.topics import TopicPattern
from stepwatch.payloads.batch import SampleSink
from stepwatch.payloads.field_mapping import Channels, unit_name
from stepwatch.payloads.fields import Fields, check_name, check_size
from stepwatch.payloads.limits import MAX_FIELDS
from stepwatch.payloads.protobuf import Metric, Payload, read_payload, rebirth_payload, signed
from stepwatch.payloads.rejects import UnusableError, shown
from stepwatch.payloads.settings import Input
from stepwatch.values.timestamps import Seconds

NAMESPACE = "spBv1.0"
KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
SEQ_WRAP = 256
REBIRTH_SECONDS = 60.0
MAX_NODES = 10_000
CONTROL_METRICS = ("bdSeq", "Node Control/", "Device Control/")

Value = int | float | str | None


class Birth(Struct, array_like=True, gc=False):
    """What a unit announced, and its values since."""

    node: str  # group/node
    device: str | None
    session: Value  # the node's bdSeq: a death that carries another belongs to an earlier connection
    aliases: dict[int, str] = {}
    types: dict[str, int | None] = {}
    values: dict[str, Value] = {}


class _Node(Struct):
    """What is not worth saving: after a restart, messages have been missed anyway."""

    session: Value = None
    seq: int | None = None
    asked: float | None = None
    without_channels: set[str | None] = set()  # devices; None is the node itself


class Sparkplug:
    """Follows the nodes under one topic pattern. Each node or device that has channels is a unit."""

    def __init__(
        self,
        settings: Input,
        channels: Channels,
        sink: SampleSink,
        admit: Callable[[str], bool],
        would_admit: Callable[[str], bool],
    ) -> None:
        self._settings, self._channels, self._sink, self._admit = settings, channels, sink, admit
        self._would_admit = would_admit
        levels = settings.topic.split("/")
        open_ended = levels[-1] == "#"
        self._nodes_are_units = len(levels) == 4 or (open_ended and len(levels) <= 5)
        if open_ended:
            levels = [*levels[:-1], "+", "+", "+", "+"][:5]
        if (
            len(levels) not in (4, 5)
            or "{" in levels[2]
            or "{channel}" in settings.topic
            or settings.unit_field
        ):
            raise InputError(
                f"a Sparkplug pattern is {NAMESPACE}/GROUP/+/NODE, with /DEVICE for devices, or ends in #, "
                f"as in {NAMESPACE}/plant/+/+/{{unit}}. It takes neither {{channel}} nor `unit_field`."
            )
        # Whatever kind of message the pattern names, births and deaths are needed too.
        levels[2] = "+"
        self._patterns = [TopicPattern("/".join(levels[:length])) for length in range(4, len(levels) + 1)]
        self._hears_every_device = self._patterns[-1].filter.split("/")[4:] == ["+"]
        self.filters = tuple(pattern.filter for pattern in self._patterns)
        self.births: dict[str, Birth] = {}
        self._nodes: dict[str, _Node] = {}

    def matches(self, topic: str) -> bool:
        return any(pattern.match(topic) for pattern in self._patterns)

    def read(self, topic: str, data: bytes) -> tuple[str, list[Fields]]:
        """The message's unit, and its samples."""
        _, group, kind, edge, *rest = topic.split("/")
        if kind not in KINDS or kind.startswith("D") != bool(rest):
            return "", []  # a command from some host
        name, device = f"{group}/{edge}", rest[0] if rest else None
        check_name(f"{name}/{device}")
        payload = read_payload(data)
        node = self._node(name)
        if kind.endswith("DEATH"):
            self._count(name, node, kind, payload)
            self._sink.dead |= self._drop_births(name, device, _session(payload))
            return "", []
        if kind == "NBIRTH":
            self._sink.awaited |= self._drop_births(name, None, None)  # any host may have asked for it
            node.session, node.without_channels = _session(payload), set()
        self._count(name, node, kind, payload)
        unit = self._unit(topic, name, device)
        if unit is None or (kind.endswith("DATA") and device in node.without_channels):
            return "", []
        if kind.endswith("BIRTH"):
            return unit, self._born(unit, Birth(name, device, node.session), node, payload)
        birth = self.births.get(unit)
        if birth is not None and (birth.node, birth.device) == (name, device):
            self._sink.touched.add(unit)
            return unit, list(self._changes(birth, node, payload))
        # Only a birth shows whether the unit has this model's channels, so data does not give it a place.
        if birth is not None or self._would_admit(unit):
            raise UnusableError(
                "no_birth", f"data came, but no birth has named its metrics. {self._ask(name, node)}"
            )
        return "", []

    def _node(self, name: str) -> _Node:
        if name not in self._nodes and len(self._nodes) >= MAX_NODES:
            del self._nodes[next(iter(self._nodes))]
        return self._nodes.setdefault(name, _Node())

    def _unit(self, topic: str, node: str, device: str | None) -> str | None:
        match = self._patterns[device is not None].match(topic)
        if match is None or (device is None and not self._nodes_are_units):
            return None
        whole_name = ":".join([*node.split("/"), *filter(None, [device])])
        return unit_name(self._settings.unit or match.unit or whole_name)

    def _count(self, name: str, node: _Node, kind: str, payload: Payload) -> None:
        """One `seq` runs through a node and all its devices, so it tells only if all of them are heard."""
        if payload.seq is None or kind == "NDEATH":
            return
        broken = node.seq is None or (self._hears_every_device and payload.seq != (node.seq + 1) % SEQ_WRAP)
        node.seq = payload.seq
        if broken and kind != "NBIRTH" and any(birth.node == name for birth in self.births.values()):
            self._sink.notice(
                "lost_messages",
                f"messages were missed, so some values may be out of date. {self._ask(name, node)}",
            )

    def _ask(self, name: str, node: _Node) -> str:
        """A rebirth request commands plant equipment, so it is sent only where the settings allow it."""
        if not self._settings.rebirth:
            return "Restart the edge node, or set `rebirth: true` to let stepwatch ask it for a new birth."
        now = self._sink.now
        if node.asked is None or not 0 <= now - node.asked < REBIRTH_SECONDS:
            node.asked = now
            group, edge = name.split("/")
            self._sink.requests.append((f"{NAMESPACE}/{group}/NCMD/{edge}", rebirth_payload(now)))
        return "The edge node has been asked for a new birth."

    def _drop_births(self, node: str, device: str | None, session: Value) -> set[str]:
        units = set()
        for unit, birth in list(self.births.items()):
            outdated = device is None and None not in (session, birth.session) and session != birth.session
            if birth.node == node and device in (None, birth.device) and not outdated:
                del self.births[unit]
                units.add(unit)
        self._sink.touched |= units
        return units

    def _born(self, unit: str, birth: Birth, node: _Node, payload: Payload) -> list[Fields]:
        for metric in payload.metrics:
            if metric.name is None:
                continue
            if metric.alias is not None:
                birth.aliases[metric.alias] = metric.name
            for name, leaf in _leaves(metric.name, metric):
                birth.types[name] = leaf.datatype
                birth.values[name] = signed(leaf.value, leaf.datatype)
                check_size(0, len(birth.values))
        fields = _sample(birth.values, payload.time)
        if not self._channels.wanted(fields):
            if len(node.without_channels) < MAX_FIELDS:
                node.without_channels.add(birth.device)
            if birth.values:
                self._sink.notice("unused", self._channels.lacking(dict(birth.values), may_be_extra=True))
            return []
        node.without_channels.discard(birth.device)
        other = self.births.get(unit)
        if other is not None and (other.node, other.device) != (birth.node, birth.device):
            raise UnusableError(
                "ambiguous",
                f"{shown(unit)} is already a unit of {shown(other.node)}. "
                "Leave {unit} out of the pattern, so that each name holds its group, node and device.",
            )
        if not self._admit(unit):
            return []
        self.births[unit] = birth
        self._sink.touched.add(unit)
        self._sink.dead.discard(unit)
        self._sink.awaited.discard(unit)
        return [fields]

    def _changes(self, birth: Birth, node: _Node, payload: Payload) -> Iterator[Fields]:
        """A message is one sample, or several if a metric comes more than once, as after an outage."""
        plan = self._channels.plan(_sample(birth.values, None))
        used = {*plan.channels.values(), *plan.times}
        changes = list(self._named(birth, node, payload))
        changes.sort(key=lambda change: change[1].time or payload.time or 0)
        past = dict(birth.values)  # stored history must not pass for the present values
        changed: set[str] = set()
        time, values = payload.time, 0
        for name, metric in changes:
            if name in changed:
                check_size(0, 0, values := values + len(past))
                yield _sample(past, time)
                changed = set()
            past[name] = signed(metric.value, birth.types[name])
            if not metric.historical:
                birth.values[name] = past[name]
            if name in used:
                changed.add(name)
                time = metric.time or payload.time
        if changed:
            yield _sample(past, time)

    def _named(self, birth: Birth, node: _Node, payload: Payload) -> Iterator[tuple[str, Metric]]:
        for metric in payload.metrics:
            root = metric.name or (None if metric.alias is None else birth.aliases.get(metric.alias))
            for name, leaf in _leaves(root or f"alias {metric.alias}", metric):
                if name in birth.values:
                    yield name, leaf
                else:
                    self._sink.reject(
                        "no_birth",
                        f"the metric {shown(name)} was not in the birth. {self._ask(birth.node, node)}",
                    )


def _leaves(name: str, metric: Metric) -> Iterator[tuple[str, Metric]]:
    """A template's members stand for it, named `template/member`."""
    check_name(name)
    if not metric.members and not name.startswith(CONTROL_METRICS):
        yield name, metric
    for member in metric.members:
        member.time, member.historical = member.time or metric.time, member.historical or metric.historical
        yield from _leaves(f"{name}/{member.name}", member)


def _sample(values: dict[str, Value], time: Seconds | None) -> Fields:
    return {**values, "timestamp": time or None}


def _session(payload: Payload) -> Value:
    return next((metric.value for metric in payload.metrics if metric.name == "bdSeq"), None)
