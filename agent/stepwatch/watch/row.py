"""One unit as a line of the table, in the words that the terminal and the page share."""

from collections.abc import Sequence
from typing import NamedTuple

from stepwatch.display import phrases
from stepwatch.values import words
from stepwatch.watch.unit import Unit

NOT_LIVE = "not live"
GROUPS = {"critical": "Critical", "warning": "Warning", NOT_LIVE: "Not live", "ok": "OK"}  # most urgent first
RANKS = {group: rank for rank, group in enumerate(GROUPS)}


class Row(NamedTuple):
    unit: Unit
    age_seconds: float
    doubt: str | None  # why the values are not live

    def urgency(self) -> tuple[int, float, str]:
        """Machines go by the life that they have left. Robots go by name, or they would never stand still."""
        health, estimate = self.unit.health, self.unit.estimate
        left = 1.0
        if health.kind == "wear" and estimate.remaining is not None and not estimate.at_least:
            left = estimate.remaining / max(health.horizon, 1e-9)
        return RANKS[self.groups[0]], left, self.unit.alphabetical

    @property
    def groups(self) -> tuple[str, ...]:
        """An alarm still counts when its agent has gone quiet, but an `ok` or a lone `stale` does not."""
        health = self.unit.health
        state = "ok" if health.alarms == ("stale",) else health.state
        if not self.doubt:
            return (state,)
        return (NOT_LIVE,) if state == "ok" else (state, NOT_LIVE)

    @property
    def group(self) -> str:
        """The one that the row is labelled with."""
        return self.groups[-1]

    @property
    def name(self) -> str:
        return words.printable(self.unit.health.unit)

    @property
    def progress(self) -> float:
        return min(1.0, max(0.0, self.unit.estimate.progress or 0.0))

    @property
    def phase(self) -> str:
        estimate = self.unit.estimate
        if estimate.status in ("warming", "idle"):
            return "warming up" if estimate.status == "warming" else "idle"
        return words.printable(estimate.phase or "")

    @property
    def remaining(self) -> str:
        if self.unit.estimate.status == "idle":
            return ""
        return phrases.remaining(self.unit.estimate, self.unit.health.clock, self.unit.health.horizon)

    @property
    def interval(self) -> str:
        health = self.unit.health
        return self.remaining and phrases.interval(self.unit.estimate, health.clock, health.horizon)

    @property
    def alarms(self) -> tuple[str, ...]:
        """`critical` says all that `warning` would."""
        alarms = dict.fromkeys(self.unit.health.alarms)
        return tuple(alarm for alarm in alarms if alarm != "warning" or "critical" not in alarms)

    @property
    def age(self) -> str:
        return words.age(self.age_seconds)

    def matches(self, search: str) -> bool:
        """Whether each word of `search` is in the unit's name, agent, phase, state or alarms."""
        health = self.unit.health
        text = " ".join((health.unit, health.agent, self.phase, *self.groups, *health.alarms)).casefold()
        return all(word in text for word in search.casefold().split())


def tally(rows: Sequence[Row]) -> dict[str, int]:
    counts = dict.fromkeys(GROUPS, 0)
    for row in rows:
        for group in row.groups:
            counts[group] += 1
    return counts
