"""Decides when the agent's state is stored, and knows how much of it has reached the disk."""

from collections.abc import Callable
from typing import NamedTuple

from stepwatch.service.agent import Agent
from stepwatch.service.store import Store

ACKNOWLEDGE_SECONDS = 1.0  # between commits that only acknowledgements wait for
COMMIT_SECONDS = 5.0  # between those that nothing waits for, and between attempts on a disk that fails
STUCK_SECONDS = 10.0
LARGE_COMMIT = 1000  # samples, or as many bytes of whole units
MOST_UNSTORED = 40 * LARGE_COMMIT  # past this the agent waits for the disk, and the backlog is the broker's


class Counts(NamedTuple):
    """Running totals."""

    messages: int  # at QoS 1
    events: int


class Commits:
    """What is counted in `safe` may be acknowledged or published. `wake` is called when it may have grown.

    Without a state folder, or while it cannot be written, all is as safe as it will get.
    """

    def __init__(self, agent: Agent, store: Store | None, wake: Callable[[], object], now: float) -> None:
        self._agent, self._store, self._wake = agent, store, wake
        self._copying = False
        self.safe = self._begun = Counts(0, 0)
        self.rewrite(0, now)

    def problem(self, now: float) -> str | None:
        if self._store and self.safe is not self._begun and now - self._last >= STUCK_SECONDS:
            return f"a write to {self._store.folder} does not finish, and events wait for it. Check the disk."
        return None

    def collect(self) -> None:
        """Take note of a commit that has reached the disk."""
        if self.safe is not self._begun and not (self._store and self._store.busy):
            self.safe = self._begun

    def pressing(self, received: int, most: float) -> bool:
        """Whether to commit at once: an event waits, or `most` messages do, or much has piled up."""
        if self.safe is not self._begun:
            return self._agent.unstored >= MOST_UNSTORED
        return (
            self._agent.outbox.added != self._begun.events
            or received - self._begun.messages >= most
            or self._agent.unstored >= LARGE_COMMIT
        )

    def due(self, received: int, now: float) -> bool:
        if not self._store or self._store.behind:
            return True
        wait = ACKNOWLEDGE_SECONDS if received != self._begun.messages else COMMIT_SECONDS
        return now - self._last >= wait and self.safe is self._begun

    def commit(self, received: int, now: float) -> None:
        """Store what has changed, in the background. The agent must have worked on all that it has taken."""
        agent, store = self._agent, self._store
        if store:
            store.wait()
            self.collect()
        if store and not store.behind:
            self._write(store)
            self._begun, self._last = Counts(received, agent.outbox.added), now
        elif store and now - self._last >= COMMIT_SECONDS:
            self.rewrite(received, now)
        else:
            self.safe = self._begun = Counts(received, agent.outbox.added)
        agent.mark_stored()

    def rewrite(self, received: int, now: float) -> None:
        """Store everything afresh, and wait for the disk."""
        if self._store:
            self._store.rewrite(self._agent.records(everything=True))
        self._agent.mark_stored()
        self._copying, self._last = False, now
        self.safe = self._begun = Counts(received, self._agent.outbox.added)

    def _write(self, store: Store) -> None:
        """A new journal gets its whole units a few at a time, so that no commit is large or slow."""
        agent, begins = self._agent, store.long
        basis = agent.begin_copy() if begins else []
        ends = (begins or self._copying) and agent.copy_units()
        self._copying = (begins or self._copying) and not ends
        if records := [*agent.records(everything=False), *basis]:
            store.write(records, self._wake, begins=begins, ends=ends)
