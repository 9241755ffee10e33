"""Recognises a message that the broker sends again because it never saw our acknowledgement.

Times cannot tell: a redelivered stretch may hold a reset command, a counter that restarts, or no times at
all. But a broker repeats a message under the same packet id, and gives that id to no other until it is
acknowledged. So a checksum of the last message under each id, stored with that message's effect, is enough.
"""

from collections.abc import Iterator
from zlib import crc32

from stepwatch.agent.store import Record
from stepwatch.mqtt.packets import Message

PACKET_IDS = 1 << 16
CHECKSUM_BYTES = 4
PAGE_BYTES = 1024  # ids mostly count up, so a commit writes one page or two


class Receipts:
    """A checksum for each packet id."""

    def __init__(self) -> None:
        self.changed: set[int] = set()
        self._checksums = bytearray(PACKET_IDS * CHECKSUM_BYTES)

    def is_new(self, message: Message) -> bool:
        """Note a QoS 1 message, and say whether this is its first delivery."""
        checksum = crc32(message.payload, crc32(message.topic.encode(errors="replace")))
        receipt = checksum.to_bytes(CHECKSUM_BYTES)
        start = message.packet_id * CHECKSUM_BYTES
        if message.dup and self._checksums[start : start + CHECKSUM_BYTES] == receipt:
            return False
        self._checksums[start : start + CHECKSUM_BYTES] = receipt
        self.changed.add(start // PAGE_BYTES)
        return True

    def records(self, everything: bool) -> Iterator[Record]:
        for page in range(len(self._checksums) // PAGE_BYTES) if everything else self.changed:
            data = bytes(self._checksums[page * PAGE_BYTES : (page + 1) * PAGE_BYTES])
            if data != bytes(PAGE_BYTES):
                yield "receipts", str(page), data

    def restore(self, page: int, data: bytes) -> None:
        self._checksums[page * PAGE_BYTES : (page + 1) * PAGE_BYTES] = data
