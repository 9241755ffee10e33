"""Feeds a Fleet from the broker, and shows it in the terminal and on the page."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from stepwatch.display.prometheus import CONTENT_TYPE
from stepwatch.display.server import Answer, serve
from stepwatch.messages import Event
from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.watch.fleet import MAX_STATUS_BYTES, Fleet
from stepwatch.watch.metrics import fleet_metrics
from stepwatch.watch.page import FILES, View
from stepwatch.watch.terminal import screen

log = logging.getLogger(__name__)

REDRAW_SECONDS = 0.5


class Watcher:
    """The link belongs to `run`. The web server's threads read the fleet too, so it has a lock."""

    def __init__(self, fleet: Fleet, link: Link) -> None:
        self.fleet, self._link = fleet, link
        self.url: str | None = None  # of the page
        self._lock = threading.Lock()

    def run(self, finished: Callable[[], bool] = lambda: False) -> None:
        with screen(f"page: {self.url}" if self.url else str(self._link.broker)) as show:
            while not finished():
                news = self._listen()
                with self._lock:
                    self._link.subscribe(self.fleet.subscriptions(time.time()))
                    show(self.fleet, news, time.time())

    def site(self, path: str, query: dict[str, str]) -> Answer | None:
        if path in FILES:
            return FILES[path]
        with self._lock:
            if path == "/metrics":
                return Answer(fleet_metrics(self.fleet, time.time()), CONTENT_TYPE)
            return (
                Answer(View(self.fleet, query, time.time()).draw(), "text/html") if path == "/view" else None
            )

    def _listen(self) -> list[Event]:
        link, news, deadline = self._link, [], time.monotonic() + REDRAW_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            messages = link.poll(left)
            with self._lock:
                self.fleet.outage = None if link.online else str(link.failure or "reconnecting.")
                news += self.fleet.receive(messages, time.time())
        return news


@contextmanager
def watching(broker: Broker, topics: OutputTopics, http: str | None) -> Iterator[Watcher]:
    """A broker that cannot be reached now is an error. Later outages are shown, and waited out."""
    fleet = Fleet(topics)
    with ExitStack() as stack:
        link = Link(broker, fleet.subscriptions(time.time()), max_message_bytes=MAX_STATUS_BYTES)
        stack.enter_context(link).connect()
        watcher = Watcher(fleet, link)
        if http is not None:
            watcher.url = stack.enter_context(serve(http, watcher.site))
            log.info("The page is at %s", watcher.url)
        yield watcher
