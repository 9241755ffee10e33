"""Real brokers on free loopback ports, and stock clients to talk to them."""

import atexit
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import namedtuple
from contextlib import ExitStack, suppress

import pytest
from paho.mqtt.client import Client, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from stepwatch.mqtt.broker import Broker
from tests.needs import program

HOST = "127.0.0.1"
PATIENCE_SECONDS = 60
STARTING_SECONDS = 300  # RabbitMQ on a busy machine

AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

async def serve():
    listeners = {"default": {"type": "tcp", "bind": sys.argv[1]}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""

Heard = namedtuple("Heard", "topic payload retained")


def wait_until(condition, seconds=PATIENCE_SECONDS):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.01)
    return value


def free_port():
    """A port on which nothing listens, and which the system gives to nobody else while the tests run.

    It stays bound, so that neither another worker's server nor an outgoing connection takes it before a
    broker starts or while one is stopped. Linux lets a server with SO_REUSEADDR listen there all the same.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    port = holder.getsockname()[1]
    if sys.platform == "linux":
        atexit.register(holder.close)
    else:
        holder.close()
    return port


class Endpoint:
    """A port that speaks MQTT."""

    def __init__(self, port):
        self.port = port
        self.url = f"mqtt://{HOST}:{port}"
        self.settings = Broker(self.url)


class Listener:
    """Collects messages with stock paho. Its session is persistent, so it misses nothing over a restart."""

    def __init__(self, port, topic_filter):
        self.messages = []
        subscribed = threading.Event()
        self.client = Client(
            CallbackAPIVersion.VERSION2, f"listener{os.urandom(6).hex()}", clean_session=False
        )
        self.client.reconnect_delay_set(0.05, 0.2)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_connect = lambda client, _, flags, *__: (
            flags.session_present or client.subscribe(topic_filter, qos=1)
        )
        self.client.on_message = lambda _, __, message: self.messages.append(
            Heard(message.topic, bytes(message.payload), bool(message.retain))
        )
        self.client.connect(HOST, port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE_SECONDS)

    def json(self, topic_filter="#"):
        heard = [message for message in self.messages[:] if topic_matches_sub(topic_filter, message.topic)]
        return [json.loads(message.payload) for message in heard if message.payload]

    def wait(self, count, topic_filter="#"):
        """The decoded messages, once there are at least `count`."""
        wait_until(lambda: len(self.messages) >= count and len(self.json(topic_filter)) >= count)
        return self.json(topic_filter)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Cable(Endpoint):
    """Forwards to a port until it is cut."""

    def __init__(self, target_port):
        self._server = socket.create_server((HOST, 0))
        super().__init__(self._server.getsockname()[1])
        self._target_port, self._ends, self._whole = target_port, [], True
        self.silent = False  # swallow everything and close nothing, as a dead router does
        self.one_way = False  # swallow only what goes to the broker
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._whole = False
        while self._ends:
            with suppress(OSError), self._ends.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self._whole, self.silent, self.one_way = True, False, False

    def close(self):
        self.cut()
        with suppress(OSError), self._server:
            self._server.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                self._join(self._server.accept()[0])

    def _join(self, near):
        try:
            far = socket.create_connection((HOST, self._target_port))
        except OSError:
            near.close()
            return
        self._ends += [near, far]
        for source, sink in ((near, far), (far, near)):
            threading.Thread(target=self._pump, args=(source, sink, source is near), daemon=True).start()

    def _pump(self, source, sink, to_broker):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while (data := source.recv(65536)) and self._whole:
                if not (self.silent or (self.one_way and to_broker)):
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


class Server(Endpoint):
    """A broker process that a test can stop and start."""

    def __init__(self, ports, command, log, environment=None):
        super().__init__(ports[0])
        self.log, self._ports, self._environment = log, ports, environment
        self._command, self._sender, self._attached = command, None, ExitStack()
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._environment)
        try:
            wait_until(lambda: all(map(self._listening, self._ports)), STARTING_SECONDS)
        except BaseException:
            self.process.kill()
            raise

    def stop(self):
        self._dismiss_sender()
        self.process.terminate()
        self.process.wait(PATIENCE_SECONDS)

    def restart(self):
        self.stop()
        self.start()

    def publish(self, topic, payload, qos=1, retain=False):
        """Returns once the message is written, and at QoS 1 once the broker has it."""
        if self._sender is None:
            self._sender = Client(CallbackAPIVersion.VERSION2, f"sender{os.urandom(6).hex()}")
            self._sender.connect(HOST, self.port)
            self._sender.loop_start()
            wait_until(self._sender.is_connected)
        payload = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self._sender.publish(topic, payload, qos, retain).wait_for_publish(PATIENCE_SECONDS)

    def listen(self, topic_filter="#"):
        listener = Listener(self.port, topic_filter)
        self._attached.callback(listener.close)
        return listener

    def cable(self):
        cable = Cable(self.port)
        self._attached.callback(cable.close)
        return cable

    def close(self):
        self._attached.close()
        self.stop()

    def _dismiss_sender(self):
        if self._sender:
            self._sender.disconnect()
            self._sender.loop_stop()
            self._sender = None

    def _listening(self, port):
        assert self.process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0


def start_mosquitto(folder, *lines):
    """`lines` follow an open listener and so override it; they may add listeners and bridges."""
    port = free_port()
    defaults = [
        f"user {getpass.getuser()}",
        "persistence true",
        f"persistence_location {folder}/",
        "set_tcp_nodelay true",
        f"listener {port} {HOST}",
        "allow_anonymous true",
    ]
    config = folder / "mosquitto.conf"
    config.write_text("\n".join([*defaults, *lines, ""]))
    others = [int(line.split()[1]) for line in lines if line.startswith("listener ")]
    return Server([port, *others], [program("mosquitto"), "-c", config], folder / "log")


def start_amqtt(folder):
    port = free_port()
    return Server([port], [sys.executable, "-c", AMQTT, f"{HOST}:{port}"], folder / "log")


@pytest.fixture
def mosquitto(tmp_path_factory):
    """Starts a Mosquitto with extra lines of configuration, as often as it is called."""
    with ExitStack() as started:

        def start(*lines):
            server = start_mosquitto(tmp_path_factory.mktemp("mosquitto"), *lines)
            started.callback(server.close)
            return server

        yield start


@pytest.fixture
def broker(tmp_path_factory):
    """Mosquitto, or amqtt where it is not installed."""
    installed = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
    server = (start_mosquitto if installed else start_amqtt)(tmp_path_factory.mktemp("broker"))
    yield server
    server.close()
