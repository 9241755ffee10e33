"""The link to the broker that every command goes through.

One thread owns it and calls `poll` in a loop. Nothing is called back, so no exception can leave it deaf.
Only connecting, which may block on a name server or a handshake, happens on a thread of its own.
"""

import logging
import os
import selectors
import socket
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Self

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.deliveries import Deliveries, Delivery, Publication
from stepwatch.mqtt.failures import describe
from stepwatch.mqtt.handshake import AcceptedConnection, ClientIdentity, Will
from stepwatch.mqtt.packets import DISCONNECT, PUBACK, SUBACK, Message, reason_of
from stepwatch.mqtt.reconnect import Reconnector
from stepwatch.mqtt.subscriptions import Subscriptions

__all__ = ["Delivery", "Link", "Message", "Will"]

log = logging.getLogger(__name__)

MAX_UNSENT_BYTES = 1 << 20


class Link:
    """Stays connected and subscribed for as long as it is polled."""

    def __init__(
        self,
        broker: Broker,
        subscriptions: Mapping[str, int] | None = None,
        *,
        client_id: str | None = None,
        persistent: bool = False,
        former_filters: Iterable[str] = (),
        will: Will | None = None,
        manual_ack: bool = False,
        max_message_bytes: int = 1 << 20,
        max_queued: int = 10_000,
    ) -> None:
        self.broker = broker
        self.online = False  # connected and subscribed
        self.connections = 0  # how often it has come online
        self.session_present = False
        self.failure: BrokerError | None = None
        self.received = 0  # QoS 1 messages that `poll` has handed over, on any connection
        identity = ClientIdentity(client_id or f"stepwatch{os.urandom(7).hex()}", persistent, will)
        self._manual_ack = manual_ack
        self._max_message_bytes, self._max_queued = max_message_bytes, max_queued
        self._subscriptions = Subscriptions(subscriptions or {}, former_filters)
        self._deliveries = Deliveries()
        self._arrived: list[Message] = []
        self._arrived_ids: list[int] = []  # packet ids mean something only on their own connection
        self._handed_over: list[int] = []
        self._connection: Connection | None = None
        self._reconnector = Reconnector(broker, identity, self.wake)
        self._logged = ""
        self._events = selectors.EVENT_READ
        self._bell, self._bell_push = socket.socketpair()
        self._bell_push.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._bell, selectors.EVENT_READ)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def queued(self) -> int:
        """QoS 1 publishes that the broker has not answered yet."""
        return len(self._deliveries)

    @property
    def unacknowledged(self) -> int:
        return len(self._handed_over)

    def connect(self, timeout: float = 10.0) -> None:
        """Wait until online, or raise the first failure: a person at a terminal wants no retries."""
        deadline = time.monotonic() + timeout
        while not self.online:
            if self.failure:
                raise self.failure
            if time.monotonic() > deadline:
                raise BrokerError(f"{self.broker} did not answer in {timeout:g} s. Check the host and port.")
            self._turn(deadline - time.monotonic())

    def poll(self, timeout: float) -> list[Message]:
        """Write what was published, wait at most `timeout` seconds, and hand over all that has arrived."""
        if self.failure and str(self.failure) != self._logged:  # a turn late: the caller may raise it instead
            self._logged = str(self.failure)
            log.warning("%s%s", self.failure, "" if self._connection else " Trying again until it works.")
        self._turn(0.0 if self._arrived else timeout)
        messages, self._arrived = self._arrived, []
        self._handed_over += self._arrived_ids
        self.received += len(self._arrived_ids)
        self._arrived_ids = []
        if not self._manual_ack:
            self.acknowledge()
        return messages

    def rest(self, seconds: float) -> bool:
        """Write, then sleep without being woken by what arrives. False at once if output is held up."""
        self.flush()
        if not self.online or self._deliveries.waiting or (self._connection and self._connection.unsent):
            return False
        self._bell.settimeout(max(seconds, 0.0))
        with suppress(TimeoutError, BlockingIOError):
            self._bell.recv(4096)
        return True

    def wake(self) -> None:
        """End a `poll` or a `rest` now. The one method that a signal handler or another thread may call."""
        with suppress(OSError):
            self._bell_push.send(b"\0")

    def publish(
        self, topic: str, payload: bytes, qos: int = 0, retain: bool = False, receipt: object = None
    ) -> bool:
        """Queue a message for the next `poll` or `flush`; False if there is no room for it.

        QoS 0 has none while the broker is away or behind. QoS 1 is kept until the broker answers.
        """
        if qos:
            if len(self._deliveries) >= self._max_queued:
                return False
            self._deliveries.waiting.append(Publication(topic, payload, retain, receipt))
            return True
        if self._connection and len(self._connection.unsent) > MAX_UNSENT_BYTES:
            self.flush()
        connection = self._connection
        if connection is None or len(connection.unsent) > MAX_UNSENT_BYTES:
            return False
        packet = connection.packets.publish(topic, payload, retain)
        if not connection.fits(packet):
            return False
        connection.unsent += packet
        return True

    def deliveries(self) -> list[Delivery]:
        """The broker's answers, since the last call, to QoS 1 publishes that had a receipt."""
        answers, self._deliveries.answers = self._deliveries.answers, []
        return answers

    def acknowledge(self, through: int | None = None) -> None:
        """Tell the broker that all is dealt with that had been handed over when `received` was `through`."""
        count = len(self._handed_over) - (0 if through is None else self.received - through)
        if self._connection and count > 0:
            self._connection.unsent += self._connection.packets.acknowledge(self._handed_over[:count])
            del self._handed_over[:count]

    def subscribe(self, subscriptions: Mapping[str, int]) -> None:
        """Replace the subscriptions."""
        self._subscriptions.want(subscriptions)
        if self.online and self._subscriptions.complete:
            self.failure = None  # the broker has granted every filter that is wanted

    def flush(self) -> None:
        """Write what the socket takes now, without waiting."""
        if connection := self._connection:
            self._subscriptions.send(connection)
            self._deliveries.send(connection)
            try:
                connection.write()
            except OSError as error:
                self._lose(describe(error))

    def drain(self, timeout: float) -> bool:
        """Wait until everything published is written and answered; False if time ran out."""
        deadline = time.monotonic() + timeout
        self.flush()
        while self._deliveries or (self._connection and self._connection.unsent):
            if time.monotonic() > deadline:
                return False
            self._turn(0.01)  # brief, because the turn's own write may be all that was left
        return True

    def close(self, timeout: float = 2.0) -> None:
        """Drain, then say goodbye, so that the broker does not publish the will."""
        deadline = time.monotonic() + timeout
        while not self.drain(0.01) and time.monotonic() < deadline and (self._connection or not self.failure):
            self._arrived.clear()
        if self._connection:
            self._connection.hang_up(max(deadline - time.monotonic(), 0.1))
        self._connection, self.online = None, False
        for resource in (self._selector, self._bell, self._bell_push):
            resource.close()

    def _turn(self, timeout: float) -> None:
        """Write, wait once, and read."""
        was = self._connection
        self.flush()
        connection = self._connection
        if connection is None:
            self._wait(0.0 if was else min(timeout, self._reconnector.seconds_to_wait()))
            self._answer(self._reconnector.outcome())
            return
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if connection.unsent else 0)
        if events != self._events:
            self._events = self._selector.modify(connection, events).events
        self._wait(0.0 if connection.holds_input else min(timeout, connection.next_ping - time.monotonic()))
        try:
            self._receive(connection)
            connection.keep_alive(time.monotonic())
        except (OSError, ValueError) as error:
            self._lose(describe(error))

    def _wait(self, seconds: float) -> None:
        for key, _ in self._selector.select(seconds):
            if key.fileobj is self._bell:
                self._bell.recv(4096)

    def _answer(self, outcome: AcceptedConnection | BrokerError | None) -> None:
        if isinstance(outcome, BrokerError):
            self.failure = outcome
        elif outcome is not None:
            self._connection = Connection(outcome, self._max_message_bytes)
            self._events = self._selector.register(self._connection, selectors.EVENT_READ).events
            self.session_present, self.failure = outcome.session_present, None
            self._subscriptions.send(self._connection)
            self._come_online()

    def _receive(self, connection: Connection) -> None:
        messages, others = connection.receive()
        self._arrived += messages
        self._arrived_ids += [message.packet_id for message in messages if message.packet_id]
        for kind, body in others:
            if kind == PUBACK:
                self._deliveries.confirm(body)
            elif kind == SUBACK:
                self._subscribed(self._subscriptions.confirm(body))
            elif kind == DISCONNECT:
                raise ConnectionError(reason_of(DISCONNECT, body[0] if body else 0))

    def _subscribed(self, refusals: list[str]) -> None:
        """A refusal keeps a new link offline. One that has worked goes on with what it was granted."""
        self.failure = None
        if refusals:
            self.failure = BrokerError(
                f"{self.broker} refused the subscription to {', '.join(refusals)}. "
                "Allow it in the broker's access rules.",
                permanent=True,
            )
        if self.connections or not refusals:
            self._come_online()

    def _come_online(self) -> None:
        if not self.online and not self._subscriptions.awaited:
            self.online = True
            self.connections += 1
            if self._logged:
                log.info("connected to %s", self.broker)
                self._logged = ""

    def _lose(self, reason: str) -> None:
        assert self._connection is not None
        brief = self._reconnector.after_loss(self._connection.opened)
        client_id = self._reconnector.identity.client_id
        advice = f" If this repeats, check that no other client has the id {client_id!r}."
        self.failure = BrokerError(f"lost {self.broker}: {reason}.{advice if brief else ''}")
        self._selector.unregister(self._connection)
        self._connection.close()
        self._connection, self.online = None, False
        self._arrived_ids, self._handed_over = [], []
        self._subscriptions.recall()
        self._deliveries.recall()
