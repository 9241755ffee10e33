"""What watch remembers of one unit."""

import math
import re
from array import array
from typing import NamedTuple

from stepwatch.messages import Estimate, Health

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

    @classmethod
    def of(cls, estimate: Estimate) -> "Point":
        values = (getattr(estimate, name) for name in cls._fields)
        return cls._make(math.nan if value is None else value for value in values)


class History:
    """The run so far in a fixed space: when it is full, every second point goes and the spacing doubles."""

    WIDTH = len(Point._fields)

    def __init__(self) -> None:
        self._numbers = array("d")
        self._spacing = 0.0
        self._newest: Point | None = None

    def add(self, point: Point) -> None:
        numbers, self._newest = self._numbers, point
        if not numbers or point.time > numbers[-self.WIDTH] + self._spacing:
            numbers.extend(point)
        if len(numbers) > MAX_POINTS * self.WIDTH:
            self._numbers = array("d", (number for kept in self.points()[::2] for number in kept))
            self._spacing = 1.5 * (point.time - numbers[0]) / MAX_POINTS

    def points(self) -> list[Point]:
        starts = range(0, len(self._numbers), self.WIDTH)
        points = [Point._make(self._numbers[start : start + self.WIDTH]) for start in starts]
        if self._newest and self._newest.time > points[-1].time:
            points.append(self._newest)
        return points


class Unit:
    """`health` has the state and the alarms. `estimate` is the newest numbers, from health or a reading."""

    def __init__(self, health: Health) -> None:
        self.health = health
        self.estimate: Estimate = health
        self.history = History()
        self.reading_arrived = -math.inf
        self.alphabetical = re.sub(r"\d+", lambda digits: digits[0].zfill(12), health.unit.casefold())
        self._advance(health)

    def take_health(self, health: Health, now: float) -> None:
        self.health = health
        if health.time >= self.estimate.time or now - self.reading_arrived > OVERTAKING_SECONDS:
            self._advance(health)

    def take_reading(self, reading: Estimate, now: float) -> None:
        self.reading_arrived = now
        self._advance(reading)

    def _advance(self, estimate: Estimate) -> None:
        """Between two runs the history of the last one stays."""
        last, self.estimate = self.estimate, estimate
        if estimate.phase is None:
            return
        fallen = (last.progress or 0) - (estimate.progress or 0)
        if last.phase is None or estimate.time < last.time or fallen > NEW_RUN_DROP:
            self.history = History()
        self.history.add(Point.of(estimate))
