"""Connects on a thread of its own, again and again, waiting longer after each failure."""

import math
import random
import threading
import time
from collections.abc import Callable

from stepwatch.mqtt.broker import BrokerError
from stepwatch.mqtt.dialer import Dialer
from stepwatch.mqtt.handshake import AcceptedConnection

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.1, 5.0
STEADY_SECONDS = 1.0  # a briefer connection counts as a failure, or two clients with one id would spin


class Reconnector:
    """Calls `ring` from its thread when an outcome is ready."""

    def __init__(self, dialer: Dialer, ring: Callable[[], None]) -> None:
        self._dialer, self._ring = dialer, ring
        self._due = 0.0  # infinite while an attempt is under way, and while connected
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._outcome: AcceptedConnection | BrokerError | None = None

    def seconds_to_wait(self) -> float:
        return self._due - time.monotonic() if self._outcome is None else 0.0

    def outcome(self) -> AcceptedConnection | BrokerError | None:
        """What the last attempt gave, once. Begins the next when it is due."""
        outcome = self._outcome
        if outcome is None:
            if time.monotonic() >= self._due:
                self._due = math.inf
                threading.Thread(target=self._connect, name="stepwatch-connect", daemon=True).start()
            return None
        self._outcome = None
        if isinstance(outcome, BrokerError):
            self._back_off()
        return outcome

    def after_loss(self, opened: float, expected: bool) -> bool:
        """Plan the next attempt, and tell whether the connection was suspiciously brief."""
        brief = time.monotonic() - opened < STEADY_SECONDS
        if expected or not brief:
            self._retry_seconds = FIRST_RETRY_SECONDS
        self._back_off()
        return brief

    def _back_off(self) -> None:
        # The spread keeps a fleet of agents from calling a restarted broker in step.
        self._due = time.monotonic() + self._retry_seconds * random.uniform(0.5, 1)
        self._retry_seconds = min(self._retry_seconds * 2, LONGEST_RETRY_SECONDS)

    def _connect(self) -> None:
        try:
            self._outcome = self._dialer.open()
        except BrokerError as error:
            self._outcome = error
        except Exception as error:  # a dead thread would leave the link offline for good
            self._outcome = BrokerError(f"cannot connect to {self._dialer.broker}: {error!r}.")
        self._ring()
