"""The broker, the agent and the plant, each on a thread of this process, so that none can outlive it."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import amqtt.broker
import msgspec

from stepwatch.display.server import LOOPBACK
from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.link import Link
from stepwatch.payloads.settings import Input
from stepwatch.service.loop import Loop, load_models
from stepwatch.settings.schema import ModelSettings, Settings
from stepwatch_training.demo.plant import Sample

HEALTH_SECONDS = 2.0

Ended = Callable[[], bool]


@contextmanager
def embedded_broker() -> Iterator[Broker]:
    """amqtt on a free loopback port."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        address = f"{LOOPBACK}:{probe.getsockname()[1]}"
    listeners = {"default": {"type": "tcp", "bind": address}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listening = threading.Event()
    for name in ("amqtt", "asyncio"):  # each client tries MQTT 5 first, which amqtt refuses with a traceback
        logging.getLogger(name).setLevel(logging.CRITICAL)

    async def serve(stop: threading.Event) -> None:
        server = amqtt.broker.Broker({"listeners": listeners, "plugins": plugins})
        await server.start()
        listening.set()
        await asyncio.to_thread(stop.wait)
        await server.shutdown()

    with _thread(lambda stop: asyncio.run(serve(stop))) as ended:
        _wait(listening.is_set, ended)
        yield Broker(f"mqtt://{address}")


@contextmanager
def agent(broker: Broker, folders: Mapping[str, Path]) -> Iterator[Ended]:
    """The loop of `stepwatch run` with a model for each topic, subscribed by the time that this yields."""
    models = tuple(ModelSettings(folder, (Input(topic=topic),)) for topic, folder in folders.items())
    settings = Settings(broker, models, id="demo", health_seconds=HEALTH_SECONDS)
    loop = Loop(settings, load_models(settings), None)

    def work(stop: threading.Event) -> None:
        while not stop.is_set():
            loop.turn()
        loop.stop()

    with _thread(work) as ended:
        _wait(lambda: loop.link.online, ended)
        yield ended


@contextmanager
def gateway(broker: Broker, samples: Iterable[Sample]) -> Iterator[Ended]:
    """Publishes each sample when it is due."""

    def work(stop: threading.Event) -> None:
        with Link(broker) as link:
            link.connect()
            start = time.monotonic()
            for due_seconds, topic, fields in samples:
                if stop.wait(start + due_seconds - time.monotonic()):
                    return
                link.publish(topic, msgspec.json.encode(fields))
                link.poll(0)

    with _thread(work) as ended:
        yield ended


@contextmanager
def _thread(work: Callable[[threading.Event], None]) -> Iterator[Ended]:
    """Run `work` until its event is set. What it raised is raised again when the block is left."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work, stop)
        try:
            yield result.done
        finally:
            stop.set()
            result.result()


def _wait(ready: Callable[[], bool], ended: Ended) -> None:
    while not (ready() or ended()):
        time.sleep(0.01)
