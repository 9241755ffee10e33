"""Tells systemd how the agent is doing. Outside systemd it does nothing."""

import logging
import math
import os
import socket
import time

log = logging.getLogger(__name__)

FEEDS_PER_PERIOD = 4


class Notifier:
    """The `sd_notify` protocol: one datagram for each piece of news."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period = os.environ.get("WATCHDOG_USEC", "")
        watched = period.isdecimal() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_seconds = int(period) / 1e6 / FEEDS_PER_PERIOD if watched else 0.0
        self._next_feed = 0.0 if self._feed_seconds else math.inf
        self._complained = False

    def ready(self) -> None:
        """Started, or done reloading."""
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def alive(self) -> None:
        """Feed the watchdog. Call it from the loop that does the work, so that a hang is noticed."""
        now = time.monotonic()
        if now >= self._next_feed:
            self._next_feed = now + self._feed_seconds
            self._send("WATCHDOG=1")

    def _send(self, news: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(1.0)
                sender.sendto(news.encode(), self._address)
        except OSError as error:
            if not self._complained:
                log.warning("cannot notify systemd: %s", error)
            self._complained = True
