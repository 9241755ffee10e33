"""All that the intake remembers of one unit, and the way of a message's samples through it."""

import math
import zlib
from collections.abc import Sequence
from datetime import tzinfo
from itertools import pairwise

from msgspec import Struct

from stepwatch.payloads.batch import Row, SampleSink, pack, unpack
from stepwatch.payloads.field_mapping import Part, Sample
from stepwatch.payloads.join import Join, notice_lacking
from stepwatch.payloads.order import TimeOrder, TimeRules, reject_duplicate
from stepwatch.values.timestamps import nearest_pass

RECENT_MESSAGES = 20  # as many as MQTT clients keep in flight by default, and so may send again
FINGERPRINT_BYTES = 8


class Context(Struct, frozen=True):
    """What is the same for every unit of an input."""

    channels: list[str]
    modelled: bool
    rules: TimeRules
    max_age_counts: float
    max_age_seconds: float
    stamps_arrival: bool  # whether a sample without a time is given that of its arrival
    sink: SampleSink


def fingerprint(topic: str, payload: bytes) -> bytes:
    """Two checksums, since one alone would take a message in some hundred million for a duplicate."""
    both = zlib.crc32(payload, zlib.crc32(topic.encode(errors="replace"))) << 32 | zlib.adler32(payload)
    return both.to_bytes(FINGERPRINT_BYTES)


class Inbox(Struct, array_like=True, gc=False):
    order: TimeOrder
    recent: bytes = b""  # fingerprints of the last messages that carried a time
    join: Join | None = None

    def add(self, samples: list[Sample], mark: bytes, retained: bool, context: Context) -> None:
        """Take one message's samples. Without a time, equal messages are not duplicates: nothing moved."""
        if (time := samples[0][1]) is not None:
            if self.recent.find(mark) >= 0:  # `in` is several times slower on bytes
                reject_duplicate(time, context.sink)
                return
            self.recent = self.recent[(1 - RECENT_MESSAGES) * FINGERPRINT_BYTES :] + mark
        if context.rules.zone is not None:
            samples = self._in_zone(samples, context.rules.zone)
        if retained:
            samples = self._news_in(samples, context)
        alone = len(samples) == 1
        for _, time, values in samples if alone else self._arranged(samples, context):
            if not isinstance(values, bytes):
                self._add_part(time, values, context)
                continue
            if self.join is not None and not self._is_behind(self.join, time, context):
                self.close(context)
                self.join.keep(_by_name(values, context.channels), context.sink.now if time is None else time)
            if time is not None:
                self.order.add(time, values, context.rules, context.sink)
            else:
                # Samples that arrive together were not taken together.
                self._add_untimed(context.sink.now if alone else None, values, context)

    def close(self, context: Context) -> None:
        """Pass on the sample that is being joined, complete or not."""
        if (join := self.join) is None or not join.given:
            return
        row, lacking = join.close(context.channels, self.max_age(join.time, context))
        if lacking and context.modelled:
            notice_lacking(lacking, context.sink)
        if join.time is None:
            self._add_untimed(join.at, row, context)
        else:
            self.order.add(join.time, row, context.rules, context.sink)

    def release(self, context: Context) -> None:
        """Pass on everything that is held."""
        self.close(context)
        self.order.release(context.rules, context.sink)

    def max_age(self, time: float | None, context: Context) -> float:
        return context.max_age_counts if self._is_count(time, context) else context.max_age_seconds

    def move(self, before: Sequence[str], after: Sequence[str]) -> None:
        """Bring the held values from one model's channels to another's."""

        def moved(row: Row) -> Row:
            values = _by_name(row, before)
            return pack([values.get(name, math.nan) for name in after])

        order = self.order
        order.row = moved(order.row) if before else b""
        order.waiting = [(time, moved(row)) for time, row in order.waiting]
        order.behind = [(time, moved(row)) for time, row in order.behind]

    def _in_zone(self, samples: list[Sample], zone: tzinfo) -> list[Sample]:
        """Only the unit's last time tells the two passes of an hour apart, as summer time ends."""
        last, placed = self.order.last, []
        for unit, time, values in samples:
            if time is not None:
                last = time = time if last is None else nearest_pass(time, last + self.order.step, zone)
            placed.append((unit, time, values))
        return placed

    def _is_behind(self, join: Join, time: float | None, context: Context) -> bool:
        """Whether a whole sample is older than the parts, and so must not disturb them."""
        if time is None or join.time is None:
            return False
        return time < join.time and not self.order.may_restart(time, context.rules)

    def _is_count(self, time: float | None, context: Context) -> bool:
        return time is not None and self.order.is_count(time, context.rules)

    def _add_untimed(self, arrival: float | None, row: Row, context: Context) -> None:
        self.order.row = row
        context.sink.emit(arrival if context.stamps_arrival else None, row)

    def _add_part(self, time: float | None, part: Part, context: Context) -> None:
        join, sink = self._joining(context), context.sink
        is_count = self._is_count(time, context)
        restarting = time is not None and self.order.may_restart(time, context.rules)
        if restarting and time is not None:
            join.forget_after(time)
        if not restarting and not join.admits(time, part, is_count, self.max_age(time, context), sink):
            return
        if join.closes_before(time, part, is_count):
            self.close(context)
        elif time is None and join.paused_before(part, sink.now):
            join.set_stragglers_aside()
            self.close(context)
        if join.add(time, part, sink.now):
            self.close(context)

    def _joining(self, context: Context) -> Join:
        if self.join is not None:
            return self.join
        if not self.order.row:
            self.join = Join.expecting(context.channels) if context.modelled else Join()
        else:  # a unit that has been sending whole samples is not kept waiting for what it left out
            self.join = Join(awaited=set())
            last = context.sink.now if self.order.last is None else self.order.last
            self.join.keep(_by_name(self.order.row, context.channels), last)
        return self.join

    def _news_in(self, samples: list[Sample], context: Context) -> list[Sample]:
        """A retained message is replayed at each subscribe, so only its time can show that it is new.

        It outlasts its run, so a time that an earlier run has reached shows nothing.
        """
        last, latest = (-math.inf if time is None else time for time in (self.order.last, self.order.latest))
        news = [sample for sample in samples if sample[1] is not None and sample[1] > latest]
        for _, time, values in samples:
            if isinstance(values, Part) and (time is None or time <= last):
                # It may be all that a slow sensor has said, so it can fill the samples to come.
                join = self._joining(context)
                unheard = {name: value for name, value in values.values.items() if not join.has_heard(name)}
                join.keep(unheard, context.sink.now if time is None else time)
        if not news:
            context.sink.reject(
                "retained",
                "the broker replayed a retained message, which is no new sample. "
                "Publish samples without the retain flag to avoid this.",
            )
        return news

    def _arranged(self, samples: list[Sample], context: Context) -> list[Sample]:
        times = [time for _, time, _ in samples if time is not None]
        if len(times) < len(samples) or not times:
            return samples
        if any(a > b for a, b in pairwise(times)):
            samples = [samples[place] for place in self.order.arrange(times, context.rules)]
        if self.order.last is None or samples[0][1] is None or samples[0][1] > self.order.last:
            return samples
        # A message may repeat the end of the one before it, from any way back.
        known = (self.order.last, self.order.row)
        repeated = next((place + 1 for place, sample in enumerate(samples) if sample[1:] == known), 0)
        for _, time, _ in samples[:repeated]:
            reject_duplicate(time or 0.0, context.sink)
        return samples[repeated:]


def _by_name(row: Row, channels: Sequence[str]) -> dict[str, float]:
    return dict(zip(channels, unpack(row), strict=False))
