"""Keeps one unit's samples in time order.

A sample that goes back in time is either late, or the first of a new life or of a clock that was set back.
The samples' own times decide between those, so that a restart of the agent cannot change the outcome.
Only dates that they leave as late are also judged by their arrival.
"""

import zlib
from bisect import insort
from datetime import tzinfo
from itertools import pairwise
from operator import itemgetter

import numpy as np
from msgspec import Struct

from stepwatch.messages import FIRST_UNIX_SECONDS
from stepwatch.payloads.batch import Row, SampleSink
from stepwatch.payloads.limits import MAX_WAITING
from stepwatch.values.setbacks import CERTAIN, IN_WORDS, YEARS, Setback, setback

# Distances are in steps: the usual time from one of the unit's samples to the next.
NEXT_STEPS = 1.5  # any further, and a sample is missing
GAP_STEPS = 10  # a gap worth a notice, where the times are not counts
START_STEPS = 5  # a new life may have lost its first few samples
LIFE_STEPS = 20  # a shorter way back to the start may be a late sample
JUMP_STEPS = 256  # a shorter way back may be a stretch that is sent again
BURST_SECONDS = 2.0  # such a stretch may keep any pace for so long
JUMP_SAMPLES = 3  # so many in a row confirm a jump
STEP_CHANGE = 1.1  # the most that one sample moves the usual step, so that it follows the median
MAX_SAME_TIME = 256


class TimeRules(Struct, frozen=True):
    """What the model and the settings say about time."""

    counts: bool  # whether a whole number below Unix time is a count
    first_count: float
    count_step: float  # 0 if unknown
    reorder: float  # seconds to wait for a gap to fill
    reorder_any_time: bool  # or only in counts
    coarse_step: float  # a usual step beyond this suggests milliseconds read as seconds
    zone: tzinfo | None = None


class TimeOrder(Struct, array_like=True, gc=False):
    first: float = 0.0  # the time at which this life began
    first_checksum: int = 0
    last: float | None = None
    row: Row = b""  # of the last sample
    step: float = 0.0  # 0 until known
    same: tuple[int, ...] = ()  # checksums of the earlier samples at the last time
    waiting: list[tuple[float, Row]] = []  # beyond a gap
    behind: list[tuple[float, Row]] = []  # perhaps the first after a jump back
    ended: float | None = None  # the latest time of any earlier life
    ahead: float = 0.0  # by how much the clock would be fast, if its last gap was a jump
    lag: tuple[float, ...] = ()  # `last`, and the time and arrival of the first sample that was late for it

    @property
    def latest(self) -> float | None:
        """The latest time of this life or an earlier one."""
        return max((time for time in (self.last, self.ended) if time is not None), default=None)

    def is_count(self, time: float, rules: TimeRules) -> bool:
        whole = rules.counts and time < FIRST_UNIX_SECONDS and time.is_integer() and not 0 < self.step < 0.5
        return whole and (self.ended or 0) < FIRST_UNIX_SECONDS  # or it is a date on a clock that is not set

    def add(self, time: float, row: Row, rules: TimeRules, sink: SampleSink) -> None:
        last = self.last
        if last is None:
            self._begin(time, row, rules, sink)
        elif time > last:
            if self.behind:
                self._drop_behind(sink)
            if self.waiting or time - last > NEXT_STEPS * self.step:
                self._add_near_gap(time, row, rules, sink)
            else:
                self._advance(time, row, time - last, sink)
        elif time == last:
            self._add_same_time(time, row, rules, sink)
        else:
            self._add_earlier(time, row, last, rules, sink)

    def release(self, rules: TimeRules, sink: SampleSink) -> None:
        """Stop waiting for the gaps to fill."""
        while self.waiting:
            self._cross(*self.waiting.pop(0), rules, sink)

    def may_restart(self, time: float, rules: TimeRules) -> bool:
        """Whether a sample that goes back to this time could be more than late."""
        if self.last is None or time >= self.last:
            return False
        back = self.last - time
        start = self._start(time, rules)
        if self.first < FIRST_UNIX_SECONDS and not self.is_count(time, rules):
            start = max(start, self.first)  # an episode's clock may be running before its first sample
        near_start = time <= start + START_STEPS * self.step
        return (
            self._restarts(time, rules)
            or self._certain_setback(time, self.last) is not None
            or back > (LIFE_STEPS if near_start else JUMP_STEPS) * self.step
            or bool(self.behind and 0 <= time - self.behind[-1][0] <= START_STEPS * self.step)
        )

    def arrange(self, times: list[float], rules: TimeRules) -> list[int]:
        """The order in which to take one message's samples: by time, but never across the start of a life."""
        step = self.step or float(np.median(np.abs(np.diff(times))))
        life, keys = 0, [(0, times[0])]
        for before, time in pairwise(times):
            at_start = time <= self._start(time, rules)
            far = before - time > (LIFE_STEPS if at_start else JUMP_STEPS) * step
            life += far or (time < before and setback(before, time, step) in CERTAIN)
            keys.append((life, time))
        return sorted(range(len(times)), key=keys.__getitem__)

    def _start(self, time: float, rules: TimeRules) -> float:
        return rules.first_count if self.is_count(time, rules) else 0.0

    def _restarts(self, time: float, rules: TimeRules) -> bool:
        """Whether the time is back at the start. A first sample that merely comes late is not."""
        if self.last is None or self.last >= FIRST_UNIX_SECONDS or time > self._start(time, rules):
            return False
        return time == self.first or (time < self.first and self.last - time > LIFE_STEPS * self.step)

    def _certain_setback(self, time: float, last: float) -> Setback | None:
        """Why the time went back, if it is plain that the sample is not late."""
        if (kind := setback(last, time, self.step)) in CERTAIN:
            return kind
        if last < FIRST_UNIX_SECONDS <= (self.ended or 0) and time <= self.first + self.step / 2:
            return "unset"  # it has started once more, and still has no date
        right_again = self.ahead and abs(time + self.ahead - last - self.step) < self.step / 2
        return "set back" if right_again else None

    def _keeps_pace(self, time: float, last: float, now: float) -> bool:
        """Whether late dates go on coming as fast as they are taken, with none newer. A backlog is faster."""
        if self.lag[:1] != (last,):
            self.lag = (last, time, now)
        taken, waited = time - self.lag[1], now - self.lag[2]
        steady = waited > max(NEXT_STEPS * self.step, BURST_SECONDS) and abs(taken - waited) < waited / 4
        return steady and last >= FIRST_UNIX_SECONDS

    def _begin(self, time: float, row: Row, rules: TimeRules, sink: SampleSink) -> None:
        self.first, self.first_checksum, self.ended = time, zlib.crc32(row), self.latest
        self.last, self.row, self.same, self.ahead, self.lag = time, row, (), 0.0, ()
        if not self.step and self.is_count(time, rules):
            self.step = rules.count_step
        sink.emit(time, row)

    def _advance(self, time: float, row: Row, step: float, sink: SampleSink) -> None:
        if step != (usual := self.step):
            self.step = min(max(step, usual / STEP_CHANGE), usual * STEP_CHANGE) if usual else step
        self.last, self.row, self.same = time, row, ()
        sink.emit(time, row)

    def _add_near_gap(self, time: float, row: Row, rules: TimeRules, sink: SampleSink) -> None:
        if not (self.step and rules.reorder and (rules.reorder_any_time or self.is_count(time, rules))):
            self.release(rules, sink)
            self._cross(time, row, rules, sink)
            return
        insort(self.waiting, (time, row), key=itemgetter(0))
        filled = False
        while self.waiting and self._follows(self.waiting[0][0], NEXT_STEPS):
            self._cross(*self.waiting.pop(0), rules, sink)
            filled = True
        while filled and self.waiting and not self._follows(self.waiting[-1][0], JUMP_STEPS):
            stray, _ = self.waiting.pop()
            sink.reject(
                "early", f"time {stray:.15g} is far ahead of the samples around it. Check the device's clock."
            )
        if len(self.waiting) > MAX_WAITING:
            self.release(rules, sink)

    def _follows(self, time: float, steps: float) -> bool:
        return self.last is not None and time - self.last <= steps * self.step

    def _cross(self, time: float, row: Row, rules: TimeRules, sink: SampleSink) -> None:
        """Pass on a sample that may lie beyond a gap."""
        if self.last is None or time <= self.last:
            self.add(time, row, rules, sink)
            return
        if time >= FIRST_UNIX_SECONDS and time - self.last > YEARS:  # the clock has been set
            self._advance(time, row, self.step, sink)
            return
        if self.step and not self._follows(time, NEXT_STEPS if self.is_count(time, rules) else GAP_STEPS):
            self.ahead = 0.0 if self.is_count(time, rules) else time - self.last - self.step
            sink.notice(
                "gap",
                f"no sample came between times {self.last:.15g} and {time:.15g}. "
                "If they were lost, publish at QoS 1; if they come later, raise `reorder`.",
            )
        if not self.step and time - self.last > rules.coarse_step and time < FIRST_UNIX_SECONDS:
            sink.notice(
                "coarse_time",
                f"samples are {time - self.last:.15g} s apart, far more than in training. "
                "If the time is in ms, us or ns, set `time_unit`.",
            )
        self._advance(time, row, time - self.last, sink)

    def _add_same_time(self, time: float, row: Row, rules: TimeRules, sink: SampleSink) -> None:
        """Clocks that tick in whole seconds give several samples one time. A count names only one."""
        if row == self.row or zlib.crc32(row) in self.same:
            reject_duplicate(time, sink)
        elif self.is_count(time, rules):
            sink.reject(
                "duplicate",
                f"count {time:.15g} came again with other values. Give each sample a count of its own.",
            )
        else:
            self.same, self.row = (*self.same[1 - MAX_SAME_TIME :], zlib.crc32(self.row)), row
            if len(self.same) == MAX_SAME_TIME:
                sink.notice(
                    "coarse_time",
                    f"the time stands still at {time:.15g}. Set `time_field` or `ignore_time`.",
                )
            sink.emit(time, row)

    def _add_earlier(self, time: float, row: Row, last: float, rules: TimeRules, sink: SampleSink) -> None:
        if (
            time == self.first
            and last - time < LIFE_STEPS * self.step
            and zlib.crc32(row) == self.first_checksum
        ):
            reject_duplicate(time, sink)
        elif (kind := self._certain_setback(time, last)) or self._restarts(time, rules):
            self._drop_behind(sink)
            self.release(rules, sink)
            if kind:
                _notice_setback(kind, last, time, sink)
            self._begin(time, row, rules, sink)
            if kind == "wrap":
                self.ended = None
        elif not (self.may_restart(time, rules) or self._keeps_pace(time, last, sink.now)):
            self.ahead = 0.0  # the gap is being filled, so it was one
            reject_late(time, last, sink)
        else:
            if self.behind and time < self.behind[-1][0]:
                self._drop_behind(sink)
            self.behind.append((time, row))
            if len(self.behind) == JUMP_SAMPLES:
                self._jump(last, rules, sink)

    def _jump(self, last: float, rules: TimeRules, sink: SampleSink) -> None:
        (time, row), *rest = self.behind
        self.behind = []
        self.release(rules, sink)
        _notice_setback(setback(last, time, self.step), last, time, sink)
        self._begin(time, row, rules, sink)
        for time, row in rest:
            self.add(time, row, rules, sink)

    def _drop_behind(self, sink: SampleSink) -> None:
        for time, _ in self.behind:
            reject_late(time, self.last or 0.0, sink)
        self.behind = []


def _notice_setback(kind: Setback, last: float, time: float, sink: SampleSink) -> None:
    advice = {
        "wrap": "The run goes on.",
        "summer time": "The run goes on. Set `timezone` to have the true times.",
        "restart": "If no new run began, check the device's clock.",
    }.get(kind, "The run goes on. Check the device's clock.")
    sink.notice("clock_jump", f"{IN_WORDS[kind]}: {time:.15g} follows {last:.15g}. {advice}")


def reject_duplicate(time: float, sink: SampleSink) -> None:
    sink.reject(
        "duplicate",
        f"the sample at time {time:.15g} has come before. That is harmless after a reconnect; "
        "otherwise look for a second publisher.",
    )


def reject_late(time: float, last: float, sink: SampleSink) -> None:
    sink.reject(
        "late",
        f"time {time:.15g} came after {last:.15g}. Raise `reorder` to wait for such samples, "
        "or send the reset command if a new run began.",
    )
