"""Keeps the broker's subscriptions equal to the wanted ones, across reconnects and changes."""

import logging
from collections.abc import Iterable, Mapping

from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.filters import without_overlap
from stepwatch.mqtt.packets import FIRST_FAILURE_CODE, SUBACK, reason_of

log = logging.getLogger(__name__)


class Subscriptions:
    """Topic filters with their QoS, which is 0 or 1. The broker may still hold `former` ones."""

    def __init__(self, wanted: Mapping[str, int], former: Iterable[str]) -> None:
        self._wanted: dict[str, int] = {}
        self._unwanted = set(former)  # a persistent session would keep these for ever
        self._granted: dict[str, int] = {}
        self._asked: dict[str, int] = {}
        self._due = True
        self.want(wanted)

    @property
    def awaited(self) -> bool:
        return bool(self._asked)

    @property
    def complete(self) -> bool:
        return self._wanted.items() <= self._granted.items()

    def want(self, wanted: Mapping[str, int]) -> None:
        wanted = without_overlap(wanted)
        self._unwanted = (self._unwanted | self._wanted.keys()) - wanted.keys()
        self._wanted = {topic: min(qos, 1) for topic, qos in wanted.items()}
        self._due = True

    def send(self, connection: Connection) -> None:
        """Ask only for what is new, because each request brings the retained messages again."""
        if not self._due or self._asked:
            return
        self._due = False
        self._asked = dict(sorted(self._wanted.items() - self._granted.items()))
        if self._asked:
            connection.unsent += connection.packets.subscribe(self._asked)
        if self._unwanted:
            connection.unsent += connection.packets.unsubscribe(self._unwanted)
            self._granted = {topic: qos for topic, qos in self._granted.items() if topic in self._wanted}
            self._unwanted = set()

    def confirm(self, suback: bytes) -> list[str]:
        """The filters that the broker refused, each with its reason."""
        asked, self._asked = self._asked, {}
        refusals = []
        for (topic, qos), code in zip(asked.items(), suback[len(suback) - len(asked) :], strict=True):
            if code >= FIRST_FAILURE_CODE:
                refusals.append(f"{topic!r} ({reason_of(SUBACK, code)})")
                continue
            self._granted[topic] = qos
            if code < qos:
                log.warning("the broker grants only QoS 0 on %r, so an outage will lose messages.", topic)
        return refusals

    def recall(self) -> None:
        """The connection is lost, and the broker may have forgotten everything."""
        self._granted, self._asked, self._due = {}, {}, True
