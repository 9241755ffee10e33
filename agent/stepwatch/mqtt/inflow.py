"""Messages on their way in: from the connection to the caller, and their acknowledgements back."""

import math
from collections import deque

from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.packets import Message
from stepwatch.mqtt.redeliveries import Redeliveries

QUIET_SECONDS = 5.0  # a broker that answers a ping after so long a silence has nothing more to repeat


class Inflow:
    """`redeliveries` learns of a message only as it is handed over, so it can be stored with its effect."""

    def __init__(self, redeliveries: Redeliveries | None) -> None:
        self.arrived: list[Message] = []
        self.received = 0  # QoS 1 messages handed over or dropped as repeats, on any connection
        self.unacknowledged: list[int] = []  # packet ids mean something only on their own connection
        self._redeliveries = redeliveries
        self._stranded: list[list[Message]] = []  # what each lost connection left in `arrived`
        self._acknowledged: deque[tuple[int, int]] = deque()  # the ping that follows them, and how many
        self._quiet_since = self._quiet_ping = math.inf

    @property
    def ready(self) -> bool:
        return bool(self.arrived) or any(self._stranded)

    def hand_over(self, connection: Connection | None, now: float) -> list[Message]:
        """`connection` is None unless it is subscribed."""
        messages, self.arrived = self.arrived, []
        packet_ids = [message.packet_id for message in messages if message.packet_id]
        self.unacknowledged += packet_ids
        self.received += len(packet_ids)
        stranded, self._stranded = self._stranded, []
        redeliveries, news = self._redeliveries, list[Message]()
        if redeliveries is None:
            return [message for left in (*stranded, messages) for message in left] if stranded else messages
        for left in stranded:
            news += redeliveries.sift(left)
            redeliveries.recall()
        news += redeliveries.sift(messages)
        if connection and redeliveries.expected and self._is_quiet(connection, bool(packet_ids), now):
            news += redeliveries.conclude()
        return news

    def acknowledge(self, connection: Connection, count: int) -> None:
        connection.unsent += connection.packets.acknowledge(self.unacknowledged[:count])
        del self.unacknowledged[:count]
        if self._redeliveries:
            self._acknowledged.append((connection.ask_for_ping(), count))

    def confirm_ping(self, connection: Connection) -> None:
        while self._redeliveries and self._acknowledged and self._acknowledged[0][0] <= connection.pongs:
            self._redeliveries.confirm(self._acknowledged.popleft()[1])

    def recall(self) -> None:
        """The connection is lost."""
        self._stranded.append(self.arrived)
        self.arrived, self.unacknowledged = [], []
        self._acknowledged.clear()
        self._quiet_since = self._quiet_ping = math.inf

    def _is_quiet(self, connection: Connection, heard: bool, now: float) -> bool:
        if heard or self._quiet_since == math.inf:
            self._quiet_since, self._quiet_ping = now, math.inf
        elif now - self._quiet_since >= QUIET_SECONDS and self._quiet_ping == math.inf:
            self._quiet_ping = connection.ask_for_ping()
        return connection.pongs >= self._quiet_ping
