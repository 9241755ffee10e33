"""A Sparkplug unit's metrics over time: what its birth announced, its present values, and its history.

A node that stores and forwards is born with its present values, and only then sends what it stored while it
was away. So after an outage the present is held back, and history goes on from the values before the outage.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

from msgspec import Struct

from stepwatch.payloads.fields import Fields, check_name, check_size
from stepwatch.payloads.limits import MAX_METRICS, MAX_VALUES
from stepwatch.payloads.protobuf import Metric, Payload, signed
from stepwatch.values.timestamps import Seconds

CONTROL_METRICS = ("bdSeq", "Node Control/", "Device Control/")
OUTAGE_SECONDS = 1.0  # a birth that follows a sample sooner has nothing stored behind it

Value = int | float | str | None


class Change(NamedTuple):
    name: str
    time: float  # 0 if unknown
    historical: bool
    value: Value
    template: bool = False  # its value is then whether its own quality is good


class Step(Struct, array_like=True):
    """Changes that came about together."""

    time: float = 0.0
    values: dict[str, Value] = {}
    templates: dict[str, bool] = {}
    sampled: bool = False  # whether any of them matters to the model


class Snapshot(Struct, array_like=True):
    """Every metric at one moment. The members of a `bad` template are missing, and return with it."""

    values: dict[str, Value]
    bad: set[str]

    def take(self, steps: Iterable[Step]) -> list[Fields]:
        samples = []
        for step in steps:
            self.values.update(step.values)
            for template, good in step.templates.items():
                (self.bad.discard if good else self.bad.add)(template)
            if step.sampled:
                samples.append(self.sample(step.time))
        return samples

    def sample(self, time: float = 0.0) -> Fields:
        fields: Fields = {**self.values, "timestamp": Seconds(time) if time else None}
        if members := tuple(f"{template}/" for template in self.bad):
            fields |= dict.fromkeys(name for name in self.values if name.startswith(members))
        return fields


class Birth(Struct, array_like=True, gc=False):
    """What a unit announced, and its values since."""

    node: str  # group/node
    device: str | None
    session: Value  # the node's bdSeq: a death that carries another belongs to an earlier connection
    aliases: dict[int, str] = {}
    types: dict[str, int | None] = {}
    values: dict[str, Value] = {}
    bad: set[str] = set()
    member_aliases: dict[str, dict[int, str]] = {}  # of each template, since instances may share them
    stamp: float = 0.0  # the latest time that the birth gave a metric
    time: float = 0.0  # of the last sample
    past: Snapshot | None = None  # where history stands, if it has not been overtaken
    held: list[Step] = []  # the present, from the birth's own sample on
    alive: bool = True

    @classmethod
    def announced(cls, node: str, device: str | None, session: Value, payload: Payload) -> Self:
        birth = cls(node, device, session)
        named = [(metric.name, metric) for metric in payload.metrics if metric.name]
        for name, metric in named:
            birth._announce(name, metric)
        birth.aliases |= {metric.alias: name for name, metric in named if metric.alias is not None}
        return birth

    @property
    def present(self) -> Snapshot:
        return Snapshot(self.values, self.bad)

    def begin(self, time: float, former: "Birth | None", expects_history: bool) -> list[Fields]:
        """The birth's own sample, unless history may come that lies before it."""
        self.held = [Step(time, sampled=True)]
        if former is not None and 0 < former.time <= time - OUTAGE_SECONDS:
            known = former.past or former.present
            self.time = former.time
            self.past = Snapshot({name: known.values.get(name) for name in self.values}, set(known.bad))
        elif former is None and expects_history and time:
            self.past = Snapshot(dict.fromkeys(self.values), set())
        else:
            return self.release()
        return []

    def release(self) -> list[Fields]:
        """Stop waiting for history."""
        steps, self.held = self.held, []
        if times := [step.time for step in steps if step.sampled]:
            self.time, self.past = times[-1], None
        return self.present.take(steps)

    def changes(self, payload: Payload, unknown: Callable[[str], None]) -> list[Change]:
        """A data message's changes in the order of their times. `unknown` is told of any other metric."""
        found: list[Change] = []
        for metric in payload.metrics:
            name = metric.name or _aliased(self.aliases, metric.alias)
            found += self._walk(name, metric, 0.0, False, unknown)
        times = defaultdict(set)
        for change in found:
            times[change.name].add(change.time)
        series = any(len(own) > 1 for own in times.values())
        timed = [change._replace(time=self._time_of(change, payload.time or 0.0, series)) for change in found]
        return sorted(timed, key=lambda change: change.time)

    def take(self, changes: list[Change], used: set[str], late: Callable[[float], None]) -> list[Fields]:
        """The samples that can be given now. `late` is told of history from before the last sample."""
        history = self._steps([change for change in changes if change.historical], used)
        present = self._steps([change for change in changes if not change.historical], used)
        check_size(0, 0, (len(history) + len(present) - 1) * len(self.values))
        samples = []
        for step in history:
            if self.held and step.time >= self.held[0].time:  # it has caught up
                samples += self.release()
            if step.time >= self.time:
                self.past = self.past or Snapshot(dict(self.values), set(self.bad))
                samples += self.past.take([step])
                self.time = step.time if step.sampled else self.time
            elif step.sampled:
                late(step.time)
        waiting = bool(self.held)
        self.held += present
        held_changes = sum(len(step.values) for step in self.held)
        if not waiting or held_changes > MAX_METRICS or len(self.held) * len(self.values) > MAX_VALUES:
            samples += self.release()
        return samples

    def _announce(self, name: str, metric: Metric) -> None:
        check_name(name)
        self.stamp = max(self.stamp, metric.time or 0.0)
        if metric.members and not metric.usable:
            self.bad.add(name)
        elif not metric.members and not name.startswith(CONTROL_METRICS):
            self.types[name] = metric.datatype
            self.values[name] = signed(metric.value, metric.datatype)
            check_size(0, len(self.values))
        for member in metric.members:
            if member.name:
                aliases = self.member_aliases.setdefault(name, {})
                if member.alias is not None:
                    aliases[member.alias] = member.name
                    self.aliases[member.alias] = f"{name}/{member.name}"  # it may come without its template
                self._announce(f"{name}/{member.name}", member)

    def _walk(
        self, name: str, metric: Metric, time: float, historical: bool, unknown: Callable[[str], None]
    ) -> Iterator[Change]:
        """A template's members are named `template/member`, and have its time unless they have their own."""
        check_name(name)
        time, historical = metric.time or time, metric.historical or historical
        if name in self.values and not metric.members:
            yield Change(name, time, historical, signed(metric.value, self.types[name]))
        elif metric.members or name in self.member_aliases:
            first = min((member.time or time for member in metric.members), default=time)
            stored = historical or any(member.historical for member in metric.members)
            if name in self.member_aliases:
                yield Change(name, first, stored, metric.usable, template=True)
            for member in metric.members:
                own = member.name or _aliased(self.member_aliases.get(name, {}), member.alias)
                yield from self._walk(f"{name}/{own}", member, time, historical, unknown)
        elif not name.startswith(CONTROL_METRICS):
            unknown(name)

    def _time_of(self, change: Change, sent: float, series: bool) -> float:
        """The metric's own time, unless it stands still: Tahu's Python library stamps that of its import."""
        if not (change.time and sent) or series:
            return change.time or sent
        latest = max([self.time, *(step.time for step in self.held[-1:])])
        if change.historical:
            return sent if change.time == self.stamp <= self.time else change.time
        return sent if change.time == self.stamp or change.time <= latest else change.time

    def _steps(self, changes: list[Change], used: set[str]) -> list[Step]:
        """One step, or several if a metric that matters comes more than once."""
        steps: list[Step] = []
        doubted = self.bad | (self.past.bad if self.past else set())
        for name, time, _, value, template in changes:
            if template:
                again = steps and steps[-1].templates.get(name, value) != value
                matters = (not value or name in doubted) and any(path.startswith(f"{name}/") for path in used)
            else:
                again, matters = steps and name in used and name in steps[-1].values, name in used
            if again or not steps:
                steps.append(Step(time))
            step = steps[-1]
            if template:
                step.templates[name] = bool(value)
            else:
                step.values[name] = value
            if matters:
                step.time, step.sampled = time, True
        return steps


def _aliased(aliases: dict[int, str], alias: int | None) -> str:
    return (alias is not None and aliases.get(alias)) or f"alias {alias}"
