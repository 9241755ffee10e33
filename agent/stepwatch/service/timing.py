"""The time as the agent is told it, and a way to find overdue units without looking at the others."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple


class Instant(NamedTuple):
    """One moment on two clocks. Waits use `steady`, because a gateway's date jumps when it is first set."""

    unix: float
    steady: float


class LastSeen:
    """Names in the order in which they were last stamped."""

    def __init__(self) -> None:
        self.stamps: OrderedDict[str, float] = OrderedDict()

    def stamp(self, names: Iterable[str], now: float) -> None:
        stamps = self.stamps
        for name in names:
            stamps[name] = now
            stamps.move_to_end(name)

    def discard(self, name: str) -> None:
        self.stamps.pop(name, None)

    def pop_oldest(self, until: float) -> str | None:
        """Take out the name that was stamped longest ago, unless that was after `until`."""
        name = next(iter(self.stamps), None)
        if name is None or self.stamps[name] > until:
            return None
        del self.stamps[name]
        return name

    def pop_all(self, until: float) -> list[str]:
        return list(iter(lambda: self.pop_oldest(until), None))
