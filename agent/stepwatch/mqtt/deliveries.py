"""Publishes on their way out: a window at a time, and again until the broker takes or refuses each.

A topic that fails waits by itself, so that it holds up no other.
"""

import math
from bisect import insort
from collections import deque
from itertools import count
from operator import attrgetter
from typing import Any, NamedTuple

from msgspec import Struct

from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.packets import FIRST_FAILURE_CODE, PUBACK, reason_of
from stepwatch.mqtt.setbacks import FIRST_RETRY_SECONDS, HANGS_UP, Setbacks

# MQTT 3.1.1 cannot tell us the broker's window. This is Mosquitto's default.
ASSUMED_IN_FLIGHT = 20
MAX_IN_FLIGHT = 1000
ANSWER_SECONDS = 10.0
# Any other refusal may pass.
TOPIC_DENIED = (0x87, 0x90)  # not authorized, or a name that it does not accept
TOO_LARGE, BAD_PAYLOAD = 0x95, 0x99
SILENCE = "it gives no answer"

_by_number = attrgetter("number")


class Delivery(NamedTuple):
    """What became of a publish. `refusal` is None if the broker took the message."""

    receipt: Any
    refusal: str | None


class Publication(Struct, eq=False):
    number: int
    topic: str
    payload: bytes
    retain: bool
    receipt: Any
    sent: float = 0.0
    settled: bool = False  # it may still lie in a queue, and is passed over there


class Deliveries:
    """Holds each publication until it is settled."""

    def __init__(self) -> None:
        self.answers: list[Delivery] = []
        self.setbacks = Setbacks()
        self.due = math.inf  # when `send` has work, unless an answer brings some sooner
        self._numbers, self._unsettled = count(), 0
        self._waiting: deque[Publication] = deque()
        self._held: dict[str, list[Publication]] = {}  # by topics that have had a setback
        self._held_due = math.inf
        self._newest: dict[str, Publication] = {}  # by topics on which only the last message matters
        self._in_flight: dict[int, Publication] = {}
        self._overdue: dict[int, Publication] = {}  # sent anew, but the broker may yet answer
        self._pinged: deque[tuple[int, int]] = deque()  # ping, packet id: where the broker has no QoS 1
        self._window, self._paused_until = MAX_IN_FLIGHT, 0.0
        # Topics written at QoS 0: before the ping that `_proof` counts, and since.
        self._unproven: tuple[set[str], set[str]] = set(), set()
        self._proof = 1

    def __len__(self) -> int:
        return self._unsettled

    @property
    def backlog(self) -> int:
        return len(self._waiting) + len(self._in_flight)

    @property
    def pressing(self) -> bool:
        """Whether an answer is likely to let more go out."""
        return bool(self._in_flight) and (
            bool(self._waiting or self.setbacks.on_trial)
            or any(publication.receipt is not None for publication in self._in_flight.values())
        )

    def problems(self, now: float) -> list[str]:
        return self.setbacks.problems(self._held, now)

    def add(self, topic: str, payload: bytes, retain: bool, receipt: object, replaceable: bool) -> None:
        """A `replaceable` one gives way to the next on its topic, so that a retry cannot overwrite that."""
        publication = Publication(next(self._numbers), topic, payload, retain, receipt)
        if replaceable:
            if older := self._newest.get(topic):
                self._settle(older, None)
            self._newest[topic] = publication
        self._unsettled += 1
        self._waiting.append(publication)
        self.due = 0.0

    def passes_at_qos_0(self, topic: str, payload: bytes, retain: bool) -> bool:
        """Note a message that is about to be written. On a suspect topic it is kept for a trial instead."""
        if self.setbacks.topics and self.setbacks.is_suspect(topic):
            self.add(topic, payload, retain, None, replaceable=True)
            return False
        self._unproven[1].add(topic)
        return True

    def send(self, connection: Connection, now: float) -> None:
        """Fill the broker's window. Raises TimeoutError if only a new connection can empty it."""
        if now < self.due:
            return
        limit = min(connection.terms.max_in_flight or ASSUMED_IN_FLIGHT, MAX_IN_FLIGHT)
        self._expire(now)
        if 2 * len(self._overdue) >= limit:
            raise TimeoutError(f"it has not confirmed messages for {ANSWER_SECONDS:g} s")
        self._window = min(self._window, limit)
        window = min(self._window, limit - len(self._overdue)) if now >= self._paused_until else 0
        if now >= self._held_due:
            self._send_held(connection, window, now)
        while self._waiting and len(self._in_flight) < window:
            publication = self._waiting.popleft()
            if publication.topic in self._held or self.setbacks.due(publication.topic) > now:
                self._hold(publication)
            elif not publication.settled:
                self._write(connection, publication, now)
        oldest = next(iter(self._in_flight.values()), None)
        self.due = min(
            oldest.sent + ANSWER_SECONDS if oldest else math.inf,
            self._held_due if len(self._in_flight) < window else math.inf,
            self._paused_until if now < self._paused_until else math.inf,
        )

    def confirm(self, puback: bytes, now: float) -> None:
        packet_id, code = int.from_bytes(puback[:2]), puback[2] if len(puback) > 2 else 0
        late = self._overdue.pop(packet_id, None)
        publication = late or self._in_flight.pop(packet_id, None)
        if publication is None:
            return
        if code < FIRST_FAILURE_CODE:
            self.setbacks.taken(publication.topic)
            self._settle(publication, None)
            self._window += 1
        elif code in (*TOPIC_DENIED, TOO_LARGE, BAD_PAYLOAD):
            self._refuse(publication, code, now)
        elif not late:
            if publication.topic not in self.setbacks.topics:  # else it is that topic, and not the pace
                self.slow_down(now)
            self._put_off(publication, reason_of(PUBACK, code), now)
        self._look_again()

    def confirm_ping(self, connection: Connection, now: float) -> None:
        """The broker has read all that came before a ping."""
        while self._pinged and self._pinged[0][0] <= connection.pongs:
            self.confirm(self._pinged.popleft()[1].to_bytes(2), now)
        if connection.pongs >= self._proof:
            self.setbacks.forgive(self._unproven[0])
            self._unproven, self._proof = (self._unproven[1], set()), connection.pings + 1

    def slow_down(self, now: float) -> None:
        self._window, self._paused_until = max(self._window // 2, 1), now + FIRST_RETRY_SECONDS

    def pardon(self) -> None:
        self.setbacks.pardon()
        self._look_again()

    def recall(self, unexplained: bool, now: float) -> None:
        """The connection is lost, so what was in flight goes first on the next one."""
        in_flight, on_trial = list(self._in_flight.values()), self.setbacks.on_trial
        topics = {publication.topic for publication in in_flight}
        give_up = unexplained and self.setbacks.hung_up(topics.union(*self._unproven), now)
        self.setbacks.recall(topics)
        for publication in reversed(in_flight):
            if give_up and publication.topic == on_trial:
                self._settle(publication, HANGS_UP)
            else:
                self._waiting.appendleft(publication)
        self._in_flight, self._overdue, self._pinged = {}, {}, deque()
        self._unproven, self._proof = (set(), set()), 1
        self._look_again()

    def _expire(self, now: float) -> None:
        """MQTT forbids sending a packet again on the same connection, so a retry is a new message."""
        while self._in_flight:
            packet_id, publication = next(iter(self._in_flight.items()))
            if now < publication.sent + ANSWER_SECONDS:
                return
            self._overdue[packet_id] = self._in_flight.pop(packet_id)
            self._put_off(publication, SILENCE, now)
            self._look_again()

    def _send_held(self, connection: Connection, window: int, now: float) -> None:
        """A topic that is tried goes to the back, so that each has its turn."""
        self._held_due = math.inf
        for topic in list(self._held):
            if topic not in self.setbacks.topics:
                self._waiting.extendleft(reversed(self._held.pop(topic)))
            elif (due := self.setbacks.due(topic)) > now or len(self._in_flight) >= window:
                self._held_due = min(self._held_due, due)
            elif queue := [publication for publication in self._held.pop(topic) if not publication.settled]:
                self._write(connection, queue.pop(0), now)
                if queue:
                    self._held[topic] = queue
                    self._held_due = min(self._held_due, self.setbacks.due(topic))

    def _write(self, connection: Connection, publication: Publication, now: float) -> None:
        terms, packets = connection.terms, connection.packets
        packet_id = packets.new_id(self._in_flight, self._overdue)
        retain = publication.retain and terms.retains
        packet = packets.publish(publication.topic, publication.payload, retain, packet_id * terms.max_qos)
        if not connection.fits(packet):
            self._refuse(publication, TOO_LARGE, now)
            return
        connection.unsent += packet
        publication.sent, self._in_flight[packet_id] = now, publication
        self.setbacks.sent(publication.topic)
        if not terms.max_qos:
            self._pinged.append((connection.ask_for_ping(), packet_id))

    def _hold(self, publication: Publication) -> None:
        queue = self._held.setdefault(publication.topic, [])
        while queue and queue[-1].settled:
            queue.pop()
        insort(queue, publication, key=_by_number)
        self._held_due = min(self._held_due, self.setbacks.due(publication.topic))

    def _put_off(self, publication: Publication, reason: str, now: float) -> None:
        if self.setbacks.put_off(publication.topic, reason, publication.sent, now):
            self._settle(publication, reason)
        else:
            self._hold(publication)

    def _refuse(self, publication: Publication, code: int, now: float) -> None:
        reason = "Packet too large" if code == TOO_LARGE else reason_of(PUBACK, code)
        self.setbacks.refused(publication.topic, reason, code in TOPIC_DENIED, now)
        self._settle(publication, reason)

    def _look_again(self) -> None:
        self.due = self._held_due = 0.0

    def _settle(self, publication: Publication, refusal: str | None) -> None:
        if publication.settled:
            return
        publication.settled = True
        self._unsettled -= 1
        if self._newest.get(publication.topic) is publication:
            del self._newest[publication.topic]
        if publication.receipt is not None:
            self.answers.append(Delivery(publication.receipt, refusal))
