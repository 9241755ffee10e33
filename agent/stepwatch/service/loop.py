"""Connects the agent to its broker, its state folder and the clock."""

import gc
import logging
import time
from collections.abc import Callable
from typing import Literal

import msgspec

from stepwatch.errors import StepwatchError
from stepwatch.mqtt.link import Link, Will
from stepwatch.payloads.limits import MAX_MESSAGE_BYTES
from stepwatch.service.agent import Agent, Models
from stepwatch.service.pipeline import load_monitor
from stepwatch.service.status import AgentStatus
from stepwatch.service.store import Store
from stepwatch.service.timing import Instant
from stepwatch.settings.schema import Settings
from stepwatch.values.words import count

log = logging.getLogger(__name__)

LONGEST_POLL_SECONDS = 0.25
COMMIT_SECONDS = 5.0  # for changes that nothing waits on, and between attempts on a disk that fails
SOONEST_STATUS_SECONDS = 1.0
STOP_SECONDS = 5.0
HEALTH_IN_FLIGHT = 64  # so that a fleet's health never queues up ahead of an alarm


def now() -> Instant:
    return Instant(time.time(), time.monotonic())


def load_models(settings: Settings) -> Models:
    return [(model, load_monitor(model)) for model in settings.models]


class Loop:
    """Each turn receives, stores, acknowledges and publishes, in that order."""

    def __init__(self, settings: Settings, models: Models, store: Store | None) -> None:
        self._settings, self._store = settings, store
        self._agent = agent = Agent(settings, models, now())
        if store and not agent.restore(store.read(), now()):
            store.distrust()
        self.link = Link(
            settings.broker,
            agent.subscriptions,
            # Without a state folder, a backlog from the broker would have no history to continue.
            client_id=f"stepwatch-{settings.id}" if store else None,
            persistent=store is not None,
            former_filters=agent.session.filters,
            will=Will(agent.topics.status(settings.id), _json(AgentStatus(id=settings.id, state="offline"))),
            manual_ack=True,
            max_message_bytes=MAX_MESSAGE_BYTES,
        )
        self._connections = 0
        self._refused_reload: str | None = None
        self._announced = (0.0, 0, tuple[str, ...]())  # the last status: its time, rejects and problems
        self._commit(now())
        self._take_stock(now())

    def turn(self) -> None:
        agent, link = self._agent, self.link
        due = agent.due if link.online else None
        timeout = LONGEST_POLL_SECONDS if due is None else min(due - time.time(), LONGEST_POLL_SECONDS)
        messages = link.poll(max(timeout, 0.0))
        if link.failure and link.failure.permanent and not link.connections:
            raise link.failure
        moment = now()
        if link.connections != self._connections:
            self._greet(moment)
        if messages:
            agent.receive(messages, moment)
        if link.online:
            agent.tick(moment)
        self._publish_progress()
        self._settle()
        if self._must_commit(moment):
            link.flush()  # progress need not wait for the disk
            self._commit(moment)
        if not agent.outbox.crowded:  # else the broker holds back QoS 1 input until it has taken the events
            link.acknowledge()
        if link.online:
            self._publish_durable(moment)
        if moment.steady - self.stock_taken >= min(LONGEST_POLL_SECONDS, self._settings.health_seconds):
            self._take_stock(moment)

    def reload(self, read: Callable[[], Settings]) -> None:
        """Swap in the models of the settings as they are now. Meanwhile messages wait in the socket."""
        try:
            settings = read()
            self._agent.swap(load_models(settings), now())
        except StepwatchError as error:
            self._refused_reload = f"a reload was refused, and the models from before go on: {error}"
            log.error("%s", self._refused_reload)
            return
        gc.collect()  # the old models sit in reference cycles, and Python does not know how large they are
        self._refused_reload = None
        self.link.subscribe(self._agent.subscriptions)
        for name in settings.__struct_fields__:
            if name != "models" and getattr(settings, name) != getattr(self._settings, name):
                log.warning("the change to `%s` takes effect at the next restart.", name)
        self._take_stock(now(), announce=True)
        log.info("reloaded: %s", self._describe())

    def stop(self) -> None:
        """Deliver what is left, say `offline`, and leave. What the broker does not take stays stored."""
        agent, link, deadline = self._agent, self.link, time.monotonic() + STOP_SECONDS
        self._commit(now())
        link.acknowledge()
        agent.health.tick(float("inf"))
        while link.online and (agent.outbox or agent.health.due) and time.monotonic() < deadline:
            self._publish_durable(now())
            link.drain(min(LONGEST_POLL_SECONDS, deadline - time.monotonic()))
            self._settle()
        if link.online:
            self._publish_status(self._status("offline", now()))
        link.close(1.0 if link.online else 0.0)
        self._commit(now())
        if agent.outbox and not self._store:
            log.warning(
                "%s went undelivered. A state folder would prevent that.", count(len(agent.outbox), "event")
            )

    def _greet(self, moment: Instant) -> None:
        if self._store and self._connections and not self.link.session_present:
            log.warning("the broker lost this agent's session, and what it held. Turn on its persistence.")
        self._connections = self.link.connections
        self._agent.connected(moment)
        self._take_stock(moment, announce=True)
        log.info("agent %r is online at %s: %s", self._settings.id, self._settings.broker, self._describe())

    def _must_commit(self, moment: Instant) -> bool:
        """All that one poll brought is one commit, so the groups grow with the load."""
        awaited = self.link.unacknowledged or self._agent.outbox.unstored
        failing = self._store and self._store.problem
        return bool(awaited and not failing) or moment.steady - self._committed >= COMMIT_SECONDS

    def _commit(self, moment: Instant) -> None:
        agent, store = self._agent, self._store
        if store and not store.behind:
            store.write(agent.records(everything=False))
        elif store:
            store.rewrite(agent.records(everything=True))
        agent.mark_stored()
        self._committed = moment.steady

    def _publish_progress(self) -> None:
        agent, publish = self._agent, self.link.publish
        sent = (
            0 if agent.outbox.crowded else sum(publish(topic, payload) for topic, payload in agent.progress)
        )
        agent.counters.progress_shed += len(agent.progress) - sent
        for topic, payload in agent.requests:
            publish(topic, payload)
        agent.progress.clear()
        agent.requests.clear()

    def _publish_durable(self, moment: Instant) -> None:
        agent, link = self._agent, self.link
        for number, unit, payload in agent.outbox.take():
            link.publish(agent.topics.event(unit), payload, qos=1, receipt=number)
        if agent.health.due:
            room = HEALTH_IN_FLIGHT - (link.queued - agent.outbox.in_flight)
            for topic, payload in agent.take_health(room, moment):
                link.publish(topic, payload, qos=1, retain=True)

    def _settle(self) -> None:
        for number, refusal in self.link.deliveries():
            self._agent.outbox.settle(number, refusal)

    def _take_stock(self, moment: Instant, announce: bool = False) -> None:
        """Renew `status`, which the web server reads, and publish it if it is time or there is news."""
        self.status = status = self._status("online" if self.link.online else "offline", moment)
        self.stock_taken = moment.steady
        news = sum(self._agent.rejects.counts.values()), status.problems
        wait = self._settings.health_seconds
        if news != self._announced[1:]:
            wait = min(wait, SOONEST_STATUS_SECONDS)
        if self.link.online and (announce or moment.steady - self._announced[0] >= wait):
            self._publish_status(status)
            self._announced = moment.steady, *news

    def _status(self, state: Literal["online", "offline"], moment: Instant) -> AgentStatus:
        stored = (self._store.problem, self._store.damage) if self._store else ()
        refused = str(self.link.failure) if self.link.online and self.link.failure else None  # a subscription
        problems = filter(None, (*stored, refused, self._agent.outbox.problem, self._refused_reload))
        return self._agent.status(state, problems, moment)

    def _publish_status(self, status: AgentStatus) -> None:
        self.link.publish(self._agent.topics.status(status.id), _json(status), qos=1, retain=True)

    def _describe(self) -> str:
        return "; ".join(f"{it.name} ({it.id}) reads {', '.join(it.topics)}" for it in self.status.models)


def _json(status: AgentStatus) -> bytes:
    return msgspec.json.encode(status)
