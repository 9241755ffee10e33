"""Carries what the agent has to say to the broker: readings, events, health and its own status."""

import logging
import sys
from collections.abc import Callable, Iterable
from typing import Literal

import msgspec

from stepwatch.mqtt.link import Link, Will
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.service.agent import Agent
from stepwatch.service.sole_login import note_sole_login
from stepwatch.service.status import AgentStatus
from stepwatch.service.timing import Instant
from stepwatch.settings.schema import Settings

log = logging.getLogger(__name__)

SOONEST_STATUS_SECONDS = 1.0
HEALTH_IN_FLIGHT = 64  # so that a fleet's health never queues up ahead of an alarm

_encode = msgspec.json.Encoder().encode


class Publisher:
    """Opens the agent's link. `problems` gives the standing faults that do not lie with the broker."""

    def __init__(
        self, settings: Settings, agent: Agent, persistent: bool, problems: Callable[[], Iterable[str | None]]
    ) -> None:
        self._settings, self._agent, self._persistent, self._problems = settings, agent, persistent, problems
        offline = AgentStatus(id=settings.id, state="offline")
        self.link = Link(
            settings.broker,
            agent.subscriptions,
            client_id=settings.broker.client_id or (f"stepwatch-{settings.id}" if persistent else None),
            persistent=persistent,
            former_filters=agent.session.filters,
            redeliveries=agent.session.redeliveries if persistent else None,
            will=Will(agent.topics.status(settings.id), _encode(offline)),
            manual_ack=True,
            max_message_bytes=MAX_MESSAGE_BYTES,
            max_queued=sys.maxsize,  # the outbox and the health give it one message of each unit at most
        )
        self.connections = 0  # that have been greeted
        self._shortcomings: set[str] = set()  # that have been logged
        self._announced = (0.0, 0, tuple[str, ...]())  # the last status: its time, rejects and problems

    def greet(self, now: Instant) -> None:
        """Call it when the link has come online."""
        self._note_session()
        self.connections = self.link.connections
        self._agent.connected(now)
        self.take_stock(now, announce=True)
        log.info("agent %r is online at %s: %s", self._settings.id, self._settings.broker, self.describe())

    def publish_progress(self) -> None:
        agent, publish = self._agent, self.link.publish
        sent = (
            0 if agent.outbox.crowded else sum(publish(topic, payload) for topic, payload in agent.progress)
        )
        agent.counters.progress_shed += len(agent.progress) - sent
        for topic, payload in agent.requests:
            publish(topic, payload)
        agent.progress.clear()
        agent.requests.clear()

    def publish_durable(self, now: Instant, stored_events: int) -> None:
        agent, link = self._agent, self.link
        for number, unit, payload in agent.outbox.take(stored_events):
            link.publish(agent.topics.event(unit), payload, qos=1, receipt=number)
        if agent.health.due:
            for topic, payload in agent.take_health(HEALTH_IN_FLIGHT - link.backlog, now):
                link.publish(topic, payload, qos=1, retain=True)

    def settle(self) -> None:
        for number, refusal in self.link.deliveries():
            self._agent.outbox.settle(number, refusal)

    def try_again(self) -> None:
        """Send what is set aside, since somebody may have mended the broker's rules."""
        self._agent.outbox.try_again()
        self.link.try_again()

    def take_stock(self, now: Instant, announce: bool = False) -> None:
        """Renew `status`, which the web server reads, and publish it if it is time or there is news."""
        self._agent.outbox.tick(now.steady)
        self._agent.health.repeat(now.steady)
        self.status = status = self._status("online" if self.link.online else "offline", now)
        self.stock_taken = now.steady
        news = sum(self._agent.rejects.counts.values()), status.problems
        wait = self._settings.health_seconds
        if news != self._announced[1:]:
            wait = min(wait, SOONEST_STATUS_SECONDS)
        if self.link.online and (announce or now.steady - self._announced[0] >= wait):
            self._publish_status(status)
            self._announced = now.steady, *news

    def leave(self, now: Instant) -> None:
        if self.link.online:
            self._publish_status(self._status("offline", now))
        self.link.close(1.0 if self.link.online else 0.0)

    def describe(self) -> str:
        return "; ".join(f"{it.name} ({it.id}) reads {', '.join(it.topics)}" for it in self.status.models)

    def _note_session(self) -> None:
        link, session, folder = self.link, self._agent.session, self._settings.state
        for shortcoming in link.terms.shortcomings():
            if shortcoming not in self._shortcomings:
                self._shortcomings.add(shortcoming)
                log.warning("%s", shortcoming)
        if session.begun and not link.session_present:
            self._agent.counters.sessions_lost += 1
            log.warning(
                "the broker lost this agent's session, and what it held. "
                "Turn on its persistence, and let it keep a session for as long as an outage may last."
            )
        session.begun = self._persistent
        if folder and not self.connections and link.dialer.sole_login is not None:
            note_sole_login(folder, self._settings.broker, link.dialer.sole_login)

    def _status(self, state: Literal["online", "offline"], now: Instant) -> AgentStatus:
        problems = filter(None, (*self._problems(), *self.link.problems(), *self._agent.outbox.problems()))
        return self._agent.status(state, problems, now)

    def _publish_status(self, status: AgentStatus) -> None:
        self.link.publish(self._agent.topics.status(status.id), _encode(status), qos=1, retain=True)
