"""The messages that agents publish, for feeding a Fleet without a broker."""

from msgspec import json

from stepwatch.messages import Event, Health, Progress
from stepwatch.mqtt.link import Message
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.service.status import AgentStatus
from stepwatch.watch.fleet import Fleet

TOPICS = OutputTopics()
NOW = 1_800_000_000.0
ESTIMATE = {
    "time": 100,
    "theta": 0.6,
    "radius": 1.0,
    "mode": None,
    "progress": 0.5,
    "phase": "wearing",
    "remaining": 80.0,
    "remaining_low": 60.0,
    "remaining_high": 100.0,
    "status": "ok",
    "model": "m",
    "at_least": False,
}
STANDING = {"state": "ok", "alarms": (), "agent": "gate", "updated": NOW}
MODEL = {"kind": "wear", "clock": "counter", "horizon": 125.0}
NEVER_FAILED = dict.fromkeys(["progress", "phase", "remaining", "remaining_low", "remaining_high"])
DEPARTED = {
    "state": "warning",
    "alarms": ("anomaly",),
    "anomaly": 2.4,
    "deviations": {"vibration": 7.2, "flow": -4.1},
}


def health(unit, **changes):
    return Message(TOPICS.health(unit), json.encode(Health(unit, **ESTIMATE | STANDING | MODEL | changes)))


def reading(unit, **changes):
    return Message(TOPICS.progress(unit), json.encode(Progress(unit, **ESTIMATE | changes)))


def event(unit, identity, kind="started", time=1, **details):
    return Message(TOPICS.event(unit), json.encode(Event(identity, unit, time, kind, **details)))


def status(agent="gate", retained=False, **changes):
    fields = {"id": agent, "state": "online", "updated": NOW, "interval": 10} | changes
    return Message(TOPICS.status(agent), json.encode(AgentStatus(**fields)), retained)


def fleet_of(*messages):
    """A fleet with one agent online, after `messages`."""
    fleet = Fleet(TOPICS)
    fleet.receive([status(), *messages], NOW)
    return fleet
