"""Messages of one input in, samples for the Monitor out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, KeysView, Sequence

from stepwatch.arrays import Floats
from stepwatch.model.manifest import Manifest
from stepwatch.mqtt.topics import TopicPattern
from stepwatch.payloads.batch import Batch, SampleSink
from stepwatch.payloads.deadlines import Deadlines
from stepwatch.payloads.decoder import Decoder
from stepwatch.payloads.field_mapping import Channels, Sample
from stepwatch.payloads.inbox import Context, Inbox, fingerprint
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.payloads.order import TimeOrder, TimeRules
from stepwatch.payloads.rejects import Rejects, UnusableError
from stepwatch.payloads.saved import Saver
from stepwatch.payloads.settings import Input
from stepwatch.payloads.sparkplug import NAMESPACE, Sparkplug
from stepwatch.values.timestamps import time_zone

REORDER_COUNTS_SECONDS = 1.0  # only a count proves that a sample is missing, so only counts wait by default
MAX_AGE_SAMPLES = 10
MAX_AGE_SECONDS = 60.0  # where no sample period is known
COARSE_PERIODS = 200


class Intake:
    """Decodes, joins and orders the messages of one input. Bad input is counted, and never raises.

    `admit` is asked about each unknown unit before anything is kept for it, and `would_admit` where nothing
    is to be kept yet. Without a manifest, every numeric field is a channel; `marker` names one more, of any
    type, whose value changes when the field's does.
    """

    def __init__(
        self,
        settings: Input,
        manifest: Manifest | None,
        rejects: Rejects,
        admit: Callable[[str], bool] | None = None,
        marker: str | None = None,
        would_admit: Callable[[str], bool] = lambda _: True,
    ) -> None:
        pattern = TopicPattern(settings.topic)
        is_sparkplug = settings.topic.startswith(f"{NAMESPACE}/")
        unit_in_fields = bool(settings.unit_field) or not (settings.unit or pattern.has_unit or is_sparkplug)
        self._admit = admit
        self._sink = SampleSink(rejects)
        self._channels = Channels(settings, manifest, unit_in_fields, marker)
        self._decoder = Decoder(settings, pattern, self._channels, self._sink)
        self._sparkplug = (
            Sparkplug(settings, self._channels, self._sink, self._knows, would_admit)
            if is_sparkplug
            else None
        )
        self._context = _context(settings, manifest, self._channels.names, self._sink)
        self._saver = Saver(self._channels.names)
        self._inboxes: dict[str, Inbox] = {}
        self._joins, self._gaps = Deadlines(), Deadlines()
        self._pattern_text = settings.topic
        self.reads_arrival = False  # a sample has come without a time, so it matters when each one arrives
        self.filters = self._sparkplug.filters if self._sparkplug else (pattern.filter,)

    @property
    def units(self) -> KeysView[str]:
        return self._inboxes.keys()

    @property
    def channels(self) -> Sequence[str]:
        return self._channels.names

    @property
    def found(self) -> dict[str, str]:
        """The channels seen so far, each with the field that it was first read from."""
        return self._channels.found

    @property
    def missing(self) -> list[str]:
        return [name for name in self.channels if name not in self.found]

    @property
    def unused(self) -> list[str]:
        """The numeric fields seen so far that feed no channel."""
        return list(self._channels.unused)

    @property
    def time_paths(self) -> list[str]:
        """The first few fields that have given samples their time."""
        return list(self._channels.reader.time_paths)

    @property
    def due(self) -> float | None:
        """When `expire` next has work to do."""
        due = min(self._joins.due, self._gaps.due, self._sparkplug.waits.due if self._sparkplug else math.inf)
        return due if due < math.inf else None

    def feed(self, topic: str, payload: bytes, retained: bool, now: float) -> bool:
        """Take a message that arrived at `now`, in Unix seconds. False if the topic is not this input's."""
        sink = self._sink
        sink.topic, sink.now = topic, now
        try:
            if self._sparkplug is not None:
                return self._feed_sparkplug(self._sparkplug, topic, payload, retained)
            route = self._decoder.routes.get(topic) or self._decoder.route(topic)
            if route is None:
                return False
            if not 0 < len(payload) <= MAX_MESSAGE_BYTES:
                raise _empty_or_too_large(payload)
            samples = self._decoder.decode(route, payload)
        except UnusableError as error:
            sink.reject(error.reason, error.detail)
            return True
        if not samples:
            return True
        mark = fingerprint(topic, payload)
        if samples[0][0] is None and route.unit is not None:
            self._add(route.unit, samples, mark, retained)
            return True
        by_unit = defaultdict(list)
        for sample in samples:
            by_unit[sample[0] or ""].append(sample)
        for unit, own in by_unit.items():
            self._add(unit, own, mark, retained)
        return True

    def expire(self, now: float) -> None:
        """Pass on the samples that have been held for as long as the settings allow."""
        self._sink.now = now
        if self._sparkplug is not None:
            self._sparkplug.expire(now)
            self._add_sparkplug(self._sparkplug, None, False)
        for unit in self._joins.passed(now):
            inbox = self._turn_to(unit)
            inbox.close(self._context)
            self._schedule(unit, inbox, advanced=False)
        for unit in self._gaps.passed(now):
            self._turn_to(unit).order.release(self._context.rules, self._sink)

    def take(self) -> Batch:
        """Everything since the last call."""
        return self._sink.take(len(self._channels.names))

    def glance(self) -> Iterable[tuple[str, float | None]]:
        """The unit and time of each sample that `take` would give, and that this has not shown before."""
        return self._sink.glance()

    @property
    def touched(self) -> bool:
        """Whether the next batch will name a unit so."""
        return bool(self._sink.touched)

    def retrace(
        self, units: list[str], values: Floats, times: list[float | None], marks: list[bytes | None]
    ) -> None:
        """Bring restored units to where they were after a batch, unless it named them as `touched`."""
        for unit, row, time, mark in zip(units, values, times, marks, strict=True):
            if mark is not None:
                self._add(unit, [(None, time, row.tobytes())], mark, retained=False)
        self.take()

    def by_exception(self, unit: str) -> bool:
        """Whether a unit speaks only when a value changes, so that its silence does not make it stale."""
        return self._sparkplug is not None and unit in self._sparkplug.births

    def reset(self, unit: str) -> None:
        """Pass on what a unit holds, and let its next sample have any time."""
        if self._sparkplug is not None:
            self._sparkplug.release(unit)
            self._add_sparkplug(self._sparkplug, None, False)
        if unit in self._inboxes:
            self._release(unit)
            order = self._inboxes[unit].order
            self._inboxes[unit] = Inbox(TimeOrder(step=order.step, ended=order.latest))

    def forget(self, unit: str) -> None:
        self._inboxes.pop(unit, None)
        if self._sparkplug is not None:
            self._sparkplug.forget(unit)
        self._joins.clear(unit)
        self._gaps.clear(unit)
        self._sink.discard(unit)
        self._decoder.unit_left(len(self._inboxes))

    def save(self, unit: str) -> bytes:
        inbox = self._inboxes.get(unit) or Inbox(TimeOrder())
        birth = self._sparkplug.birth_of(unit) if self._sparkplug else None
        return self._saver.save(
            inbox, birth, list(self._channels.lookalikes), sorted(self._channels.reader.seen)
        )

    def reads_birth(self, unit: str, data: bytes) -> bool:
        """Whether a saved unit has a Sparkplug birth that names any of the channels."""
        birth = self._saver.restore(unit, data)[1]
        try:
            return birth is not None and self._channels.wanted(dict(birth.values))
        except UnusableError:
            return False

    def restore(self, unit: str, data: bytes) -> None:
        """Take up a unit as it was saved, by this model or another. Raises InputError if it is damaged."""
        inbox, birth, lookalikes, seen = self._saver.restore(unit, data)
        self._channels.note_lookalikes(lookalikes)
        self._channels.reader.remember(seen)
        self.forget(unit)
        self._inboxes[unit] = inbox
        if birth is not None and self._sparkplug is not None:
            self._sparkplug.restore(unit, birth)
        if inbox.join is not None and inbox.join.given:
            self._joins.resume(unit, inbox.max_age(inbox.join.time, self._context))
        if inbox.order.waiting:
            self._gaps.resume(unit, self._context.rules.reorder)

    def _feed_sparkplug(self, sparkplug: Sparkplug, topic: str, payload: bytes, retained: bool) -> bool:
        if not sparkplug.matches(topic):
            return False
        if len(payload) > MAX_MESSAGE_BYTES:
            raise _empty_or_too_large(payload)
        try:
            sparkplug.read(topic, payload)
        finally:
            self._add_sparkplug(sparkplug, fingerprint(topic, payload), retained)
        for dead in (self._sink.dead | self._sink.awaited) & self._gaps.units.keys():
            self._release(dead)  # or its last samples would follow its death, and pass for a sign of life
        return True

    def _add_sparkplug(self, sparkplug: Sparkplug, mark: bytes | None, retained: bool) -> None:
        """Samples that were held back have no message, and so no `mark`."""
        for unit, found in sparkplug.take().items():
            if mark is None:
                self._turn_to(unit)
            try:
                samples = self._decoder.read(found, expect_channels=True, whole=True)
            except UnusableError as error:
                self._sink.reject(error.reason, error.detail)
                continue
            if samples:
                self._add(unit, samples, mark or fingerprint(unit, repr(samples[-1]).encode()), retained)
            self._sink.touched.add(unit)  # its birth holds the new values

    def _knows(self, unit: str) -> bool:
        if unit not in self._inboxes:
            if self._admit is not None and not self._admit(unit):
                return False
            self._inboxes[unit] = Inbox(TimeOrder())
        return True

    def _add(self, unit: str, samples: list[Sample], mark: bytes, retained: bool) -> None:
        if unit not in self._inboxes and not self._knows(unit):
            return
        inbox, sink = self._inboxes[unit], self._sink
        sink.unit = unit
        last, waited = inbox.order.last, bool(inbox.order.waiting or inbox.order.behind)
        _, time, values = samples[0]
        if time is None and (self._context.stamps_arrival or not isinstance(values, bytes)):
            self.reads_arrival = True
        inbox.add(samples, mark, retained, self._context)
        if waited or inbox.order.waiting or inbox.join is not None:
            self._schedule(unit, inbox, advanced=inbox.order.last != last)
        elif len(samples) == 1 and time is not None and not retained and sink.mark(values, mark):
            return
        sink.touched.add(unit)

    def _schedule(self, unit: str, inbox: Inbox, advanced: bool) -> None:
        """A gap is waited for as long as it keeps filling, and a join as long as parts keep coming."""
        now = self._sink.now
        if not inbox.order.waiting:
            self._gaps.clear(unit)
        elif advanced or unit not in self._gaps.units:
            self._gaps.set(unit, now + self._context.rules.reorder)
        if inbox.join is not None and inbox.join.given:
            self._joins.set(unit, now + inbox.max_age(inbox.join.time, self._context))
        else:
            self._joins.clear(unit)

    def _turn_to(self, unit: str) -> Inbox:
        self._sink.unit, self._sink.topic = unit, self._pattern_text.replace("{unit}", unit)
        self._sink.touched.add(unit)
        return self._inboxes[unit]

    def _release(self, unit: str) -> None:
        self._turn_to(unit).release(self._context)
        self._joins.clear(unit)
        self._gaps.clear(unit)


def _context(settings: Input, manifest: Manifest | None, channels: list[str], sink: SampleSink) -> Context:
    clock, period = (manifest.clock, manifest.sample_period) if manifest else (None, 0.0)
    first_count = manifest.first_count if manifest else None
    rules = TimeRules(
        counts=clock != "seconds" and settings.time_unit is None,
        first_count=1.0 if first_count is None else first_count,
        count_step=period,
        reorder=REORDER_COUNTS_SECONDS if settings.reorder is None else settings.reorder,
        reorder_any_time=settings.reorder is not None,
        coarse_step=COARSE_PERIODS * period if clock == "seconds" and not settings.time_unit else math.inf,
        zone=time_zone(settings.timezone),
    )
    max_age = max(MAX_AGE_SAMPLES * period, 1.0) if clock == "seconds" else MAX_AGE_SECONDS
    return Context(
        channels=channels,
        modelled=manifest is not None,
        rules=rules,
        max_age_counts=settings.max_age or MAX_AGE_SAMPLES * (period or 1.0),
        max_age_seconds=settings.max_age or max_age,
        stamps_arrival=clock != "counter",
        sink=sink,
    )


def _empty_or_too_large(payload: bytes) -> UnusableError:
    if not payload:
        return UnusableError(
            "malformed", "the message is empty. That is harmless if it cleared a retained one."
        )
    return UnusableError(
        "too_large", f"the message is over {MAX_MESSAGE_BYTES:,} bytes. Send less at a time."
    )
