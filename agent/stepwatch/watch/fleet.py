"""Every agent and unit under one prefix, and how far each can be trusted. It reads no socket and no clock."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import msgspec

from stepwatch.display import phrases
from stepwatch.messages import Event, Health, Progress
from stepwatch.mqtt.link import Message
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.service.status import AgentStatus
from stepwatch.watch.row import Row
from stepwatch.watch.topics import FleetTopics
from stepwatch.watch.unit import Unit

MAX_UNITS, MAX_AGENTS = 20_000, 1_000
MAX_STATUS_BYTES, MAX_UNIT_MESSAGE_BYTES = 1 << 16, 1 << 12
LARGEST_NUMBER = 1e20  # beyond any time in nanoseconds, and far from what would overflow in a chart
UNIT_EVENTS, FLEET_EVENTS = 16, 30

MISSED_INTERVALS, GRACE_SECONDS = 3, 2.0  # how late a periodic message may be before it counts as missing
SMALL_FLEET = 50  # up to this many units, every reading is worth receiving
MAX_OPENED, OPENED_SECONDS = 16, 5.0

Body = TypeVar("Body", Progress, Health, Event, AgentStatus)


class Agent(NamedTuple):
    status: AgentStatus
    lag: float  # how far its clock is behind ours, in seconds

    @property
    def patience_seconds(self) -> float:
        return MISSED_INTERVALS * (self.status.interval or 0) + GRACE_SECONDS

    def state(self, now: float) -> str:
        """`silent` is an agent whose last word was `online`, as when its gateway's bridge is down."""
        if self.status.state == "offline":
            return "offline"
        age = abs(now - self.lag - (self.status.updated or 0))
        return "silent" if age > self.patience_seconds else "online"


class Arrival(NamedTuple):
    time: float
    event: Event


class Ignored(NamedTuple):
    """How many messages could not be used, and the last of them."""

    messages: int = 0
    why: str = ""
    time: float = 0.0


class Fleet:
    def __init__(self, topics: OutputTopics) -> None:
        self.topics = topics
        self.units: dict[str, Unit] = {}
        self.agents: dict[str, Agent] = {}
        self.events: deque[Arrival] = deque(maxlen=FLEET_EVENTS)
        self.events_of: dict[str, deque[Arrival]] = {}  # apart from `units`: an event may precede health
        self.outage: str | None = None  # why there is no connection to the broker
        self.ignored = Ignored()
        self._opened: dict[str, float] = {}
        self._heard = FleetTopics(topics)

    def subscriptions(self, now: float) -> dict[str, int]:
        """QoS 0, because a broker queues only so many retained messages at QoS 1, and drops the rest."""
        readings = [
            self.topics.progress(name) for name, at in self._opened.items() if now - at < OPENED_SECONDS
        ]
        if 0 < len(self.units) <= SMALL_FLEET:
            readings = self._heard.units("progress")
        always = [*self._heard.statuses(), *self._heard.units("health"), *self._heard.units("event")]
        return dict.fromkeys([*always, *readings], 0)

    def open(self, name: str, now: float) -> None:
        """Someone is looking at this unit, so follow its every reading for a while."""
        self._opened.pop(name, None)
        self._opened[name] = now
        _keep_newest(self._opened, MAX_OPENED)

    def receive(self, messages: Iterable[Message], now: float) -> list[Event]:
        """Take in what the broker sent, and return the events that are news."""
        news = []
        for message in messages:
            try:
                if event := self._take(message, now):
                    news.append(event)
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                self.ignored = Ignored(self.ignored.messages + 1, f"{message.topic}: {error}", now)
        return news

    def rows(self, now: float) -> list[Row]:
        """A row for each unit, the most urgent first."""
        return sorted((self.row(unit, now) for unit in self.units.values()), key=Row.urgency)

    def row(self, unit: Unit, now: float) -> Row:
        agent = self.agents.get(unit.health.agent)
        updated = max(unit.health.updated + (agent.lag if agent else 0), unit.reading_arrived)
        age_seconds = max(0, now - updated)
        return Row(unit, age_seconds, self._doubt(unit, agent, age_seconds, now))

    def describe(self, event: Event) -> str:
        unit = self.units.get(event.unit)
        return phrases.happening(event, unit.health.clock if unit else None)

    def _doubt(self, unit: Unit, agent: Agent | None, age_seconds: float, now: float) -> str | None:
        if self.outage:
            return "no connection"
        if agent is None:
            return "agent unknown"
        if (state := agent.state(now)) != "online":
            return f"agent {state}"
        # An agent that restarted without its state cannot raise `stale` for a unit that it never met.
        from_before = unit.health.updated < (agent.status.started or 0) <= (agent.status.updated or 0)
        # A robot that falls silent in mid-task is out of date long before `stale` is raised.
        under_way = unit.health.clock == "seconds" and unit.estimate.status != "idle"
        outlived = under_way and age_seconds > max(unit.health.horizon, agent.patience_seconds)
        return "no samples" if from_before or outlived or "stale" in unit.health.alarms else None

    def _take(self, message: Message, now: float) -> Event | None:
        match self._heard.subject(message.topic):
            case name, "progress" if not message.retained and name in self.units:
                self.units[name].take_reading(_decode(message, Progress, name), now)
            case name, "health":
                self._take_health(name, message, now)
            case name, "status":
                self._take_status(name, message, now)
            case name, "event" if not message.retained:
                return self._take_event(_decode(message, Event, name), now)
        return None

    def _take_health(self, name: str, message: Message, now: float) -> None:
        if _is_withdrawal(message):
            self.units.pop(name, None)
            self.events_of.pop(name, None)
        elif name in self.units:
            self.units[name].take_health(_decode(message, Health, name), now)
        elif len(self.units) < MAX_UNITS:
            self.units[name] = Unit(_decode(message, Health, name), now)
        else:
            raise ValueError(f"watch shows at most {MAX_UNITS:,} units. Give each site a prefix of its own.")

    def _take_status(self, name: str, message: Message, now: float) -> None:
        if _is_withdrawal(message):
            self.agents.pop(name, None)
            return
        status = _decode(message, AgentStatus, name)
        known = self.agents.pop(name, None)
        lag = known.lag if known else 0.0
        if status.updated is not None and not message.retained:  # it was written just now, by any clock
            lag = now - status.updated
        self.agents[name] = Agent(status, lag)
        _keep_newest(self.agents, MAX_AGENTS)

    def _take_event(self, event: Event, now: float) -> Event | None:
        events = self.events_of.pop(event.unit, None) or deque(maxlen=UNIT_EVENTS)
        self.events_of[event.unit] = events
        _keep_newest(self.events_of, MAX_UNITS)
        if any(event.id == earlier.event.id for earlier in events):
            return None
        events.append(Arrival(now, event))
        unit = self.units.get(event.unit)
        if unit:
            unit.take_event(event, now)
        if not (event.type == "phase" and unit and unit.health.kind == "task"):  # they would bury the rest
            self.events.append(events[-1])
        return event


def _is_withdrawal(message: Message) -> bool:
    """An empty payload is how MQTT deletes a retained message."""
    return not message.payload and not message.oversize


def _decode(message: Message, body_type: type[Body], name: str) -> Body:
    limit = MAX_STATUS_BYTES if body_type is AgentStatus else MAX_UNIT_MESSAGE_BYTES
    if (message.oversize or len(message.payload)) > limit:
        raise ValueError(f"it is longer than {limit:,} bytes.")
    body: Body = msgspec.json.decode(message.payload, type=body_type)
    if (body.id if isinstance(body, AgentStatus) else body.unit) != name:
        raise ValueError("the name in it is not the name in its topic.")
    deviations: dict[str, float] = getattr(body, "deviations", {})
    values = [*msgspec.structs.astuple(body), *deviations.values()]
    if any(isinstance(value, float | int) and abs(value) > LARGEST_NUMBER for value in values):
        raise ValueError("it holds a number that is out of range.")
    return body


def _keep_newest(entries: dict[str, Any], most: int) -> None:
    if len(entries) > most:
        del entries[next(iter(entries))]
