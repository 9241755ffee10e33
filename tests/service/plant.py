"""Messages as a plant would send them, and agents to send them to: in this process or in their own."""

import json
import signal
import subprocess
import sys
from collections import namedtuple

import pytest
import yaml

from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.link import Link, Message
from stepwatch.payloads import Input
from stepwatch.service.agent import Agent
from stepwatch.service.loop import load_models
from stepwatch.service.timing import Instant
from stepwatch.settings.schema import ModelSettings, Settings
from tests.brokers import PATIENCE_SECONDS, wait_until
from tests.needs import ROOT
from tests.service.power import Disk

PATTERN = "plant/{unit}/sensors"
EVENTS, HEALTH, PROGRESS = (f"stepwatch/units/+/{leaf}" for leaf in ("event", "health", "progress"))
STATUS = "stepwatch/agents/+/status"

Outcome = namedtuple("Outcome", "events progress")


def samples(recording, run=0, unit=None, pattern=PATTERN):
    """One run as flat JSON messages."""
    run = recording.runs[run]
    topic = pattern.format(unit=unit or run.unit)
    return [
        Message(topic, json.dumps({"time": time, **dict(zip(recording.channels, row, strict=True))}).encode())
        for time, row in zip(run.times.tolist(), run.values.tolist(), strict=True)
    ]


def untimed(messages):
    without = (
        {name: it for name, it in json.loads(each.payload).items() if name != "time"} for each in messages
    )
    return [Message(each.topic, json.dumps(it).encode()) for each, it in zip(messages, without, strict=True)]


def reset(unit, **details):
    return Message(f"stepwatch/units/{unit}/command", b'{"action": "reset"}', **details)


def interleave(streams, random):
    """Shuffles streams together, each in its own order."""
    turns = [iter(stream) for stream in streams]
    order = [turn for turn, stream in zip(turns, streams, strict=True) for _ in stream]
    random.shuffle(order)
    return [next(turn) for turn in order]


def about(messages, tolerance=1e-4):
    """Equal to these messages, with their estimates held to `tolerance`."""
    return [
        {key: pytest.approx(it, abs=tolerance) if type(it) is float else it for key, it in message.items()}
        for message in messages
    ]


def undisturbed(folder, messages, pattern=PATTERN, **settings):
    """The events and readings that these messages must give."""
    bench = Bench(model(folder, pattern), commands=True, **settings).send(messages)
    return Outcome(about(bench.events), about(bench.progress))


def model(folder, pattern=PATTERN, **settings):
    return ModelSettings(folder, (Input(topic=pattern),), **settings)


class Bench:
    """An agent with a clock that the test moves, and a broker that takes everything at once."""

    def __init__(self, *models, records=(), **settings):
        self.now = Instant(1.7e9, 0.0)
        settings = Settings(Broker("mqtt://127.0.0.1"), models, id="bench", **settings)
        self.agent = Agent(settings, load_models(settings), self.now)
        assert self.agent.restore(records, self.now)
        self.agent.connected(self.now)
        self.progress, self.events, self.health = [], [], []
        self.topics = set()

    @property
    def status(self):
        return self.agent.status("online", (), self.now)

    @property
    def records(self):
        return list(self.agent.records(everything=True))

    def send(self, messages):
        self.agent.receive(messages, self.now)
        return self.wait(0)

    def wait(self, seconds):
        agent = self.agent
        self.now = Instant(self.now.unix + seconds, self.now.steady + seconds)
        agent.tick(self.now)
        self.topics.update(topic for topic, _ in agent.progress)
        self.progress += [json.loads(payload) for _, payload in agent.progress]
        agent.progress.clear()
        for number, _, payload in agent.outbox.take():
            self.events.append(json.loads(payload))
            agent.outbox.settle(number, None)
        for topic, payload in agent.take_health(sys.maxsize, self.now):
            self.health.append(json.loads(payload) if payload else topic)
        agent.mark_stored()
        return self

    def swap(self, *models):
        self.agent.swap(load_models(Settings(Broker("mqtt://127.0.0.1"), models)), self.now)
        return self.wait(0)

    def alarms(self, name):
        return [(event["unit"], event["type"]) for event in self.events if event.get("name") == name]


def send(broker, messages, qos=1):
    """Returns once the broker has them all."""
    with Link(broker.settings, max_queued=len(messages)) as link:
        link.connect(PATIENCE_SECONDS)
        for message in messages:
            while not link.publish(message.topic, message.payload, qos):
                link.poll(0.01)
        if not qos:  # nothing confirms these, except the answer to a request that follows them
            link.subscribe({"nothing": 0})
            link.flush()
            wait_until(lambda: link.poll(0.01) or not link._subscriptions.awaited)
        assert link.drain(PATIENCE_SECONDS)


class Process:
    """`stepwatch run --config`, with its settings, state and log in one folder."""

    def __init__(self, folder, broker, model_folder, id="one", disk=False, **settings):
        folder.mkdir(exist_ok=True)
        self.config, self.log_file, self.id = folder / "agent.yaml", folder / "log", id
        self.state = folder / "state"
        self.disk = Disk(self.state) if disk else None  # whose power can be cut
        self.settings = {
            "broker": broker.url,
            "models": [{"folder": str(model_folder), "inputs": PATTERN}],
            "id": id,
            "health_seconds": 0.2,
            **settings,
        }
        self.start()

    @property
    def log(self):
        return self.log_file.read_text()

    def start(self):
        self.config.write_text(yaml.safe_dump(self.settings))
        module = ["tests.service.power", self.state] if self.disk else ["stepwatch"]
        command = [sys.executable, "-m", *module, "run", "--config", self.config]
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, cwd=ROOT)

    def logged(self, text, times=1):
        wait_until(lambda: self.log.count(text) >= times or self.process.poll() is not None)
        assert self.log.count(text) >= times, self.log
        return self

    def online(self, times=1):
        return self.logged("is online", times)

    def reload(self):
        self.config.write_text(yaml.safe_dump(self.settings))
        self.process.send_signal(signal.SIGHUP)

    def end(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_SECONDS)
