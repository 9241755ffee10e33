"""Puts one unit's rows in order. Where their times go back, either the rows or the clock must be at fault."""

import logging
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.messages import FIRST_UNIX_SECONDS
from stepwatch.recordings.layout import Layout
from stepwatch.values.dates import HOUR_SECONDS
from stepwatch.values.setbacks import IN_WORDS, LOST_STEPS, YEARS, setback, wrap_size
from stepwatch.values.timestamps import UNIX_SECONDS, nearest_pass, time_zone
from stepwatch.values.words import count

log = logging.getLogger(__name__)

NEAR_THE_START = 0.1  # of the way that the time had come
MOSTLY = 0.8
JITTER = 0.5  # of the usual step

KEPT = "The rows keep their order, as one run. --order time sorts them instead."
SORTED = "They are sorted by time. If their order is right and the clock is wrong, add --order file."


class Clock:
    """A table's times: as they were written in `stamps`, and made to rise within each run in `times`."""

    def __init__(self, times: Doubles, values: Floats, layout: Layout) -> None:
        self.stamps, self.times = times, times.copy()
        self._values, self._order, self._zone = values, layout.order, time_zone(layout.timezone)
        self._notes: dict[str, list[int]] = defaultdict(list)

    def mended(self, rows: Integers) -> Integers:
        """Set right what is plainly the clock's doing. The rows come back oldest first, but not sorted."""
        steps = np.diff(self.times[rows])
        if self._order == "time" or ((steps > 0) & (steps < YEARS)).all():
            return rows
        if not self._order and (steps < 0).sum() > MOSTLY * np.count_nonzero(steps):
            self._notes["the newest row comes first. The rows are read from the bottom up."].append(rows[0])
            rows = rows[::-1]
        if _shuffled(self.times[rows]) and not self._order:
            self._place(rows, _years_out(self.times[rows]), IN_WORDS["unset"])
            return rows
        step = usual_step(self.times[rows])
        self._second_pass(rows, step)
        self._carry_on(rows, step, lambda last, time: wrap_size(last, time, step))
        self._place(rows, _years_out(self.times[rows]), IN_WORDS["unset"])
        if not self._copies(rows):
            self._carry_on(
                rows, step, lambda last, time: HOUR_SECONDS * (setback(last, time, step) == "summer time")
            )
        if len(_falls(self.times[rows])):
            strays = _strays(self.times[rows], step, self._unsorted(rows))
            self._place(rows, strays, "the clock is wrong for a while")
        return rows

    def runs(self, rows: Integers) -> list[Integers]:
        """The rows, cut where the time starts again."""
        return [rows] if self._order else np.split(rows, restarts(self.times[rows]))

    def crowded(self, rows: Integers) -> bool:
        """Whether many rows share their time with another, though --order has not said what to do."""
        return not self._order and len(np.unique(self.times[rows])) < MOSTLY * len(rows)

    def in_order(self, rows: Integers) -> Integers:
        """One run's rows. They are sorted if that gives a steadier pace than their own order does."""
        times = self.times[rows]
        if not len(falls := _falls(times)):
            return rows
        step = usual_step(times)
        if self._order == "file" or (
            not (self._order or self._unsorted(rows)) and _sorting_misfits(times, step)
        ):
            self._carry_on(rows, step, lambda last, time: (last + step - time) * (time < last))
        elif not self._order:
            self._notes[f"the rows are out of order. {SORTED}"].append(rows[falls[0]])
        return rows[np.argsort(self.times[rows], kind="stable")]

    def report(self, place: Callable[[int], str]) -> None:
        for note, rows in self._notes.items():
            more = f" (and {count(len(rows) - 1, 'more place')})" if len(rows) > 1 else ""
            log.warning("%s%s: %s", place(int(min(rows))), more, note)

    def _unsorted(self, rows: Integers) -> bool:
        times = self.times[rows]
        return _shuffled(times) or self._copies(rows) or _stumbles(np.sort(times)) < _stumbles(times)

    def _copies(self, rows: Integers) -> bool:
        """Whether the rows at which the time fails to rise repeat earlier ones, as where exports overlap."""
        times, values = self.times[rows], self._values[rows]
        behind = np.flatnonzero(times < np.maximum.accumulate(times))  # one alone may repeat by chance
        places = behind if len(behind) else np.flatnonzero(np.diff(times) == 0) + 1
        return all(
            values[at].tobytes() in map(np.ndarray.tobytes, values[:at][times[:at] == times[at]])
            for at in places[:LOST_STEPS]
        )

    def _second_pass(self, rows: Integers, step: float) -> None:
        """The time zone says which hour comes twice."""
        times = self.times[rows]
        for at in np.flatnonzero(np.diff(times) <= 0) + 1 if self._zone else ():
            while self._zone and at < len(times):
                if (time := nearest_pass(times[at], times[at - 1] + step, self._zone)) == times[at]:
                    break
                times[at], at = time, at + 1
        if self._zone:
            self.stamps[rows] = self.times[rows] = times

    def _carry_on(self, rows: Integers, step: float, lost: Callable[[float, float], float]) -> None:
        """Add what a clock has `lost` by going back, until it is ahead again of its own accord."""
        times, shift, changes = self.times[rows], 0.0, np.zeros(len(rows))
        steps = np.diff(times)
        back = steps <= 0 if step > HOUR_SECONDS / 2 else steps < 0  # an hourly clock repeats a time
        for at in np.flatnonzero(back | (steps > (1 + JITTER) * step)).tolist():
            last, time = times[at], times[at + 1]
            change = lost(last, time) if back[at] else -shift * (time > last + shift)
            if change > 0:
                self._notes[f"{IN_WORDS[setback(last, time, step)]}. {KEPT}"].append(rows[at + 1])
            changes[at + 1], shift = change, shift + change
        self.times[rows] = times + np.cumsum(changes)

    def _place(self, rows: Integers, wrong: Integers, cause: str) -> None:
        """Give the rows at the positions `wrong` the times that their neighbours suggest."""
        if not len(wrong):
            return
        right = np.setdiff1d(np.arange(len(rows)), wrong)
        times = self.times[rows[right]]
        beyond = wrong - np.clip(wrong, right[0], right[-1])
        self.times[rows[wrong]] = np.interp(wrong, right, times) + beyond * usual_step(times)
        self._notes[f"{cause}. {KEPT}"].append(rows[wrong[0]])


def usual_step(times: Doubles) -> float:
    steps = np.diff(times)
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1.0


def restarts(times: Doubles) -> list[int]:
    """Where the time falls back to its start, and is not merely out of order. Dates never do."""
    if times.min() > UNIX_SECONDS[0] or _shuffled(times):
        return []
    since, step = times - times.min(), np.diff(np.unique(times)).min(initial=np.inf)
    cuts = [int(at) for at in _falls(times) if since[at] <= max(NEAR_THE_START * since[at - 1], step)]
    for earlier, later in pairwise(np.split(times, cuts)):
        shared = min((later <= earlier.max()).sum(), (earlier <= later.max()).sum())
        again = shared >= max(2, min(len(earlier), len(later)) / 2) and not _interlock(earlier, later)
        from_nothing = later[0] <= 1 + step and earlier.min() - later.max() > LOST_STEPS * usual_step(times)
        if not (again or from_nothing):
            return []
    return cuts


def _falls(times: Doubles) -> Integers:
    return np.flatnonzero(np.diff(times) < 0) + 1


def _shuffled(times: Doubles) -> bool:
    return len(_falls(times)) > (1 - MOSTLY) * len(times) + 1


def _stumbles(times: Doubles) -> int:
    """How many steps are not the usual one."""
    step = usual_step(times)
    return int((np.abs(np.diff(times) - step) >= JITTER * step).sum())


def _interlock(earlier: Doubles, later: Doubles) -> bool:
    """Counts that fill each other's gaps are one run out of order."""
    return bool((earlier % 1 == 0).all() and not np.isin(later, earlier).any())


def _years_out(times: Doubles) -> Integers:
    """The positions of the times that lie years from the largest group of dates."""
    ordered = np.sort(times)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > YEARS) + 1)
    dates = max((group for group in groups if group[-1] >= FIRST_UNIX_SECONDS), key=len, default=ordered)
    if times.min() >= FIRST_UNIX_SECONDS and not len(_falls(times)):  # a machine that stood for years
        dates = ordered
    return np.flatnonzero((times < dates[0]) | (times > dates[-1]))


def _strays(times: Doubles, step: float, unsorted: bool) -> Integers:
    """The positions of rows that jump away from their neighbours and back, and leave a hole of their size.

    Among rows that are `unsorted`, that hole must be one that no other row would fill.
    """
    steps, wrong = np.diff(times), [np.arange(0)]
    jumps = np.flatnonzero((steps < 0) | (steps > (1 + JITTER) * step)) + 1
    for first, after in pairwise(jumps.tolist()):
        hole, size = (times[after] - times[first - 1]) / step - 1, after - first
        there_and_back = steps[first - 1] * steps[after - 1] < 0 and first - 1 not in wrong[-1]
        if there_and_back and size - JITTER <= hole <= size + LOST_STEPS:
            filled = unsorted and ((times[first - 1] < times) & (times < times[after])).any()
            wrong += [np.arange(first, after)] * (not filled)
    return np.concatenate(wrong)


def _sorting_misfits(times: Doubles, step: float) -> bool:
    """Whether the rows after a fall would crowd others if they were sorted, or stand far from them all."""
    pieces = np.split(times, _falls(times))
    hole = np.diff(np.sort(times)).max(initial=0)
    far = hole > np.diff(times).max(initial=0) and hole > sum(map(np.ptp, pieces)) + LOST_STEPS * step
    return bool(far) or _stumbles(np.sort(times)) > _stumbles(times)
