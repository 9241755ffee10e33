"""One unit as a line of the table, in the words that the terminal and the page share."""

from collections.abc import Sequence
from typing import NamedTuple, get_args

from stepwatch.display import phrases
from stepwatch.messages import AlarmName
from stepwatch.values import words
from stepwatch.watch.unit import Unit

NOT_LIVE = "not live"
GROUPS = {"critical": "Critical", "warning": "Warning", NOT_LIVE: "Not live", "ok": "OK"}  # most urgent first
# `anomaly` is last, because its channels follow it and may be cut short.
ALARM_ORDER = sorted(get_args(AlarmName), key=lambda alarm: alarm == "anomaly")
ANOMALOUS_RUN = "anomalous run"
RANKS = {group: rank for rank, group in enumerate(GROUPS)}


class Row(NamedTuple):
    unit: Unit
    age_seconds: float
    doubt: str | None  # why the values are not live

    def urgency(self) -> tuple[int, float, float, str]:
        """Machines go by life left, then by anomaly. Robots go by name, or they would never stand still."""
        health, estimate = self.unit.health, self.unit.estimate
        left = 1.0
        if health.kind == "wear" and estimate.remaining is not None and not estimate.at_least:
            left = estimate.remaining / max(health.horizon, 1e-9)
        departed = health.kind == "wear" and "anomaly" in health.alarms
        return RANKS[self.groups[0]], left, -(health.anomaly or 0) * departed, self.unit.alphabetical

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
    def progress(self) -> float | None:
        progress = self.unit.estimate.progress
        return None if progress is None else min(1.0, max(0.0, progress))

    @property
    def phase(self) -> str:
        """A model that knows no failure has no phases, so this says what the machine is doing."""
        estimate = self.unit.estimate
        if estimate.status in ("warming", "idle"):
            return "warming up" if estimate.status == "warming" else "idle"
        if estimate.progress is None and estimate.status == "ok":
            return "learning" if estimate.anomaly is None else "running"
        return words.printable(estimate.phase or "")

    @property
    def anomaly(self) -> str:
        return "" if self.unit.estimate.anomaly is None else phrases.score(self.unit.estimate.anomaly)

    @property
    def remaining(self) -> str:
        """A machine that is off keeps the life that it has left. A robot between tasks has nothing to do."""
        if self.unit.estimate.status == "idle" and self.unit.health.kind == "task":
            return ""
        return phrases.remaining(self.unit.estimate, self.unit.health.clock, self.unit.health.horizon)

    @property
    def interval(self) -> str:
        health = self.unit.health
        return self.remaining and phrases.interval(self.unit.estimate, health.clock, health.horizon)

    @property
    def alarms(self) -> tuple[str, ...]:
        """`critical` says all that `warning` would. A robot's bad run is shown until the next has ended."""
        alarms = [alarm for alarm in ALARM_ORDER if alarm in self.unit.health.alarms]
        standing = tuple(alarm for alarm in alarms if alarm != "warning" or "critical" not in alarms)
        return standing + (ANOMALOUS_RUN,) * (self.unit.last_run_anomalous and "anomaly" not in alarms)

    @property
    def moves(self) -> str:
        return phrases.moves(self.unit.health.deviations)

    @property
    def explained_alarms(self) -> str:
        moves = self.moves and f" ({self.moves})"
        return ", ".join(alarm + moves if alarm == "anomaly" else alarm for alarm in self.alarms)

    @property
    def age(self) -> str:
        return words.age(self.age_seconds)

    def matches(self, search: str) -> bool:
        """Whether each word of `search` is in the unit's name, agent, phase, state or alarms."""
        health = self.unit.health
        parts = health.unit, health.agent, self.phase, *self.groups, *health.alarms, self.explained_alarms
        text = " ".join(parts).casefold()
        return all(word in text for word in search.casefold().split())


class Columns(NamedTuple):
    """What the fleet's models give. A column that no unit can fill is left out."""

    life: bool  # progress, and what remains
    anomaly: bool

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Columns":
        return cls(
            any(row.progress is not None for row in rows),
            any(row.unit.scored or row.progress is None for row in rows),
        )


def tally(rows: Sequence[Row]) -> dict[str, int]:
    counts = dict.fromkeys(GROUPS, 0)
    for row in rows:
        for group in row.groups:
            counts[group] += 1
    return counts
