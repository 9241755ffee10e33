"""The link to the broker that every command goes through.

One thread owns it and calls `poll` in a loop. Nothing is called back, so no exception can leave it deaf.
Only connecting, which may block on a name server or a handshake, happens on a thread of its own.
"""

import logging
import selectors
import socket
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Self

from msgspec import structs

from stepwatch.mqtt.broker import Broker, BrokerError
from stepwatch.mqtt.connection import Connection
from stepwatch.mqtt.deliveries import Deliveries, Delivery
from stepwatch.mqtt.dialer import Dialer, guest_id
from stepwatch.mqtt.failures import OWN_REASONS, TOO_FAST, BusyError, DisconnectError, describe
from stepwatch.mqtt.handshake import AcceptedConnection, ClientIdentity, Will
from stepwatch.mqtt.inflow import Inflow
from stepwatch.mqtt.packets import DISCONNECT, PINGRESP, PUBACK, SUBACK, Message
from stepwatch.mqtt.reconnect import Reconnector
from stepwatch.mqtt.redeliveries import Redeliveries
from stepwatch.mqtt.subscriptions import Subscriptions
from stepwatch.mqtt.terms import Terms

__all__ = ["Delivery", "Link", "Message", "Will"]

log = logging.getLogger(__name__)

MAX_UNSENT_BYTES = 1 << 20


class Link:
    """Stays connected and subscribed for as long as it is polled.

    A link with neither a `client_id` nor a `will` is a guest, and leaves the session of its login alone.
    One that will `survey` also learns how long the broker keeps a session. With `redeliveries`, a message
    that the broker repeats is handed over only once.
    """

    def __init__(
        self,
        broker: Broker,
        subscriptions: Mapping[str, int] | None = None,
        *,
        client_id: str | None = None,
        persistent: bool = False,
        former_filters: Iterable[str] = (),
        redeliveries: Redeliveries | None = None,
        will: Will | None = None,
        survey: bool = False,
        manual_ack: bool = False,
        max_message_bytes: int = 1 << 20,
        max_queued: int = 10_000,
    ) -> None:
        self.broker = broker
        self.online = False  # connected and subscribed
        self.connections = 0  # how often it has come online
        self.session_present = False
        self.failure: BrokerError | None = None
        self.terms = Terms(version_5=False)  # of the latest connection
        identity = ClientIdentity(client_id or guest_id(broker), persistent, will)
        self.dialer = Dialer(
            broker, identity, knocks=survey or (broker.has_login and not (client_id or will))
        )
        self._manual_ack = manual_ack
        self._max_message_bytes, self._max_queued = max_message_bytes, max_queued
        self._subscriptions = Subscriptions(subscriptions or {}, former_filters)
        self._deliveries = Deliveries()
        self._inflow = Inflow(redeliveries)
        self._connection: Connection | None = None
        self._reconnector = Reconnector(self.dialer, self.wake)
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
    def backlog(self) -> int:
        """Those of them that are not waiting out a failure of their topic."""
        return self._deliveries.backlog

    @property
    def received(self) -> int:
        """QoS 1 messages that `poll` has handed over or dropped as repeats, on any connection."""
        return self._inflow.received

    @property
    def unacknowledged(self) -> int:
        return len(self._inflow.unacknowledged)

    def problems(self) -> list[str]:
        """What keeps messages from flowing, each with its cause."""
        refused = self._deliveries.problems(time.monotonic())
        return [str(self.failure), *refused] if self.failure else refused

    def connect(self, timeout: float = 10.0) -> None:
        """Wait until online, or raise the first failure. Only a busy broker is worth a person's wait."""
        deadline = time.monotonic() + timeout
        while not self.online:
            late = time.monotonic() > deadline
            if self.failure and (late or not isinstance(self.failure, BusyError)):
                raise self.failure
            if late:
                raise BrokerError(f"{self.broker} did not answer in {timeout:g} s. Check the host and port.")
            self._turn(deadline - time.monotonic())

    def poll(self, timeout: float) -> list[Message]:
        """Write what was published, wait at most `timeout` seconds, and hand over all that has arrived."""
        if self.failure and str(self.failure) != self._logged:  # a turn late: the caller may raise it instead
            self._logged = str(self.failure)
            log.warning("%s%s", self.failure, "" if self.online else " Trying again until it works.")
        self._turn(0.0 if self._inflow.ready else timeout)
        messages = self._inflow.hand_over(self._connection if self.online else None, time.monotonic())
        if not self._manual_ack:
            self.acknowledge()
        return messages

    def rest(self, seconds: float) -> bool:
        """Write, then sleep without being woken by what arrives. False at once if output is held up."""
        self.flush()
        if not self.online or self._deliveries.pressing or (self._connection and self._connection.unsent):
            return False
        self._bell.settimeout(max(seconds, 0.0))
        with suppress(TimeoutError, BlockingIOError):
            self._bell.recv(4096)
        if self._connection:
            self._connection.fetch_held()
        return True

    def wake(self) -> None:
        """End a `poll` or a `rest` now. The one method that a signal handler or another thread may call."""
        with suppress(OSError):
            self._bell_push.send(b"\0")

    def publish(
        self, topic: str, payload: bytes, qos: int = 0, retain: bool = False, receipt: object = None
    ) -> bool:
        """Queue a message for the next `poll` or `flush`; False if there is no room for it.

        QoS 0 has none while the broker is away or behind. QoS 1 is kept until the broker takes it, or it
        is given up. A retained message without a `receipt` gives way to the next on its topic.
        """
        if qos:
            if len(self._deliveries) >= self._max_queued:
                return False
            self._deliveries.add(topic, payload, retain, receipt, replaceable=retain and receipt is None)
            return True
        if self._connection and len(self._connection.unsent) > MAX_UNSENT_BYTES:
            self.flush()
        connection = self._connection
        if connection is None or len(connection.unsent) > MAX_UNSENT_BYTES:
            return False
        packet = connection.packets.publish(topic, payload, retain and connection.terms.retains)
        if not (connection.fits(packet) and self._deliveries.passes_at_qos_0(topic, payload, retain)):
            return False
        connection.unsent += packet
        return True

    def deliveries(self) -> list[Delivery]:
        """What has become, since the last call, of QoS 1 publishes that had a receipt."""
        answers, self._deliveries.answers = self._deliveries.answers, []
        return answers

    def try_again(self) -> None:
        """Try at once the topics that the broker has denied."""
        self._deliveries.pardon()

    def acknowledge(self, through: int | None = None) -> None:
        """Tell the broker that all is dealt with that had been handed over when `received` was `through`."""
        count = self.unacknowledged - (0 if through is None else self.received - through)
        if self._connection and count > 0:
            self._inflow.acknowledge(self._connection, count)

    def subscribe(self, subscriptions: Mapping[str, int]) -> None:
        """Replace the subscriptions."""
        self._subscriptions.want(subscriptions)
        self.flush()
        if self.online:
            self._note_refusals()

    def flush(self) -> None:
        """Write what the socket takes now, without waiting."""
        if connection := self._connection:
            now = time.monotonic()
            try:
                self._subscriptions.send(connection, now)
                self._deliveries.send(connection, now)
                connection.write(now)
            except OSError as error:
                self._lose(error)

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
        if self._bell.fileno() < 0:
            return
        deadline = time.monotonic() + timeout
        while not self.drain(0.01) and time.monotonic() < deadline and (self._connection or not self.failure):
            self._inflow.arrived.clear()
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
        due = min(connection.due, self._deliveries.due, self._subscriptions.due)
        self._wait(0.0 if connection.holds_input else min(timeout, due - time.monotonic()))
        try:
            self._receive(connection)
            connection.keep_alive(time.monotonic())
        except (OSError, ValueError) as error:
            self._lose(error)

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
            self.session_present, self.terms, self.failure = outcome.session_present, outcome.terms, None
            if self.dialer.session_seconds is not None:
                self.terms = structs.replace(self.terms, session_seconds=self.dialer.session_seconds)
            self._subscriptions.send(self._connection, time.monotonic())
            self._note_refusals()

    def _receive(self, connection: Connection) -> None:
        messages, others = connection.receive()
        self._inflow.arrived += messages
        for kind, body in others:
            now = time.monotonic()
            if kind == PUBACK:
                self._deliveries.confirm(body, now)
            elif kind == PINGRESP:
                self._inflow.confirm_ping(connection)
                self._deliveries.confirm_ping(connection, now)
            elif kind == SUBACK:
                self._subscriptions.confirm(body, now)
                self._note_refusals()
            elif kind == DISCONNECT:
                raise DisconnectError(body[0] if body else 0)

    def _note_refusals(self) -> None:
        """A refused filter keeps a new link offline. One that has worked goes on with what it was granted."""
        self.failure = self._subscriptions.failure(self.broker)
        if self.online or self._subscriptions.awaited or (self.failure and not self.connections):
            return
        self.online = True
        self.connections += 1
        if self._logged:
            log.info("connected to %s", self.broker)
            self._logged = ""

    def _lose(self, error: OSError | ValueError) -> None:
        assert self._connection is not None
        now, code = time.monotonic(), error.code if isinstance(error, DisconnectError) else None
        unexplained = code not in OWN_REASONS and not isinstance(error, TimeoutError | ValueError)
        suspect = self._deliveries.setbacks.culprit(now) if unexplained else None
        brief = self._reconnector.after_loss(self._connection.opened, expected=suspect is not None)
        advice = ""
        if suspect:
            advice = f" It may deny messages to {suspect!r}."
        elif brief:
            client_id = self.dialer.identity.client_id
            advice = f" If this repeats, check its rules, and that no other client has the id {client_id!r}."
        self.failure = BrokerError(f"lost {self.broker}: {describe(error)}.{advice}")
        self._selector.unregister(self._connection)
        self._connection.close()
        self._connection, self.online = None, False
        self._inflow.recall()
        self._subscriptions.recall()
        self._deliveries.recall(unexplained, now)
        if code in TOO_FAST:
            self._deliveries.slow_down(now)
