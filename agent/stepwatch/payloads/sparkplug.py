"""Sparkplug B: a birth gives names, types and every value; data gives aliases, and only what changed."""

from collections.abc import Callable

from msgspec import Struct

from stepwatch.errors import InputError
from stepwatch.mqtt.topics import TopicPattern
from stepwatch.payloads.batch import SampleSink
from stepwatch.payloads.births import Birth, Value
from stepwatch.payloads.deadlines import Deadlines
from stepwatch.payloads.field_mapping import Channels, unit_name
from stepwatch.payloads.fields import Fields, check_name
from stepwatch.payloads.limits import MAX_FIELDS
from stepwatch.payloads.protobuf import Metric, Payload, read_payload, rebirth_payload
from stepwatch.payloads.rejects import UnusableError, shown
from stepwatch.payloads.settings import Input

NAMESPACE = "spBv1.0"
KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
SEQ_WRAP = 256
REBIRTH_SECONDS = 60.0
MAX_NODES = 10_000
HISTORY_SECONDS = 3.0  # a node that has sent no history for so long after an outage has none


class _Node(Struct):
    """What is not worth saving: after a restart, messages have been missed anyway."""

    session: Value = None
    seq: int | None = None
    asked: float | None = None
    forwarded: float = 0.0  # when history last came from it or its devices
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
        self.waits = Deadlines()  # for history
        self._wait_seconds = HISTORY_SECONDS if settings.reorder is None else settings.reorder
        self._ended: dict[str, Birth] = {}  # history goes on from their values
        self._nodes: dict[str, _Node] = {}
        self._samples: dict[str, list[Fields]] = {}

    def matches(self, topic: str) -> bool:
        return any(pattern.match(topic) for pattern in self._patterns)

    def birth_of(self, unit: str) -> Birth | None:
        return self.births.get(unit) or self._ended.get(unit)

    def restore(self, unit: str, birth: Birth) -> None:
        (self.births if birth.alive else self._ended)[unit] = birth
        if birth.held:
            self.waits.resume(unit, self._wait_seconds)

    def forget(self, unit: str) -> None:
        self.births.pop(unit, None)
        self._ended.pop(unit, None)
        self.waits.clear(unit)

    def take(self) -> dict[str, list[Fields]]:
        """Each unit's samples since the last call."""
        samples, self._samples = self._samples, {}
        return samples

    def release(self, unit: str) -> None:
        """Stop waiting for a unit's history."""
        self.waits.clear(unit)
        if birth := self.births.get(unit):
            self._give(unit, birth.release())

    def expire(self, now: float) -> None:
        """A node forwards one device's history after another's, so each waits while any is coming."""
        for unit in self.waits.passed(now):
            deadline = self._node(self.births[unit].node).forwarded + self._wait_seconds
            if now < deadline <= now + self._wait_seconds:
                self.waits.set(unit, deadline)
            else:
                self.release(unit)

    def read(self, topic: str, data: bytes) -> None:
        _, group, kind, edge, *rest = topic.split("/")
        if kind not in KINDS or kind.startswith("D") != bool(rest):
            return  # a command from some host
        name, device = f"{group}/{edge}", rest[0] if rest else None
        check_name(f"{name}/{device}")
        payload = read_payload(data)
        node = self._node(name)
        if kind.endswith("DEATH"):
            self._count(name, node, kind, payload)
            self._sink.dead |= self._drop_births(name, device, _session(payload))
            return
        if kind == "NBIRTH":
            self._sink.awaited |= self._drop_births(name, None, None)  # any host may have asked for it
            node.session, node.without_channels = _session(payload), set()
        self._count(name, node, kind, payload)
        if _has_history(payload.metrics):
            node.forwarded = self._sink.now
        unit = self._unit(topic, name, device)
        if unit is None or (kind.endswith("DATA") and device in node.without_channels):
            return
        birth = self.births.get(unit)
        if kind.endswith("BIRTH"):
            self._born(unit, Birth.announced(name, device, node.session, payload), node, payload.time or 0.0)
        elif birth is not None and (birth.node, birth.device) == (name, device):
            self._changed(unit, birth, node, payload)
        # Only a birth shows whether the unit has this model's channels, so data does not give it a place.
        elif birth is not None or self._would_admit(unit):
            raise UnusableError(
                "no_birth", f"data came, but no birth has named its metrics. {self._ask(name, node)}"
            )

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
                self.release(unit)
                birth.alive, self._ended[unit] = False, self.births.pop(unit)
                units.add(unit)
        self._sink.touched |= units
        return units

    def _born(self, unit: str, birth: Birth, node: _Node, time: float) -> None:
        if not self._channels.wanted(birth.present.sample(time)):
            if len(node.without_channels) < MAX_FIELDS:
                node.without_channels.add(birth.device)
            if birth.values:
                self._sink.notice("unused", self._channels.lacking(dict(birth.values), may_be_extra=True))
            return
        node.without_channels.discard(birth.device)
        other = self.births.get(unit)
        if other is not None and (other.node, other.device) != (birth.node, birth.device):
            raise UnusableError(
                "ambiguous",
                f"{shown(unit)} is already a unit of {shown(other.node)}. "
                "Leave {unit} out of the pattern, so that each name holds its group, node and device.",
            )
        if not self._admit(unit):
            return
        self.release(unit)
        former = self.birth_of(unit)
        self.forget(unit)
        self.births[unit] = birth
        self._sink.touched.add(unit)
        self._sink.dead.discard(unit)
        self._sink.awaited.discard(unit)
        # A unit's very first birth is held only where the settings ask for patience.
        self._give(unit, birth.begin(time, former, expects_history=bool(self._settings.reorder)))
        if birth.held:
            self.waits.set(unit, self._sink.now + self._wait_seconds)

    def _changed(self, unit: str, birth: Birth, node: _Node, payload: Payload) -> None:
        def unknown(name: str) -> None:
            advice = self._ask(birth.node, node)
            self._sink.reject("no_birth", f"the metric {shown(name)} was not in the birth. {advice}")

        def late(time: float) -> None:
            self._sink.reject(
                "late",
                f"history of time {time:.15g} came after a sample of {birth.time:.15g}. "
                "Raise `reorder` to wait longer for it after a birth.",
            )

        plan = self._channels.plan(birth.present.sample())
        used = {*plan.channels.values(), *(flag.path for flag in plan.flags)}
        used.update(path for field in plan.times for path in field.paths)
        self._sink.touched.add(unit)
        self._give(unit, birth.take(birth.changes(payload, unknown), used, late))
        if not birth.held:
            self.waits.clear(unit)

    def _give(self, unit: str, samples: list[Fields]) -> None:
        if samples:
            self._samples.setdefault(unit, []).extend(samples)


def _has_history(metrics: list[Metric]) -> bool:
    return any(metric.historical or _has_history(metric.members) for metric in metrics)


def _session(payload: Payload) -> Value:
    return next((metric.value for metric in payload.metrics if metric.name == "bdSeq"), None)
