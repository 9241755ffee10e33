"""Connects the agent to its broker, its state folder and the clock."""

import gc
import logging
import time
from collections.abc import Callable

from stepwatch.errors import StepwatchError
from stepwatch.model.folder import Model
from stepwatch.mqtt.packets import Message
from stepwatch.service.agent import Agent, Models
from stepwatch.service.commits import Commits
from stepwatch.service.pace import Gathering, Window
from stepwatch.service.publisher import Publisher
from stepwatch.service.status import AgentStatus
from stepwatch.service.store import Store
from stepwatch.service.timing import Instant
from stepwatch.settings.schema import Settings
from stepwatch.values.words import count

log = logging.getLogger(__name__)

LONGEST_POLL_SECONDS = 0.25
LONGEST_REST_SECONDS = 0.5  # the broker must be pinged, however long samples may gather
TICK_SECONDS = 0.1  # a busy agent looks for silent units and renews its status no more often
STOP_SECONDS = 5.0
WINDOW_TO_COMMIT = 0.4  # this share of the broker's window and a gathered batch still leave it open


def now() -> Instant:
    return Instant(time.time(), time.monotonic())


def load_models(settings: Settings) -> Models:
    return [(model, Model.load(model.folder)) for model in settings.models]


class Loop:
    """Each turn receives, works, and publishes readings. Acknowledgements and events follow the disk."""

    def __init__(self, settings: Settings, models: Models, store: Store | None) -> None:
        self._settings, self._store = settings, store
        self._agent = agent = Agent(settings, models, now())
        if store and not agent.restore(store, now()):
            store.distrust()
        # Without a state folder, a backlog from the broker would have no history to continue.
        self.publisher = Publisher(settings, agent, store is not None, self._problems)
        self.link = self.publisher.link
        self._commits = Commits(agent, store, self.link.wake, time.monotonic())
        self._window, self._gathering = Window(), Gathering(agent.max_delay)
        self._refused_reload: str | None = None
        self.publisher.take_stock(now())

    @property
    def status(self) -> AgentStatus:
        return self.publisher.status

    @property
    def stock_taken(self) -> float:
        return self.publisher.stock_taken

    def turn(self) -> None:
        moment = self._receive()
        agent, window = self._agent, self._window
        self._commits.collect()
        overdue = agent.due is not None and agent.due <= moment.unix
        if overdue or self._gathering.ripe(window, moment.steady) or self._must_commit():
            self._gathering.take(window, moment.steady)
            self._work(moment, overdue)
        elif agent.progress:
            self.publisher.publish_progress()
        self._release(moment)

    def reload(self, read: Callable[[], Settings]) -> None:
        """Swap in the models of the settings as they are now. Meanwhile messages wait in the socket."""
        agent = self._agent
        agent.advance()
        self.publisher.try_again()
        try:
            settings = read()
            agent.swap(load_models(settings), now())
        except StepwatchError as error:
            self._refused_reload = f"a reload was refused, and the models from before go on: {error}"
            log.error("%s", self._refused_reload)
            return
        gc.collect()  # the old models sit in reference cycles, and Python does not know how large they are
        self._refused_reload, self._gathering = None, Gathering(agent.max_delay)
        self._commits.rewrite(self.link.received, time.monotonic())
        self.link.subscribe(agent.subscriptions)
        for name in settings.__struct_fields__:
            if name != "models" and getattr(settings, name) != getattr(self._settings, name):
                log.warning("the change to `%s` takes effect at the next restart.", name)
        self.publisher.take_stock(now(), announce=True)
        log.info("reloaded: %s", self.publisher.describe())

    def stop(self) -> None:
        """Deliver what is left, say `offline`, and leave. What the broker does not take stays stored."""
        agent, link, publisher, commits = self._agent, self.link, self.publisher, self._commits
        agent.advance()
        publisher.publish_progress()
        commits.rewrite(link.received, time.monotonic())  # whole units, so the next start replays nothing
        link.acknowledge()
        agent.health.tick(float("inf"))
        deadline = time.monotonic() + STOP_SECONDS
        while link.online and (agent.outbox.flowing or agent.health.due) and time.monotonic() < deadline:
            publisher.publish_durable(now(), commits.safe.events)
            link.drain(min(LONGEST_POLL_SECONDS, deadline - time.monotonic()))
            publisher.settle()
        publisher.leave(now())
        commits.commit(link.received, time.monotonic())  # closing the store waits for it
        if agent.outbox and not self._store:
            log.warning(
                "%s went undelivered. A state folder would prevent that.", count(len(agent.outbox), "event")
            )

    def _receive(self) -> Instant:
        link, before = self.link, self.link.received
        messages = self._wait()
        if link.failure and link.failure.permanent and not link.connections:
            raise link.failure
        moment, windowed = now(), link.received - before
        if link.connections != self.publisher.connections:
            self._window = Window()
            self.publisher.greet(moment)
        self._window.observe(link.unacknowledged, windowed > 0, moment.steady)
        self._gathering.add(messages, windowed)
        if messages:
            self._agent.gather(messages, moment)
        return moment

    def _wait(self) -> list[Message]:
        """Sleep through the arrivals while they may gather, and else until the first."""
        due = self._agent.due if self.link.online else None
        longest = LONGEST_REST_SECONDS if due is None else min(due - time.time(), LONGEST_REST_SECONDS)
        left = self._gathering.until - time.monotonic()
        if left > 0 and self._gathering.behind:
            return self.link.poll(0.0)
        if left > 0 and self._agent.can_sleep and self.link.rest(min(left, longest)):
            return self.link.poll(0.0)
        if self._agent.gathered:
            longest = min(left, longest)
        return self.link.poll(max(min(longest, LONGEST_POLL_SECONDS), 0.0))

    def _work(self, moment: Instant, overdue: bool) -> None:
        """Bring the agent up to date with its messages and the time, and store that if it is called for."""
        agent, link, publisher, commits = self._agent, self.link, self.publisher, self._commits
        agent.advance()
        ticking = overdue or moment.steady - publisher.stock_taken >= TICK_SECONDS
        if ticking and link.online:
            agent.tick(moment)
        publisher.publish_progress()
        self._gathering.until -= time.monotonic() - moment.steady  # the work is part of the next one's delay
        if self._must_commit() or commits.due(link.received, moment.steady):
            link.flush()  # readings go first
            commits.commit(link.received, moment.steady)
        if ticking:
            publisher.take_stock(moment)

    def _must_commit(self) -> bool:
        most = 1 if self._window.stalled else WINDOW_TO_COMMIT * self._window.size
        return self._commits.pressing(self.link.received, most)

    def _release(self, moment: Instant) -> None:
        """Let go of what had to wait for the disk."""
        link, safe = self.link, self._commits.safe
        # With a crowded outbox, the broker is to hold back QoS 1 input until it has taken the events.
        if safe.messages > link.received - link.unacknowledged and not (
            self._agent.outbox.crowded or self._window.on_trial
        ):
            link.acknowledge(safe.messages)
            self._window.acknowledged(moment.steady)
        self.publisher.settle()
        if link.online:
            self.publisher.publish_durable(moment, safe.events)

    def _problems(self) -> tuple[str | None, ...]:
        stored = (self._store.problem, self._store.damage) if self._store else ()
        return *stored, self._commits.problem(time.monotonic()), self._refused_reload
