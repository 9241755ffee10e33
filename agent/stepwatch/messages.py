"""What stepwatch says about a unit, in Python and as JSON."""

from types import NoneType
from typing import Annotated, Literal

from msgspec import Meta, Struct, field, json, structs

Kind = Literal["wear", "task"]
Clock = Literal["counter", "seconds"]
Status = Literal["warming", "ok", "idle", "unfamiliar"]
State = Literal["ok", "warning", "critical"]
EventType = Literal["started", "phase", "completed", "abandoned", "reset", "alarm", "cleared"]
AlarmName = Literal["warning", "critical", "stalled", "unfamiliar", "stale", "anomaly"]

TIME_FIELDS = ("time", "timestamp", "ts")
# 2001-09-09. A time from here on is taken for Unix time; one below it is a count, or seconds from any start.
FIRST_UNIX_SECONDS = 1e9
ALARM_LEVEL = 1.0  # of `anomaly`

Time = Annotated[float, Meta(description="The sample's own time: a count, or seconds.")]
Anomaly = Annotated[
    float | None, Meta(description="How far from normal: 1 is the alarm level. Null if unknown.")
]
Deviations = Annotated[
    dict[str, float],
    Meta(description="The channels behind `anomaly`: how far above or below normal, in standard deviations."),
]


class Event(Struct, omit_defaults=True, gc=False):
    """Something that happened to a unit. A field that the type does not need is left out."""

    id: Annotated[str, Meta(description="The same whenever the same input is processed again.")]
    unit: str
    time: Time
    type: EventType
    name: Annotated[AlarmName | None, Meta(description="The alarm that was raised or cleared.")] = None
    phase: Annotated[str | None, Meta(description="The phase that began, or in which an anomaly did.")] = None
    progress: float | None = None
    remaining: float | None = None
    channels: Annotated[tuple[str, ...], Meta(description="The channels behind an alarm, worst first.")] = ()
    failure_mode: Annotated[str | None, Meta(description="Given once the modes can be told apart.")] = None
    duration: Annotated[float | None, Meta(description="How long the run took, on the model's clock.")] = None
    reason: Annotated[str | None, Meta(description="Why a run was reset.")] = None
    anomaly: Annotated[
        float | None, Meta(description="At the alarm, or the highest of a run that ended.")
    ] = None
    anomalous: Annotated[bool | None, Meta(description="Whether the run departed from the good ones.")] = None
    deviations: Deviations = {}


class Estimate(Struct, gc=False):
    """The fields that a reading and a health message share."""

    unit: str
    time: Time
    theta: Annotated[float, Meta(description="The compass angle in radians: near 0 at first, then growing.")]
    radius: Annotated[float, Meta(description="The length of the latent vector.")]
    mode: Annotated[int | None, Meta(description="The operating condition from 0; null if there is one.")]
    progress: Annotated[float | None, Meta(description="From 0 to 1. Null if the model knows no failure.")]
    phase: Annotated[str | None, Meta(description="Null while no run is under way.")]
    remaining: Annotated[float | None, Meta(description="On the model's clock; null while unfamiliar.")]
    remaining_low: Annotated[float | None, Meta(description="The lower end of the 90% interval.")]
    remaining_high: Annotated[float | None, Meta(description="The upper end; open if it is the horizon.")]
    status: Status
    model: Annotated[str, Meta(description="The id of the model that made the estimate.")]
    at_least: Annotated[bool, Meta(description="`remaining` is at the horizon: read it as 'at least'.")]


class Reading(Estimate, omit_defaults=True, gc=False):
    """Where a unit stands after a sample.

    `events` are those that the sample caused. `repeated` marks a sample that fell between two steps,
    and so repeats the last estimate. Neither is part of the message on the progress topic.
    """

    events: tuple[Event, ...] = ()
    repeated: bool = False
    anomaly: Anomaly = field(default_factory=NoneType)  # unlike a plain default, it is encoded even if null


class Health(Estimate, gc=False):
    """A unit's last reading and its standing alarms, with what a screen needs to show them."""

    state: State
    alarms: tuple[AlarmName, ...]
    agent: Annotated[str, Meta(description="The id of the agent that watches the unit.")]
    updated: Annotated[float, Meta(description="When the agent last had a sample, in Unix seconds.")]
    kind: Kind
    clock: Clock
    horizon: Annotated[float, Meta(description="The cap on `remaining`.")]
    anomaly: Anomaly = None
    deviations: Deviations = {}


class Progress(Estimate, gc=False):
    """A reading as it is published and as `score` writes it."""

    anomaly: Anomaly = None


_encode = json.Encoder().encode


def progress_message(reading: Reading) -> bytes:
    """The JSON for a unit's progress topic."""
    if reading.events or reading.repeated:
        reading = structs.replace(reading, events=(), repeated=False)
    return _encode(reading)
