"""Feeds a Fleet from the broker, and shows it in the terminal and on the page."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from stepwatch.messages import Event
from stepwatch.mqtt.broker import Broker
from stepwatch.mqtt.link import Link
from stepwatch.mqtt.topics import OutputTopics
from stepwatch.serving import Answer, serve
from stepwatch.watch.fleet import MAX_STATUS_BYTES, Fleet
from stepwatch.watch.page import FILES, View
from stepwatch.watch.terminal import screen

log = logging.getLogger(__name__)

REDRAW_SECONDS = 0.5


class Watcher:
    """The link belongs to `run`. The web server's threads read the fleet too, so it has a lock."""

    def __init__(self, broker: Broker, topics: OutputTopics) -> None:
        self.fleet = Fleet(topics)
        self._broker = broker
        self._lock = threading.Lock()

    def run(self, http: str | None, finished: Callable[[], bool] = lambda: False) -> None:
        """A broker that cannot be reached at first is an error. Later outages are shown, and waited out."""
        with ExitStack() as stack:
            wanted = self.fleet.subscriptions(time.time())
            link = stack.enter_context(Link(self._broker, wanted, max_message_bytes=MAX_STATUS_BYTES))
            link.connect()
            url = None if http is None else stack.enter_context(serve(http, self._site))
            if url:
                log.info("The page is at %s", url)
            show = stack.enter_context(screen(f"page: {url}" if url else str(self._broker)))
            while not finished():
                news = self._listen(link)
                with self._lock:
                    link.subscribe(self.fleet.subscriptions(time.time()))
                    show(self.fleet, news, time.time())

    def _listen(self, link: Link) -> list[Event]:
        news, deadline = [], time.monotonic() + REDRAW_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            messages = link.poll(left)
            with self._lock:
                self.fleet.outage = None if link.online else str(link.failure or "reconnecting.")
                news += self.fleet.receive(messages, time.time())
        return news

    def _site(self, path: str, query: dict[str, str]) -> Answer | None:
        if path != "/view":
            return FILES.get(path)
        with self._lock:
            return Answer(View(self.fleet, query, time.time()).draw(), "text/html")
