"""Publishes a robot's observations to MQTT, without ever holding up its control loop."""

import threading
from collections import deque
from collections.abc import Mapping
from numbers import Real
from time import monotonic, sleep
from time import time as unix_time
from typing import Any, Protocol, Self

import msgspec

from stepwatch.errors import InputError
from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import TopicPattern

MOST_WAITING = 300  # ten seconds at 30 Hz; anything older is stale
POLL_SECONDS = 1.0
CLOSING_SECONDS = 2.0


class Robot(Protocol):
    """What the bridge needs of LeRobot's `Robot`."""

    def get_observation(self) -> Mapping[str, Any]: ...


class Bridge:
    """Sends the numbers of each observation as flat JSON. A thread of its own does all the network's work.

    While the broker is away the newest observations wait, and older ones are counted in `dropped`.
    """

    def __init__(self, broker: str, unit: str, topic: str = "robots/{unit}/joints") -> None:
        pattern = TopicPattern(topic)
        if pattern.has_channel or not unit:
            raise InputError(
                f"the bridge needs a unit's name, and a topic without {{channel}}, not {topic!r}."
            )
        self._topic = pattern.fill(unit)
        settings = Broker.from_url(broker)
        self._link = Link(settings, client_id=settings.client_id)
        self._waiting: deque[bytes] = deque(maxlen=MOST_WAITING)
        self._taken = self._sent = 0  # each is written by one thread only
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._send, name="stepwatch-bridge", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def online(self) -> bool:
        return self._link.online

    @property
    def dropped(self) -> int:
        """Observations given up because the broker was away or behind, or the bridge closed."""
        return max(0, self._taken - self._sent - len(self._waiting))

    def publish(self, observation: Mapping[str, Any], time: float | None = None) -> None:
        """Queue what `robot.get_observation()` gave, stamped now or with `time`. Images are left out."""
        sample = {name: float(value) for name, value in observation.items() if _is_number(value)}
        if not sample:
            raise InputError(
                "the observation holds no plain numbers. Give what robot.get_observation() returns."
            )
        sample["time"] = unix_time() if time is None else float(time)
        if not self._closing.is_set():
            self._waiting.append(msgspec.json.encode(sample))
        self._taken += 1
        self._link.wake()

    def stream(self, robot: Robot, fps: float = 30, seconds: float = float("inf")) -> None:
        """Read a connected robot and publish, for a program that has no control loop of its own."""
        if not fps > 0:
            raise InputError(f"fps is {fps!r}. Give a rate above 0.")
        due = monotonic()
        end = due + seconds
        while due < end and not self._closing.is_set():
            self.publish(robot.get_observation())
            due = max(due + 1 / fps, monotonic())  # a slow read is not made up for with a burst
            sleep(max(0, due - monotonic()))

    def close(self) -> None:
        """Send what waits, if the broker takes it within a few seconds, and disconnect."""
        self._closing.set()
        self._link.wake()
        self._thread.join()

    def _send(self) -> None:
        with self._link as link:
            while not self._closing.is_set():
                self._hand_over()
                link.poll(POLL_SECONDS)
            deadline = monotonic() + CLOSING_SECONDS
            while self._waiting and not (link.online or link.failure) and monotonic() < deadline:
                link.poll(deadline - monotonic())
            self._hand_over()
            self._waiting.clear()

    def _hand_over(self) -> None:
        while self._waiting and self._link.online:
            self._sent += self._link.publish(self._topic, self._waiting.popleft())


def _is_number(value: object) -> bool:
    """A Python or numpy number, or a tensor of no dimensions."""
    return isinstance(value, Real) or (getattr(value, "ndim", None) == 0 and not isinstance(value, str))
