"""Joins one unit's partial messages into samples.

A sample is complete once every channel that has lately been reporting is in. It is also closed when a channel
comes a second time, when the count moves on, or, without times, at the pause between two bursts. A channel
that is not in keeps its last value for `max_age`.
"""

import math
from collections.abc import Sequence

from msgspec import Struct

from stepwatch.payloads.batch import Row, SampleSink, pack
from stepwatch.payloads.field_mapping import Part
from stepwatch.payloads.order import reject_duplicate, reject_late
from stepwatch.payloads.rejects import listed, shown

AWAITED_SAMPLES = 3  # a channel is waited for until it has missed so many
# The silence between two bursts, in periods. A shorter one may part sensors that take turns, and a longer
# one is an outage, after which the rest of a burst may still come.
PAUSE_PERIODS = (2 / 3, 3 / 2)
SHORTEST_PAUSE_SECONDS = 0.05  # below this, arrival tells more of the network than of the sensors


class Held(Struct, array_like=True, omit_defaults=True, gc=False):
    value: float
    at: float  # the message's own time, or its arrival
    sample: int  # the number of the sample that it last reported for
    field: str | None = None
    period: float | None = None  # seconds between its last two arrivals, if it carries no time


class Join(Struct, array_like=True, gc=False):
    held: dict[str, Held] = {}
    awaited: set[str] | None = None  # None until the channels are known
    given: set[str] = set()  # to the open sample
    sample: int = 0
    time: float | None = None  # of the open sample, or else of the last one
    at: float = 0.0

    @classmethod
    def expecting(cls, channels: Sequence[str]) -> "Join":
        return cls({name: Held(math.nan, -math.inf, -1) for name in channels}, set(channels))

    def keep(self, values: dict[str, float], at: float) -> None:
        """Values that may fill later samples, without being waited for."""
        for name, value in values.items():
            sample = self.held[name].sample if name in self.held else -AWAITED_SAMPLES - 1
            self.held[name] = Held(value, at, sample)

    def has_heard(self, name: str) -> bool:
        return name in self.held and self.held[name].at > -math.inf

    def forget_after(self, time: float) -> None:
        """The time has gone back to begin again, so what was held from later must not make it look late."""
        for name, held in self.held.items():
            if held.at > time and name not in self.given:
                held.at = -math.inf

    def admits(
        self, time: float | None, part: Part, is_count: bool, max_age: float, sink: SampleSink
    ) -> bool:
        """Whether a part belongs to the open sample or a later one. Otherwise it has been dealt with."""
        at = sink.now if time is None else time
        known = {name: self.held[name] for name in part.values if name in self.held}
        for name, held in known.items():
            if held.field not in (None, part.fields[name]) and abs(at - held.at) <= max_age:
                sink.reject(
                    "ambiguous",
                    f"{shown(name)} comes as both {shown(held.field)} and {shown(part.fields[name])}. "
                    "Give its full path in the settings.",
                )
                return False
        if time is None or self.time is None or self._completes_alone(part):
            return True
        newest = max((held.at for held in known.values()), default=-math.inf)
        if time < newest:
            reject_late(time, newest, sink)
        elif all(self._has(name, time, None if is_count else value) for name, value in part.values.items()):
            reject_duplicate(time, sink)
        elif is_count and time < self.time:
            reject_late(time, self.time, sink)
        elif not self.given and time <= self.time and (is_count or time > newest):
            self._hold(part, time)  # its sample has left, but the next ones can use the value
            self.awaited = {*(self.awaited or ()), *part.values}
        else:
            return True
        return False

    def closes_before(self, time: float | None, part: Part, is_count: bool) -> bool:
        return bool(self.given) and (
            not self.given.isdisjoint(part.values) or (is_count and self.time not in (None, time))
        )

    def paused_before(self, part: Part, now: float) -> bool:
        """Whether a part without a time begins another burst than the one in the open sample."""
        silence = now - self.at
        if not self.given or self.time is not None or silence < SHORTEST_PAUSE_SECONDS:
            return False
        periods = [self.held[name].period for name in self.given]
        periods += [now - self.held[name].at for name in part.values if name in self.held]
        period = min((period for period in periods if period is not None), default=math.inf)
        return PAUSE_PERIODS[0] * period < silence < PAUSE_PERIODS[1] * period

    def set_stragglers_aside(self) -> None:
        """Channels that came after their sample had left make none of their own, but are now waited for."""
        if self.awaited and self.awaited.isdisjoint(self.given):
            for name in self.given:
                self.held[name].sample -= 1
            self.awaited, self.given = self.awaited | self.given, set()

    def add(self, time: float | None, part: Part, now: float) -> bool:
        """Whether the sample is now complete."""
        if time is not None and (not self.given or self.time is None or time > self.time):
            for untimed in self.given if self.time is None else ():
                self.held[untimed].at = time
            self.time, self.at = time, time
        elif time is None and (not self.given or self.time is None):
            self.time, self.at = None, now
        self._hold(part, self.at if time is None else time)
        self.given.update(part.values)
        return self.awaited is not None and self.awaited <= self.given

    def close(self, channels: Sequence[str], max_age: float) -> tuple[Row, list[str]]:
        """The open sample's values, and the channels that have none."""
        values = {name: held.value for name, held in self.held.items() if abs(self.at - held.at) <= max_age}
        self.sample += 1
        self.given = set()
        self.awaited = {
            name for name, held in self.held.items() if self.sample - held.sample <= AWAITED_SAMPLES
        }
        lacking = [name for name in channels if name not in values]
        return pack([values.get(name, math.nan) for name in channels]), lacking

    def _completes_alone(self, part: Part) -> bool:
        """Such a part is as good as a whole sample, and is put in order like one."""
        return not self.given and bool(self.awaited) and part.values.keys() >= (self.awaited or set())

    def _has(self, name: str, time: float, value: float | None) -> bool:
        held = self.held.get(name)
        return held is not None and held.at == time and value in (None, held.value)

    def _hold(self, part: Part, at: float) -> None:
        for name, value in part.values.items():
            period = at - self.held[name].at if self.time is None and name in self.held else None
            self.held[name] = Held(value, at, self.sample, part.fields[name], period)


def notice_lacking(lacking: list[str], sink: SampleSink) -> None:
    sink.notice(
        "missing_value",
        f"{shown(sink.unit)} has no recent {listed(lacking)}. "
        "Name its field under `channels`, or raise `max_age` if it reports rarely.",
    )
