"""The fleet's health for Prometheus. A unit that is not live has no series for its values."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import get_args

from stepwatch.display.prometheus import Series, by_label, metric
from stepwatch.messages import AlarmName, Clock, State
from stepwatch.watch.fleet import Fleet
from stepwatch.watch.row import Row
from stepwatch.watch.unit import Unit

ALARMS = [name for name in get_args(AlarmName) if name != "stale"]  # a stale unit is not live
NAMED_CHANNELS = 3
REMAINING = {
    "remaining": "What is left of the life or the task, up to the model's horizon.",
    "remaining_low": "The lower end of its 90% interval.",
    "remaining_high": "The upper end of its 90% interval.",
}
CLOCK_UNITS: dict[Clock, str] = {"seconds": "seconds", "counter": "cycles"}


def fleet_metrics(fleet: Fleet, now: float) -> str:
    rows = [fleet.row(unit, now) for unit in fleet.units.values()]
    live = [row.unit for row in rows if not row.doubt]
    return "".join([*_sources(fleet, now), *_of_every_unit(rows), *_of_live_units(live)])


def _sources(fleet: Fleet, now: float) -> Iterator[str]:
    yield metric("watch_connected", "1 while watch is connected to the broker.", not fleet.outage)
    yield metric("watch_ignored_total", "Messages that were damaged or past a limit.", fleet.ignored.messages)
    units = Counter(unit.health.agent for unit in fleet.units.values())
    online = {name: not fleet.outage and agent.state(now) == "online" for name, agent in fleet.agents.items()}
    problems = {name: len(agent.status.problems) for name, agent in fleet.agents.items() if online[name]}
    yield metric("agent_online", "1 while the agent is heard from.", by_label("agent", online))
    shown = {name: units[name] for name in fleet.agents}
    yield metric("agent_units", "Units of the agent that watch knows.", by_label("agent", shown))
    yield metric("agent_problems", "Standing faults of an agent that is online.", by_label("agent", problems))


def _of_every_unit(rows: Sequence[Row]) -> Iterator[str]:
    """Only `live` says who follows a unit, so that its other series go on when it changes hands."""
    live = (
        (_labels(row.unit, agent=row.unit.health.agent, kind=row.unit.health.kind), not row.doubt)
        for row in rows
    )
    yield metric("unit_live", "1 while the unit's values are current.", live)
    ages = ((_labels(row.unit), round(row.age_seconds, 1)) for row in rows)
    yield metric("unit_age_seconds", "Time since the agent last had a sample.", ages)
    robots = partial(_gauge, [row.unit for row in rows if row.unit.health.kind == "task"])
    yield robots("runs_total", "Runs of a robot that have ended.", lambda unit: unit.runs)
    yield robots("anomalous_runs_total", "Those that were anomalous.", lambda unit: unit.anomalous_runs)


def _of_live_units(units: Sequence[Unit]) -> Iterator[str]:
    gauge, states = partial(_gauge, units), get_args(State)
    yield gauge("state", "0 is ok, 1 warning and 2 critical.", lambda unit: states.index(unit.health.state))
    alarms = ((_labels(unit, alarm=name), name in unit.health.alarms) for unit in units for name in ALARMS)
    yield metric("unit_alarm", "1 while the alarm stands.", alarms)
    yield gauge(
        "idle", "1 while switched off, or between tasks.", lambda unit: unit.estimate.status == "idle"
    )
    yield gauge("anomaly", "How far from normal: 1 is the alarm level.", lambda unit: unit.estimate.anomaly)
    moved = (
        (_labels(unit, channel=channel), by)
        for unit in units
        for channel, by in islice(unit.health.deviations.items(), NAMED_CHANNELS)
    )
    yield metric("unit_deviation", "A channel behind an anomaly, in standard deviations from normal.", moved)
    yield gauge("progress_ratio", "The share of the run that is done.", lambda unit: unit.estimate.progress)
    for clock, ending in CLOCK_UNITS.items():
        timed = [unit for unit in units if unit.health.clock == clock]
        for field, meaning in REMAINING.items():
            yield _gauge(timed, f"{field}_{ending}", meaning, partial(_estimated, field))


def _estimated(field: str, unit: Unit) -> float | None:
    value: float | None = getattr(unit.estimate, field)
    return None if unit.estimate.remaining is None else value


def _gauge(units: Sequence[Unit], name: str, meaning: str, read: Callable[[Unit], float | None]) -> str:
    series: list[Series] = [(_labels(unit), value) for unit in units if (value := read(unit)) is not None]
    return metric(f"unit_{name}", meaning, series)


def _labels(unit: Unit, **others: str) -> dict[str, str]:
    return {"unit": unit.health.unit, **others}
