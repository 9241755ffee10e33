"""One open connection: reads and writes in bulk without blocking, and notices when the broker is gone."""

import math
import os
import socket
import ssl
import time
from contextlib import suppress

from stepwatch.mqtt.handshake import AcceptedConnection
from stepwatch.mqtt.packets import GOODBYE, PING, PINGRESP, Message, Packets

READ_BYTES = 256 * 1024  # a turn's worth: bounds the memory and the delay of one batch
MAX_READS, WIDE_ENOUGH = 8, 128  # for a turn of long messages, in reads and in messages
CHUNK_BYTES = 64 * 1024
LONE_BYTES = 1024  # so little is all that there was, and asking again would cost as much as reading it
PING_SPACING_SECONDS = 0.1
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Connection:
    """Takes the socket over from paho after the handshake. An OSError means that it is lost."""

    def __init__(self, accepted: AcceptedConnection, max_message_bytes: int) -> None:
        stream = accepted.client.socket()
        assert stream is not None
        self.accepted, self.terms = accepted, accepted.terms
        self.packets = Packets(accepted.terms.version_5, max_message_bytes)
        self.unsent = bytearray()
        self.opened = time.monotonic()
        self.next_ping = self.opened + accepted.keepalive / 2
        self.pings = self.pongs = 0
        self._unanswered_pings = 0
        self._ping_wanted, self._pinged = False, -math.inf
        self._stream = stream
        self._set_option(socket.TCP_NODELAY)  # or a small write waits up to 40 ms for the last one's ACK

    def fileno(self) -> int:
        return self._stream.fileno()

    @property
    def holds_input(self) -> bool:
        """Whether TLS has decrypted bytes that a selector cannot see."""
        return hasattr(self._stream, "pending") and self._stream.pending() > 0

    @property
    def due(self) -> float:
        """When a ping is to be written."""
        return (
            min(self.next_ping, self._pinged + PING_SPACING_SECONDS) if self._ping_wanted else self.next_ping
        )

    def ask_for_ping(self) -> int:
        """Once `pongs` reaches this number, the broker has read all that is in `unsent` now."""
        self._ping_wanted = True
        return self.pings + 1

    def fetch_held(self) -> None:
        """A broker without TCP_NODELAY holds small writes back for our ACK. Send that at once."""
        if hasattr(socket, "TCP_QUICKACK"):
            self._set_option(socket.TCP_QUICKACK)

    def fits(self, packet: bytes) -> bool:
        """A broker drops the connection over a packet past its limit, and would after each reconnect."""
        return self.terms.max_packet_bytes is None or len(packet) <= self.terms.max_packet_bytes

    def receive(self) -> tuple[list[Message], list[tuple[int, bytes]]]:
        """The messages and other packets that have arrived, up to a bound.

        The model runs across units, so a few long messages make a narrow, slow batch. Reading goes on
        while each further message would widen it.
        """
        messages, others = self.packets.cut(data := self._read())
        for _ in range(MAX_READS - 1):
            topics = len({message.topic for message in messages}) if len(data) >= READ_BYTES else 0
            if not 0 < topics == len(messages) < WIDE_ENOUGH:
                break
            try:
                more = self.packets.cut(data := self._read())
            except OSError:  # the next turn meets it again
                break
            messages += more[0]
            others += more[1]
        if others:
            self.pongs += sum(kind == PINGRESP for kind, _ in others)
        return messages, others

    def _read(self) -> bytes:
        chunks, size = [], 0
        try:
            while size < READ_BYTES:
                chunk = self._stream.recv(CHUNK_BYTES)
                if not chunk:
                    raise ConnectionError("it closed the connection")
                chunks.append(chunk)
                size += len(chunk)
                if size < LONE_BYTES and type(self._stream) is socket.socket:  # TLS gives a record at a time
                    break
        except WOULD_BLOCK:
            pass
        except OSError:
            if not chunks:  # else its last words come first, and the next read fails again
                raise
        if chunks:
            self._unanswered_pings = 0
        return b"".join(chunks)

    def write(self, now: float) -> None:
        """Hand the socket as much of `unsent` as it takes."""
        if self._ping_wanted and now >= self._pinged + PING_SPACING_SECONDS:
            self._ping(now)
        try:
            while self.unsent and (sent := self._stream.send(self.unsent[:CHUNK_BYTES])):
                del self.unsent[:sent]
        except WOULD_BLOCK:
            pass

    def keep_alive(self, now: float) -> None:
        """Ping twice per keepalive. Counting pings, not seconds, forgives a caller that was busy."""
        if now < self.next_ping:
            return
        if self._unanswered_pings >= 2:
            raise TimeoutError(f"it has not answered for {self.accepted.keepalive} s")
        self._ping(now)
        self._unanswered_pings += 1
        self.next_ping = now + self.accepted.keepalive / 2

    def hang_up(self, timeout: float) -> None:
        """Say goodbye and let the broker close first: closing on unread input would reset our last words."""
        deadline = time.monotonic() + timeout
        self.unsent += GOODBYE
        self._ping_wanted = False
        with suppress(OSError):
            while time.monotonic() < deadline:
                self.write(time.monotonic())
                if not self._read():
                    time.sleep(0.002)
        self.close()

    def close(self) -> None:
        self._stream.close()

    def _set_option(self, option: int) -> None:
        """A WebSocket has no `setsockopt`, so it is set through the descriptor."""
        with suppress(OSError):
            if isinstance(self._stream, socket.socket):
                self._stream.setsockopt(socket.IPPROTO_TCP, option, 1)
                return
            with socket.socket(fileno=os.dup(self.fileno())) as tcp:
                tcp.setblocking(False)
                tcp.setsockopt(socket.IPPROTO_TCP, option, 1)

    def _ping(self, now: float) -> None:
        self.unsent += PING
        self.pings += 1
        self._ping_wanted, self._pinged = False, now
