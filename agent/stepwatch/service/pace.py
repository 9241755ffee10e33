"""How long the agent can afford to let messages gather, and to keep their acknowledgements back."""

import math
from collections.abc import Sequence

from stepwatch.mqtt.connection import READ_BYTES
from stepwatch.mqtt.handshake import RECEIVE_MAXIMUM
from stepwatch.mqtt.packets import Message

# Shares of the room for messages. A batch aims at the first; from the second on, more are probably waiting.
ROOMY, CROWDED = 0.5, 0.75
STILL_SECONDS = 0.25  # with no message, for the broker to count as stalled
PROMPT_SECONDS = 0.2  # after an acknowledgement, for a message to count as let go by it
CONVINCING = 10  # messages in stalls of one size: among a few, a pause may be chance
FIRST_TRUST_SECONDS, LONGEST_TRUST_SECONDS = 4.0, 3600.0


class Window:
    """Finds how many messages the broker sends before it waits for an acknowledgement.

    MQTT 3.1.1 has no way to ask, and under MQTT 5 a broker may allow fewer than it was offered. A full
    window shows as a stall that an acknowledgement ends at once. So can a hiccup of the network, and
    therefore a finding lapses: soon at first, and later each time that it is made again.
    """

    def __init__(self) -> None:
        self.size = RECEIVE_MAXIMUM
        self.stalled = False
        self.on_trial = False  # acknowledgements should wait, to see whether more comes without them
        self._count = self._last_count = self._evidence = 0
        self._arrived = self._lapses = -math.inf
        self._opened: float | None = None  # when a stall was ended, if nothing has come since
        self._trust = FIRST_TRUST_SECONDS

    def observe(self, unacknowledged: int, arrived: bool, now: float) -> None:
        """Call it after each read of the socket."""
        if arrived:
            if now > self._lapses:
                self.size = RECEIVE_MAXIMUM
            if self._opened is not None:
                self._weigh(now - self._opened <= PROMPT_SECONDS, now)
            self._arrived, self._opened = now, None
        self._count = unacknowledged
        self.stalled = unacknowledged > 0 and now - self._arrived >= STILL_SECONDS
        repeated = unacknowledged == self._last_count < ROOMY * RECEIVE_MAXIMUM
        self.on_trial = repeated and not self.stalled and now > self._lapses

    def acknowledged(self, now: float) -> None:
        if self._count != self._last_count or not self.stalled:
            self._evidence = 0
        self._last_count, self._opened = self._count, now if self.stalled else None

    def _weigh(self, prompt: bool, now: float) -> None:
        self._evidence = self._evidence + self._last_count if prompt else 0
        if self._evidence < CONVINCING:
            return
        if now > self._lapses:
            # While the last finding held there was no stall, so it is confirmed by one that follows soon.
            again = now - self._lapses < FIRST_TRUST_SECONDS
            self._trust = min(4 * self._trust, LONGEST_TRUST_SECONDS) if again else FIRST_TRUST_SECONDS
        self.size, self._lapses = self._last_count, now + self._trust


class Gathering:
    """Spaces the batches `max_delay` apart, or closer if they would fill the socket or the broker's window.

    A message that comes after a pause is worked on at once.
    """

    def __init__(self, max_delay: float) -> None:
        self.max_delay = max_delay
        self.until = self._began = -math.inf
        self.behind = False  # more is probably waiting, so look again before any sleep
        self._messages = self._windowed = self._bytes = 0

    def add(self, messages: Sequence[Message], windowed: int) -> None:
        self.behind = False
        self._messages += len(messages)
        self._windowed += windowed
        self._bytes += sum([len(message.payload) for message in messages])

    def ripe(self, window: Window, now: float) -> bool:
        return now >= self.until or window.stalled or self._share(window) >= CROWDED

    def take(self, window: Window, now: float) -> None:
        """Note that the batch is being worked on, and plan the next by the rate at which this one came."""
        if share := self._share(window):
            elapsed = min(now - self._began, self.max_delay) if share >= ROOMY else now - self._began
            self._began, self.until = now, now + min(elapsed * ROOMY / share, self.max_delay)
            self.behind = share >= CROWDED
            self._messages = self._windowed = self._bytes = 0
        if window.stalled:
            self.until = now

    def _share(self, window: Window) -> float:
        # At QoS 0 there is no window, but Mosquitto drops what it cannot write once as many are queued.
        return max(self._windowed / window.size, self._messages / RECEIVE_MAXIMUM, self._bytes / READ_BYTES)
