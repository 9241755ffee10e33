"""QoS 1 publishes on their way out: in order, a window at a time, and again after a reconnect."""

import logging
from collections import deque
from typing import Any, NamedTuple

from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.packets import FIRST_FAILURE_CODE, PUBACK, reason_of

log = logging.getLogger(__name__)

# MQTT 3.1.1 cannot tell us the broker's window. This is Mosquitto's default.
ASSUMED_IN_FLIGHT = 20
MAX_IN_FLIGHT = 1000


class Delivery(NamedTuple):
    """The broker's answer to a publish. `refusal` is None if it took the message."""

    receipt: Any
    refusal: str | None


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    receipt: Any


class Deliveries:
    """Holds each publication until the broker has answered it."""

    def __init__(self) -> None:
        self.waiting: deque[Publication] = deque()
        self.answers: list[Delivery] = []
        self._in_flight: dict[int, Publication] = {}
        self._logged: set[str] = set()

    def __len__(self) -> int:
        return len(self.waiting) + len(self._in_flight)

    def send(self, connection: Connection) -> None:
        """Fill the broker's window."""
        accepted = connection.accepted
        window = min(accepted.max_in_flight or ASSUMED_IN_FLIGHT, MAX_IN_FLIGHT)
        while self.waiting and len(self._in_flight) < window:
            publication = self.waiting.popleft()
            packet_id = connection.packets.new_id(self._in_flight)
            packet = connection.packets.publish(*publication[:3], packet_id)
            if connection.fits(packet):
                self._in_flight[packet_id] = publication
                connection.unsent += packet
            else:
                self._settle(publication, "Packet too large")

    def confirm(self, puback: bytes) -> None:
        publication = self._in_flight.pop(int.from_bytes(puback[:2]), None)
        if publication is not None:
            refused = len(puback) > 2 and puback[2] >= FIRST_FAILURE_CODE
            self._settle(publication, reason_of(PUBACK, puback[2]) if refused else None)

    def recall(self) -> None:
        """The connection is lost, so what was in flight goes first on the next one."""
        self.waiting.extendleft(reversed(self._in_flight.values()))
        self._in_flight.clear()
        self._logged.clear()

    def _settle(self, publication: Publication, refusal: str | None) -> None:
        if refusal and refusal not in self._logged:
            self._logged.add(refusal)
            log.error(
                "the broker refused a message to %r: %s. Check its access rules and limits.",
                publication.topic,
                refusal,
            )
        if publication.receipt is not None:
            self.answers.append(Delivery(publication.receipt, refusal))
