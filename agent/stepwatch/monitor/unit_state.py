"""What is known of one unit besides its arrays, and the events that changes to it cause."""

from collections.abc import Container
from hashlib import blake2b
from typing import Any

from msgspec import Struct, structs

from stepwatch.messages import AlarmName, Event, EventType

OUTLIVES_A_RUN = {"unit", "run", "time", "due", "steps", "theta", "radius", "mode", "events", "began"}


class UnitState(Struct, gc=False):
    """The fields that both kinds need. A kind's rules add their own in a subclass."""

    unit: str
    run: int = 0  # how many runs came before this one
    time: float = 0  # of the last sample
    due: float | None = None  # on a seconds clock, when the next step falls
    steps: int = 0  # since the window was empty
    age: int = 0  # steps in this run
    mid_life: bool = False  # the tracker has not seen the start of this run
    theta: float = 0.0
    radius: float = 0.0
    mode: int | None = None
    progress: float = 0.0
    phase: str | None = None
    remaining: float | None = None
    remaining_low: float | None = None
    remaining_high: float | None = None
    idle: bool = False
    alarms: tuple[AlarmName, ...] = ()
    events: tuple[Event, ...] = ()  # waiting for the next reading
    anomaly: float | None = None
    peak_anomaly: float = 0.0  # of this run
    deviations: dict[str, float] | None = None  # the channels behind the alarm `anomaly`
    named_at: float = 0.0  # and the score at which they were named
    cold: float = 0.0  # how long the machine has yet to warm up after a stop
    run_time: float = 0.0  # for how long it has worked in this run, where samples are averaged
    began: float = 0.0  # the time at which its clock was first seen, or last started again
    restarted: int | None = None  # the age at which it did so, while a new run is in doubt
    latched: bool = (
        False  # `anomaly` stood when a new model came, which takes the fault for the unit's normal
    )

    def emit(self, type: EventType, **details: Any) -> None:
        """Add an event. Its id depends on the input alone, so processing a sample again repeats it."""
        subject = details.get("name") or details.get("phase")
        identity = repr((self.unit, self.run, float(self.time), type, subject))
        digest = blake2b(identity.encode(), digest_size=10).hexdigest()
        self.events += (Event(digest, self.unit, self.time, type, **details),)

    def take_events(self) -> tuple[Event, ...]:
        events, self.events = self.events, ()
        return events

    def raise_alarm(self, name: AlarmName, **details: Any) -> None:
        if name not in self.alarms:
            self.alarms += (name,)
            self.emit("alarm", name=name, **details)

    def clear_alarm(self, name: AlarmName) -> None:
        if name in self.alarms:
            self.alarms = tuple(alarm for alarm in self.alarms if alarm != name)
            self.emit("cleared", name=name)

    def reset(self, reason: str) -> None:
        """End the run from outside: clear its alarms, say why, and begin the next."""
        for name in self.alarms:
            self.clear_alarm(name)
        self.emit("reset", reason=reason)
        self.next_run()

    def next_run(self, keep: Container[str] = ()) -> None:
        """Put back the default of every field that describes a run, standing alarms included."""
        for name, default in structs.asdict(type(self)(self.unit)).items():
            if name not in OUTLIVES_A_RUN and name not in keep:
                setattr(self, name, default)
        self.run += 1
