"""Events that the broker has not confirmed yet."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import msgspec

from stepwatch.messages import Event
from stepwatch.service.status import Counters
from stepwatch.service.store import Record

MAX_IN_FLIGHT = 256

_encode = msgspec.json.Encoder().encode


class _Addressed(msgspec.Struct):
    unit: str


class Outbox:
    """Numbers events, and gives them out in that order."""

    def __init__(self, limit: int, counters: Counters) -> None:
        self._changed: set[int] = set()
        self.unstored = False  # whether an event has come since the last commit
        self.problem: str | None = None
        self._limit, self._counters = limit, counters
        self._events: dict[int, tuple[str, bytes]] = {}  # number -> unit, JSON
        self._waiting: deque[int] = deque()
        self.added = 0  # the next event's number

    def __len__(self) -> int:
        return len(self._events)

    @property
    def in_flight(self) -> int:
        return len(self._events) - len(self._waiting)

    @property
    def crowded(self) -> bool:
        """Input is held back from half full, which leaves room for the events of what is on its way."""
        return 2 * len(self._events) >= self._limit

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            self._counters.events += 1
            self._events[self.added] = event.unit, _encode(event)
            self._waiting.append(self.added)
            self._changed.add(self.added)
            self.added += 1
            self.unstored = True
            if len(self._events) > self._limit:
                self._counters.events_shed += 1
                self._remove(self._waiting.popleft())

    def take(self, below: float = math.inf) -> Iterator[tuple[int, str, bytes]]:
        """The number, unit and message of each event to publish now. Each is kept until it is settled."""
        while self._waiting and self._waiting[0] < below and self.in_flight < MAX_IN_FLIGHT:
            number = self._waiting.popleft()
            yield number, *self._events[number]

    def settle(self, number: int, refusal: str | None) -> None:
        """Take the broker's answer. To send a refused event again would hold up all the others for ever."""
        self._remove(number)
        self.problem = refusal and f"the broker refuses events: {refusal}. Check its access rules."
        self._counters.events_shed += refusal is not None

    def records(self, everything: bool) -> Iterator[Record]:
        for number in self._events if everything else self._changed:
            event = self._events.get(number)
            yield "event", str(number), event[1] if event else None

    def mark_stored(self) -> None:
        self._changed.clear()
        self.unstored = False

    def restore(self, messages: dict[int, bytes]) -> None:
        for number, message in sorted(messages.items()):
            self._events[number] = msgspec.json.decode(message, type=_Addressed).unit, message
            self._waiting.append(number)
            self.added = number + 1

    def _remove(self, number: int) -> None:
        del self._events[number]
        self._changed.add(number)
