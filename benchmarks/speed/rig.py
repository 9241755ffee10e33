"""One process under test, with a Mosquitto of its own and a load generator. Needs Linux, for /proc."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from benchmarks.speed.load import Messages
from stepwatch.mqtt.link import Link
from tests.brokers import Server, start_mosquitto

ROOT = Path(__file__).parents[2]
PEERS = Path(__file__).parent / "peers"
NODE_RED = PEERS / "node-red" / "node_modules" / "node-red" / "red.js"
PATTERN, ANSWERS = "plant/{unit}/sensors", "stepwatch/units/+/progress"
UNANSWERED = 800  # under the 1,000 that Mosquitto queues for a client, so that it drops nothing
PATIENCE_SECONDS = 30
POLL_GRAIN_SECONDS = 0.001  # a poll's timeout is rounded up to this, which would bunch the messages
ENVIRONMENT = {**os.environ, "ORT_DISABLE_TELEMETRY": "1"}
CORES = sorted(os.sched_getaffinity(0))

Peer = Callable[[Server, Path], list[str]]  # the command, given the broker and a scratch folder


def relay(qos: int = 0) -> Peer:
    return lambda broker, _: [sys.executable, str(PEERS / "relay.py"), str(broker.port), str(qos)]


def script(model: Path) -> Peer:
    return lambda broker, _: [sys.executable, str(PEERS / "script.py"), str(broker.port), str(model)]


def node_red(model: Path) -> Peer | None:
    if not (NODE_RED.exists() and shutil.which("node")):
        return None
    command = ["node", str(NODE_RED), "--settings", str(PEERS / "node-red" / "settings.js"), "--userDir"]
    return lambda broker, folder: [
        "env",
        f"BROKER_PORT={broker.port}",
        f"MODEL={model}",
        *command,
        str(folder),
    ]


def agent(model: Path, progress_every: int = 1, **settings: object) -> Peer:
    """`stepwatch run`, with its defaults but for `settings`."""

    def command(broker: Server, folder: Path) -> list[str]:
        models = [{"folder": str(model), "inputs": [{"topic": PATTERN}], "progress_every": progress_every}]
        config = folder / "agent.yaml"
        config.write_text(json.dumps({"broker": {"url": broker.url}, "models": models, **settings}))
        return [sys.executable, "-m", "stepwatch", "run", "--config", str(config)]

    return command


@dataclass(frozen=True)
class Usage:
    """What the process under test spent on some messages, all of which it answered."""

    messages: int
    cpu_seconds: float
    seconds: float

    @property
    def microseconds_each(self) -> float:
        return 1e6 * self.cpu_seconds / self.messages

    @property
    def percent_of_a_core(self) -> float:
        return 100 * self.cpu_seconds / self.seconds


class Rig:
    """Sends messages to a running peer, and fails unless each unit gets as many answers as it sent."""

    def __init__(self, process: subprocess.Popen[bytes], link: Link, log: Path) -> None:
        self.process, self.link, self._log = process, link, log
        self.folder = log.parent

    def cpu_seconds(self) -> float:
        """User and system time of all its threads, from the kernel's clock for the process."""
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def megabytes(self, field: str = "VmHWM") -> float:
        """Resident memory: its peak, or `VmRSS` for the present."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024 / 1e6

    def written_bytes(self, field: str = "wchar") -> int:
        """To files, since sockets are not counted here. `write_bytes` counts whole pages of the cache."""
        return int(re.findall(rf"\b{field}: (\d+)", Path(f"/proc/{self.process.pid}/io").read_text())[0])

    def flood(self, messages: Messages, count: int, qos: int = 0, unanswered: int = UNANSWERED) -> Usage:
        """As fast as they are answered, with at most `unanswered` under way."""
        asked, heard = Counter[str](), Counter[str]()
        sent = answered = 0
        cpu, start = self.cpu_seconds(), time.monotonic()
        while answered < count:
            burst = list(islice(messages, min(count - sent, unanswered - (sent - answered))))
            self._send(burst, qos)
            asked.update(topic for topic, _ in burst)
            answers = self._answers(f"{answered} of {sent + len(burst)} messages were answered")
            heard.update(answers)
            sent, answered = sent + len(burst), answered + len(answers)
        usage = Usage(count, self.cpu_seconds() - cpu, time.monotonic() - start)
        if {_unit(topic): n for topic, n in asked.items()} != {_unit(topic): n for topic, n in heard.items()}:
            raise self.failure("the answers do not match the units that asked")
        return usage

    def trickle(
        self,
        messages: Messages,
        count: int,
        rate: float,
        qos: int = 0,
        answered: Iterator[bool] | None = None,
    ) -> tuple[Usage, list[float]]:
        """Evenly spaced, whatever comes back. Also gives the seconds from each message to its answer.

        `answered` says of each message whether it will have one, if not all will.
        """
        sent_at: dict[str, deque[float]] = {}
        delays: list[float] = []
        asked = 0

        def note(topics: list[str]) -> None:
            now = time.perf_counter()
            delays.extend(now - sent_at[_unit(topic)].popleft() for topic in topics)

        cpu, start = self.cpu_seconds(), time.monotonic()
        for number, message in enumerate(islice(messages, count)):
            while (wait := start + number / rate - time.monotonic()) > 0:
                note([answer.topic for answer in self.link.poll(wait - POLL_GRAIN_SECONDS)])
                if wait < POLL_GRAIN_SECONDS:
                    time.sleep(wait)
            if answered is None or next(answered):
                sent_at.setdefault(_unit(message[0]), deque()).append(time.perf_counter())
                asked += 1
            self._send([message], qos)
        while len(delays) < asked:
            note(self._answers(f"{len(delays)} of {asked} messages were answered"))
        return Usage(count, self.cpu_seconds() - cpu, time.monotonic() - start), delays

    def failure(self, problem: str) -> RuntimeError:
        return RuntimeError(f"{problem}. The log of {self.process.args!r}:\n{self._log.read_text()[-3000:]}")

    def _send(self, messages: list[tuple[str, bytes]], qos: int) -> None:
        for topic, payload in messages:
            while not self.link.publish(topic, payload, qos):
                self.link.drain(PATIENCE_SECONDS)
        self.link.flush()

    def _answers(self, problem: str) -> list[str]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (answers := self.link.poll(1.0)):
            if time.monotonic() > deadline or self.process.poll() is not None:
                raise self.failure(problem)
        return [answer.topic for answer in answers]


def _unit(topic: str) -> str:
    return topic.split("/")[-2]


@contextmanager
def own_broker() -> Iterator[tuple[Server, Path]]:
    """The scratch folder is beside the checkout's other output, because /tmp is often not on a disk."""
    build = ROOT / "build"
    build.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=build) as name:
        # The wider window lets the generator send at QoS 1 as fast as any peer can take it.
        lines = ["persistence false", "log_type subscribe", "max_inflight_messages 1000"]
        lines += ["max_queued_messages 0"]  # in a flood, readings run ahead of acknowledgements
        broker = start_mosquitto(Path(name), *lines)
        try:
            yield broker, Path(name)
        finally:
            broker.close()


@contextmanager
def running(peer: Peer) -> Iterator[Rig]:
    """The peer has the last core to itself. The broker and the generator share the others."""
    with ExitStack() as stack:
        os.sched_setaffinity(0, CORES[:-1] or CORES)
        stack.callback(os.sched_setaffinity, 0, CORES)
        broker, folder = stack.enter_context(own_broker())
        link = stack.enter_context(Link(broker.settings, {ANSWERS: 0}))
        link.connect(PATIENCE_SECONDS)
        log = stack.enter_context((folder / "peer.log").open("wb"))
        command = ["taskset", "--cpu-list", str(CORES[-1]), *peer(broker, folder)]
        process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log, env=ENVIRONMENT))
        stack.callback(process.kill)
        rig, deadline = Rig(process, link, folder / "peer.log"), time.monotonic() + 2 * PATIENCE_SECONDS
        while "plant/+/sensors" not in broker.log.read_text():
            if time.monotonic() > deadline or process.poll() is not None:
                raise rig.failure("it did not subscribe")
            time.sleep(0.01)
        yield rig
