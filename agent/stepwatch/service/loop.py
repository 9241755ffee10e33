"""Connects the agent to its broker, its state folder and the clock."""

import gc
import logging
import time
from collections.abc import Callable

from stepwatch.errors import StepwatchError
from stepwatch.service.agent import Agent, Models
from stepwatch.service.pipeline import load_monitor
from stepwatch.service.publisher import Publisher
from stepwatch.service.status import AgentStatus
from stepwatch.service.store import Store
from stepwatch.service.timing import Instant
from stepwatch.settings.schema import Settings
from stepwatch.values.words import count

log = logging.getLogger(__name__)

LONGEST_POLL_SECONDS = 0.25
COMMIT_SECONDS = 5.0  # for changes that nothing waits on, and between attempts on a disk that fails
STOP_SECONDS = 5.0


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
        # Without a state folder, a backlog from the broker would have no history to continue.
        self.publisher = Publisher(settings, agent, store is not None, self._problems)
        self.link = self.publisher.link
        self._refused_reload: str | None = None
        self._commit(now())
        self.publisher.take_stock(now())

    @property
    def status(self) -> AgentStatus:
        return self.publisher.status

    @property
    def stock_taken(self) -> float:
        return self.publisher.stock_taken

    def turn(self) -> None:
        agent, link = self._agent, self.link
        due = agent.due if link.online else None
        timeout = LONGEST_POLL_SECONDS if due is None else min(due - time.time(), LONGEST_POLL_SECONDS)
        messages = link.poll(max(timeout, 0.0))
        if link.failure and link.failure.permanent and not link.connections:
            raise link.failure
        moment = now()
        if link.connections != self.publisher.connections:
            self.publisher.greet(moment)
        if messages:
            agent.receive(messages, moment)
        if link.online:
            agent.tick(moment)
        self.publisher.publish_progress()
        self.publisher.settle()
        if self._must_commit(moment):
            link.flush()  # progress need not wait for the disk
            self._commit(moment)
        if not agent.outbox.crowded:  # else the broker holds back QoS 1 input until it has taken the events
            link.acknowledge()
        if link.online:
            self.publisher.publish_durable(moment)
        if moment.steady - self.stock_taken >= min(LONGEST_POLL_SECONDS, self._settings.health_seconds):
            self.publisher.take_stock(moment)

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
        self.publisher.take_stock(now(), announce=True)
        log.info("reloaded: %s", self.publisher.describe())

    def stop(self) -> None:
        """Deliver what is left, say `offline`, and leave. What the broker does not take stays stored."""
        agent, link, deadline = self._agent, self.link, time.monotonic() + STOP_SECONDS
        self._commit(now())
        link.acknowledge()
        agent.health.tick(float("inf"))
        while link.online and (agent.outbox or agent.health.due) and time.monotonic() < deadline:
            self.publisher.publish_durable(now())
            link.drain(min(LONGEST_POLL_SECONDS, deadline - time.monotonic()))
            self.publisher.settle()
        self.publisher.leave(now())
        self._commit(now())
        if agent.outbox and not self._store:
            log.warning(
                "%s went undelivered. A state folder would prevent that.", count(len(agent.outbox), "event")
            )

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

    def _problems(self) -> tuple[str | None, ...]:
        stored = (self._store.problem, self._store.damage) if self._store else ()
        return *stored, self._refused_reload
