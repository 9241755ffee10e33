"""What the agent must remember of its session at the broker: the subscriptions, and the messages it has had.

A broker sends a message again if it never saw our acknowledgement. Times cannot tell that from news: a
redelivered stretch may hold a reset command, a counter that restarts, or no times at all. But a message is
repeated under the same packet id, which is given to no other until it is acknowledged. So a checksum of the
last message under each id, stored with that message's effect, is enough.
"""

from collections.abc import Iterator
from zlib import crc32

import msgspec

from stepwatch.mqtt.packets import Message
from stepwatch.service.store import Record

PACKET_IDS = 1 << 16
CHECKSUM_BYTES = 4
PAGE_BYTES = 1024  # ids mostly count up, so a commit writes one page or two
FILTERS = "filters"  # the name of that record; the others are named by their page


class Session:
    """`filters` are all that the broker may hold for us, so that those of earlier settings can be dropped."""

    def __init__(self) -> None:
        self.filters: frozenset[str] = frozenset()
        self._stored_filters = self.filters
        self._checksums = bytearray(PACKET_IDS * CHECKSUM_BYTES)
        self._changed_pages: set[int] = set()

    def is_new(self, message: Message) -> bool:
        """Note a QoS 1 message, and say whether this is its first delivery."""
        checksum = crc32(message.payload, crc32(message.topic.encode(errors="replace")))
        receipt = checksum.to_bytes(CHECKSUM_BYTES)
        start = message.packet_id * CHECKSUM_BYTES
        if message.dup and self._checksums[start : start + CHECKSUM_BYTES] == receipt:
            return False
        self._checksums[start : start + CHECKSUM_BYTES] = receipt
        self._changed_pages.add(start // PAGE_BYTES)
        return True

    def records(self, everything: bool) -> Iterator[Record]:
        if everything or self.filters != self._stored_filters:
            yield "session", FILTERS, msgspec.json.encode(sorted(self.filters))
        for page in range(len(self._checksums) // PAGE_BYTES) if everything else self._changed_pages:
            data = bytes(self._checksums[page * PAGE_BYTES : (page + 1) * PAGE_BYTES])
            if data != bytes(PAGE_BYTES):
                yield "session", str(page), data

    def mark_stored(self) -> None:
        self._stored_filters = self.filters
        self._changed_pages.clear()

    def restore(self, name: str, data: bytes) -> None:
        if name == FILTERS:
            self.filters |= msgspec.json.decode(data, type=frozenset[str])
        else:
            start = int(name) * PAGE_BYTES
            self._checksums[start : start + PAGE_BYTES] = data
