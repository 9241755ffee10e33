"""Decides when a unit's retained health is published."""

from collections import OrderedDict
from collections.abc import Iterable

from stepwatch.service.timing import LastSeen

# Some brokers give a wildcard no retained messages, so a new subscriber learns of a unit only from a repeat.
REPEAT_SECONDS, REPEATS_A_SECOND = 60.0, 10


class HealthSchedule:
    """A change goes out at once. Other readings go out once an interval at most, and the last always does.

    Only names wait here. A message is written when its turn comes, so it is never out of date.
    """

    def __init__(self, interval_seconds: float) -> None:
        self.due: OrderedDict[str, None] = OrderedDict()
        self._interval_seconds = interval_seconds
        self._published = LastSeen()  # within the last interval
        self._behind: set[str] = set()  # those of them that have a newer reading
        self._repeatable = LastSeen()
        self._repeated = 0.0

    def changed(self, units: Iterable[str]) -> None:
        for unit in units:
            self.due[unit] = None

    def sampled(self, units: Iterable[str]) -> None:
        published = self._published.stamps
        for unit in units:
            if unit in published:
                self._behind.add(unit)
            else:
                self.due[unit] = None

    def tick(self, now: float) -> None:
        """Make due the readings that have waited out their interval."""
        waited = self._published.pop_all(now - self._interval_seconds)
        self.changed(unit for unit in waited if unit in self._behind)

    def repeat(self, now: float) -> None:
        """Make due a few of the units that have gone longest without."""
        if now - self._repeated >= 1:
            self._repeated = now
            oldest = (self._repeatable.pop_oldest(now - REPEAT_SECONDS) for _ in range(REPEATS_A_SECOND))
            self.changed(unit for unit in oldest if unit is not None)

    def take(self, most: int, now: float) -> list[str]:
        units = [self.due.popitem(last=False)[0] for _ in range(min(most, len(self.due)))]
        self._behind.difference_update(units)
        self._published.stamp(units, now)
        self._repeatable.stamp(units, now)
        return units

    def forget(self, unit: str) -> None:
        self._published.discard(unit)
        self._repeatable.discard(unit)
        self._behind.discard(unit)
        self.due.pop(unit, None)
