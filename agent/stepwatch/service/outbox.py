"""Events that the broker has not taken yet."""

import math
from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

import msgspec

from stepwatch.messages import Event
from stepwatch.service.status import Counters
from stepwatch.service.store import Record
from stepwatch.values.words import count

STALLED_SECONDS = 15.0
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 10.0, 600.0  # for what is set aside

_encode = msgspec.json.Encoder().encode


class _Addressed(msgspec.Struct):
    unit: str


class Outbox:
    """Numbers events, and gives out one of each unit at a time, so that no retry can change their order.

    An event that cannot be delivered is set aside. Its unit's oldest is tried again now and then, and
    ahead of a new one. When any of that unit gets through, the rest follow. One that fails even then is at
    fault itself, and waits for `try_again`.
    """

    def __init__(self, limit: int, counters: Counters) -> None:
        self._changed: set[int] = set()
        self.added = 0  # the next event's number
        self.stalled_seconds = 0.0  # since one last left, while some should
        self._limit, self._counters = limit, counters
        self._events: dict[int, tuple[str, bytes]] = {}  # number -> unit, JSON
        self._waiting: dict[str, deque[int]] = {}
        self._next: list[int] = []  # a heap of those that may be first in their unit's queue
        self._in_flight: dict[str, int] = {}
        self._aside: dict[str, list[int]] = {}  # a unit stays here until one of its events gets through
        self._last_chance: set[int] = set()
        self._at_fault: set[int] = set()
        self._refusal = ""
        self._moved: float | None = None
        self._retry_due, self._retry_seconds = math.inf, FIRST_RETRY_SECONDS

    def __len__(self) -> int:
        return len(self._events)

    @property
    def set_aside(self) -> int:
        """With those that wait behind them."""
        return len(self._at_fault) + sum(
            len(numbers) + len(self._waiting.get(unit, ())) + (unit in self._in_flight)
            for unit, numbers in self._aside.items()
        )

    @property
    def flowing(self) -> int:
        return len(self._events) - self.set_aside

    @property
    def crowded(self) -> bool:
        """Input is held back from half full, which leaves room for the events of what is on its way."""
        return 2 * len(self._events) >= self._limit and 2 * self.flowing >= self._limit

    def problems(self) -> Iterator[str]:
        if self.stalled_seconds >= STALLED_SECONDS:
            yield f"events are waiting, and the broker has taken none for over {STALLED_SECONDS:g} s."
        if set_aside := self.set_aside:
            yield (
                f"{count(set_aside, 'event')} set aside, which the broker does not take: {self._refusal}. "
                "Mend its access rules or limits, and reload the agent to send them at once."
            )

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self._counters.events += 1
            self._retry_oldest(event.unit)
            self._events[self.added] = event.unit, _encode(event)
            self._queue(event.unit, [self.added])
            self._changed.add(self.added)
            self.added += 1
            if len(self._events) > self._limit:
                self._shed()

    def take(self, below: float = math.inf) -> Iterator[tuple[int, str, bytes]]:
        """The number, unit and message of each event to publish now. Each is kept until it is settled."""
        while self._next and self._next[0] < below:
            number = heappop(self._next)
            unit, message = self._events.get(number, ("", b""))
            if unit in self._waiting and self._waiting[unit][0] == number and unit not in self._in_flight:
                self._unqueue(unit, number)
                self._in_flight[unit] = number
                yield number, unit, message

    def settle(self, number: int, refusal: str | None) -> None:
        """Take the link's word on an event: delivered, or why it cannot be."""
        unit = self._events[number][0]
        del self._in_flight[unit]
        if refusal is None:
            self._remove(number)
            self._moved = None
            returning = self._aside.pop(unit, [])
            self._last_chance.update(returning)
            self._queue(unit, returning)
            return
        self._refusal = refusal
        if number in self._last_chance:
            self._at_fault.add(number)
        else:
            insort(self._aside.setdefault(unit, []), number)
        self._queue(unit, [])

    def tick(self, now: float) -> None:
        if self._moved is None or not self.flowing:
            self._moved = now
        self.stalled_seconds = now - self._moved
        if not self._aside:
            self._retry_due, self._retry_seconds = math.inf, FIRST_RETRY_SECONDS
        elif now >= self._retry_due:
            self._retry_due, self._retry_seconds = (
                math.inf,
                min(2 * self._retry_seconds, LONGEST_RETRY_SECONDS),
            )
            for unit in self._aside:
                self._retry_oldest(unit)
        elif self._retry_due == math.inf:
            self._retry_due = now + self._retry_seconds

    def try_again(self) -> None:
        """Queue all that is set aside, as a restart does."""
        for number in self._at_fault:
            self._queue(self._events[number][0], [number])
        for unit, numbers in self._aside.items():
            self._queue(unit, numbers)
            numbers.clear()
        self._at_fault, self._last_chance = set(), set()

    def records(self, everything: bool) -> Iterator[Record]:
        for number in self._events if everything else self._changed:
            event = self._events.get(number)
            yield "event", str(number), event[1] if event else None

    def mark_stored(self) -> None:
        self._changed.clear()

    def restore(self, messages: dict[int, bytes]) -> None:
        for number, message in sorted(messages.items()):
            unit = msgspec.json.decode(message, type=_Addressed).unit
            self._events[number] = unit, message
            self._queue(unit, [number])
            self.added = number + 1

    def _queue(self, unit: str, numbers: Iterable[int]) -> None:
        """Put these in their places, and offer the unit's first."""
        for number in numbers:
            insort(self._waiting.setdefault(unit, deque()), number)
        if unit in self._waiting and unit not in self._in_flight:
            heappush(self._next, self._waiting[unit][0])

    def _unqueue(self, unit: str, number: int) -> None:
        self._waiting[unit].remove(number)
        if not self._waiting[unit]:
            del self._waiting[unit]

    def _retry_oldest(self, unit: str) -> None:
        if self._aside.get(unit) and unit not in self._waiting and unit not in self._in_flight:
            self._queue(unit, [self._aside[unit].pop(0)])

    def _shed(self) -> None:
        """Drop the oldest event that is not in flight."""
        number, unit = next(
            (n, unit) for n, (unit, _) in self._events.items() if self._in_flight.get(unit) != n
        )
        if number in self._aside.get(unit, ()):
            self._aside[unit].remove(number)
        elif number not in self._at_fault:
            self._unqueue(unit, number)
            self._queue(unit, [])
        if not (self._aside.get(unit) or unit in self._waiting or unit in self._in_flight):
            self._aside.pop(unit, None)
        self._remove(number)
        self._counters.events_shed += 1
        if len(self._next) > 2 * self._limit:  # nothing is being taken, so nothing else tidies it
            self._next = sorted(queue[0] for queue in self._waiting.values())

    def _remove(self, number: int) -> None:
        del self._events[number]
        self._last_chance.discard(number)
        self._at_fault.discard(number)
        self._changed.add(number)
