"""Keeps the broker's subscriptions equal to the wanted ones, across reconnects, changes and refusals."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.failures import BusyError
from stepwatch.mqtt.filters import without_overlap
from stepwatch.mqtt.packets import FIRST_FAILURE_CODE, SUBACK, reason_of

log = logging.getLogger(__name__)

FILTERS_IN_A_PACKET = 8  # AWS IoT takes no more
ANSWER_SECONDS = 10.0
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 30.0
NO_WILDCARDS = 0xA2
# Not authorized, or a filter of a kind that it does not take. The one code of MQTT 3.1.1 may mean anything.
REFUSED_FOR_GOOD = (0x87, 0x8F, 0x9E, NO_WILDCARDS)


class Subscriptions:
    """Topic filters with their QoS, which is 0 or 1. The broker may still hold `former` ones."""

    def __init__(self, wanted: Mapping[str, int], former: Iterable[str]) -> None:
        self._refused: dict[str, int] = {}  # with the code. Each is asked for again, ever more rarely
        self.due = 0.0  # when `send` has work
        self._wanted: dict[str, int] = {}
        self._unwanted = set(former)  # a persistent session would keep these for ever
        self._granted: dict[str, int] = {}
        self._asked: dict[str, int] = {}  # one request is under way at a time
        self._unasked: list[str] = []
        self._retry_seconds = FIRST_RETRY_SECONDS
        self.want(wanted)

    @property
    def awaited(self) -> bool:
        return bool(self._asked or self._unasked)

    def failure(self, broker: Broker) -> BrokerError | None:
        if not self._refused:
            return None
        filters = ", ".join(f"{topic!r} ({reason_of(SUBACK, code)})" for topic, code in self._refused.items())
        refusal = f"{broker} refused the subscription to {filters}."
        if NO_WILDCARDS in self._refused.values():
            return BrokerError(f"{refusal} Give each unit an input that names its topic.", permanent=True)
        if any(code in REFUSED_FOR_GOOD for code in self._refused.values()):
            return BrokerError(f"{refusal} Allow it in the broker's access rules.", permanent=True)
        return BusyError(f"{refusal} If this lasts, check its access rules and limits.")

    def want(self, wanted: Mapping[str, int]) -> None:
        wanted = {topic: min(qos, 1) for topic, qos in without_overlap(wanted).items()}
        if wanted == self._wanted:
            return
        self._unwanted = (self._unwanted | self._wanted.keys()) - wanted.keys()
        self._wanted = wanted
        self._refused = {topic: code for topic, code in self._refused.items() if topic in wanted}
        self._plan()

    def send(self, connection: Connection, now: float) -> None:
        """Raises TimeoutError if a request has gone unanswered."""
        if now < self.due:
            return
        if self._asked:
            raise TimeoutError(f"it has not answered a subscription for {ANSWER_SECONDS:g} s")
        if not self._unasked:
            self._plan()
        if not connection.terms.wildcards:  # it would hang up
            for topic in [topic for topic in self._unasked if {"+", "#"} & set(topic)]:
                self._unasked.remove(topic)
                self._refuse(topic, NO_WILDCARDS)
        packets = connection.packets
        topics = _packetful(
            self._unasked, lambda some: connection.fits(packets.subscribe(dict.fromkeys(some, 0)))
        )
        self._asked = {topic: self._wanted[topic] for topic in topics}
        if self._asked:
            connection.unsent += packets.subscribe(self._asked)
        if not self._unasked:  # last, so that a topic which passes to a new filter has no gap
            self._drop_unwanted(connection)
        self.due = now + ANSWER_SECONDS if self._asked else math.inf

    def confirm(self, suback: bytes, now: float) -> None:
        asked, self._asked = self._asked, {}
        for (topic, qos), code in zip(asked.items(), suback[len(suback) - len(asked) :], strict=True):
            if code >= FIRST_FAILURE_CODE:
                self._refuse(topic, code)
                continue
            if self._wanted.get(topic) == qos:
                self._granted[topic] = qos
            self._refused.pop(topic, None)
            if code < qos:
                log.warning("the broker grants only QoS 0 on %r, so an outage will lose messages.", topic)
        self._unasked = [topic for topic in self._unasked if self._granted.get(topic) != self._wanted[topic]]
        if self._unasked or self._unwanted:
            self.due = now
        elif self._refused:
            self.due = now + self._retry_seconds
            self._retry_seconds = min(2 * self._retry_seconds, LONGEST_RETRY_SECONDS)
        else:
            self.due, self._retry_seconds = math.inf, FIRST_RETRY_SECONDS

    def recall(self) -> None:
        """The connection is lost, and the broker may have forgotten everything."""
        self._granted, self._asked, self._refused = {}, {}, {}
        self._plan()

    def _plan(self) -> None:
        """Ask only for what is new, because each request brings the retained messages again."""
        self._unasked = sorted(topic for topic, _ in self._wanted.items() - self._granted.items())
        if not self._asked:
            self.due = 0.0

    def _refuse(self, topic: str, code: int) -> None:
        if topic in self._wanted:
            self._refused[topic] = code

    def _drop_unwanted(self, connection: Connection) -> None:
        unwanted, self._unwanted, packets = sorted(self._unwanted), set(), connection.packets
        self._granted = {topic: qos for topic, qos in self._granted.items() if topic in self._wanted}
        while unwanted:
            topics = _packetful(unwanted, lambda some: connection.fits(packets.unsubscribe(some)))
            connection.unsent += packets.unsubscribe(topics)


def _packetful(filters: list[str], fit: Callable[[list[str]], bool]) -> list[str]:
    """Take from the front as many as one packet may hold."""
    taken = filters[:FILTERS_IN_A_PACKET]
    while len(taken) > 1 and not fit(taken):
        taken.pop()
    del filters[: len(taken)]
    return taken
