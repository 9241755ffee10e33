"""What watch remembers of one unit."""

import math
import re
from array import array
from typing import NamedTuple

from stepwatch.messages import Event, Health, Progress

MAX_POINTS = 100
NEW_RUN_DROP = 0.3  # progress that falls by this much belongs to another run
OVERTAKING_SECONDS = 2.0  # health is sent at QoS 1, so a newer reading may arrive this long before it


class Point(NamedTuple):
    """One moment of a run. NaN stands where the model gave no number."""

    time: float
    theta: float
    radius: float
    mode: float
    progress: float
    remaining: float
    remaining_low: float
    remaining_high: float
    anomaly: float  # the highest until the next point, so that thinning hides no alarm

    @classmethod
    def of(cls, estimate: Health | Progress) -> "Point":
        values = (getattr(estimate, name) for name in cls._fields)
        return cls._make(math.nan if value is None else value for value in values)


class History:
    """The run so far in a fixed space: when it is full, every second point goes and the spacing doubles."""

    WIDTH = len(Point._fields)

    def __init__(self) -> None:
        self._numbers = array("d")
        self._spacing = 0.0
        self._newest: Point | None = None

    @property
    def start(self) -> float:
        return self._numbers[0] if self._numbers else -math.inf

    def add(self, point: Point) -> None:
        numbers, self._newest = self._numbers, point
        if not numbers or point.time > numbers[-self.WIDTH] + self._spacing:
            numbers.extend(point)
        else:
            numbers[-1] = _higher(numbers[-1], point.anomaly)
        if len(numbers) > MAX_POINTS * self.WIDTH:
            self._spacing = 1.5 * (point.time - numbers[0]) / MAX_POINTS
            points, self._numbers = self.points(), array("d")
            for kept, dropped in zip(points[::2], [*points[1::2], point], strict=False):
                self._numbers.extend(kept._replace(anomaly=_higher(kept.anomaly, dropped.anomaly)))

    def points(self) -> list[Point]:
        starts = range(0, len(self._numbers), self.WIDTH)
        points = [Point._make(self._numbers[start : start + self.WIDTH]) for start in starts]
        if self._newest and self._newest.time > points[-1].time:
            points.append(self._newest)
        return points


class Departure(NamedTuple):
    """A unit's latest anomaly. It is kept, because a robot's run is over before anyone can look."""

    history: History  # of the run in which it came
    deviations: dict[str, float]
    reason: str | None  # such as `held up`, where the timing is the cause
    heard: float  # when it last stood, by our clock


class Unit:
    """`health` has the state and the alarms. `estimate` is the newest numbers, from health or a reading."""

    def __init__(self, health: Health, now: float) -> None:
        self.estimate: Health | Progress = health
        self.history = History()
        self.departure: Departure | None = None
        self.scored = False  # whether its model has ever given `anomaly`
        self.runs = self.anomalous_runs = 0  # that have ended
        self.last_run_anomalous = False
        self.reading_arrived = -math.inf
        self.alphabetical = re.sub(r"\d+", lambda digits: digits[0].zfill(12), health.unit.casefold())
        self.take_health(health, now)

    def take_health(self, health: Health, now: float) -> None:
        self.health = health
        if health.time >= self.estimate.time or now - self.reading_arrived > OVERTAKING_SECONDS:
            self._advance(health)
        if "anomaly" in health.alarms:
            self._depart(health.time, health.deviations, None, now)

    def take_reading(self, reading: Progress, now: float) -> None:
        self.reading_arrived = now
        self._advance(reading)

    def take_event(self, event: Event, now: float) -> None:
        if event.type in ("completed", "abandoned"):
            self.last_run_anomalous = bool(event.anomalous)
            self.runs += 1
            self.anomalous_runs += self.last_run_anomalous
        if event.anomalous or (event.type, event.name) == ("alarm", "anomaly"):
            self._depart(event.time, event.deviations, event.reason, now)

    def _depart(self, time: float, deviations: dict[str, float], reason: str | None, now: float) -> None:
        if time < self.history.start:  # the readings of the next run have overtaken the news
            return
        if (known := self.departure) and known.history is self.history:
            deviations, reason = deviations or known.deviations, reason or known.reason
        self.departure = Departure(self.history, deviations, reason, now)

    def _advance(self, estimate: Health | Progress) -> None:
        """Between two runs the history of the last one stays."""
        last, self.estimate = self.estimate, estimate
        self.scored |= estimate.anomaly is not None
        if not _under_way(estimate):
            return
        fallen = (last.progress or 0) - (estimate.progress or 0)
        learns_anew = last.anomaly is not None and estimate.anomaly is None and estimate.progress is None
        if not _under_way(last) or estimate.time < last.time or fallen > NEW_RUN_DROP or learns_anew:
            self.history = History()
        self.history.add(Point.of(estimate))


def _under_way(estimate: Health | Progress) -> bool:
    """A model that knows no failure has neither progress nor phases, and its run is always under way."""
    return estimate.phase is not None or estimate.progress is None


def _higher(first: float, second: float) -> float:
    return second if math.isnan(first) or second > first else first
