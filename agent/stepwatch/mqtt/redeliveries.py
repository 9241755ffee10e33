"""Tells a message that the broker sends again from news, without relying on packet ids.

Times cannot tell: a redelivered stretch may hold a reset command, a counter that restarts, or no times at
all. Nor can the DUP flag, which is also set on a message that was lost on its way to us. But a broker begins
a connection with all that it holds as unacknowledged. So the repeats are the opening run of the new
connection that equals the closing run of the old one, and a checksum of each message is enough to find it.
AWS IoT mixes its repeats with news, so a later DUP that equals one still unaccounted for is a repeat too.
"""

from collections import Counter
from itertools import accumulate
from zlib import crc32

from stepwatch.mqtt.packets import Message

# A mark is a message's packet id above its checksum.
ID_SHIFT, CHECKSUM_BITS, MARK_BYTES = 32, 0xFFFFFFFF, 6
LAST_PACKET_ID = 65535
KEEPS_IDS, MIXES = 1, 2  # what a broker has been seen to do


class Redeliveries:
    """Remembers each QoS 1 message until the broker is known to have read its acknowledgement."""

    def __init__(self) -> None:
        self.by_id_alone: set[int] = set()  # marks of unknown order, good until the first news
        self._marks: list[int | None] = []  # of this connection; None for one that will not come again
        self._earlier: list[int] = []  # of the connection before, while its repeats may still come
        self._unmatched: Counter[int] = Counter()  # their checksums
        self._opening: list[tuple[int, Message]] = []  # the messages so far that look like them
        self._past_news = False  # whether a message without the DUP flag has come on this connection
        self._habits = 0

    @property
    def expected(self) -> bool:
        return bool(self._earlier)

    @property
    def heard(self) -> bool:
        return bool(self._marks or self._earlier)

    def sift(self, messages: list[Message]) -> list[Message]:
        """Those that are new, in their order. One that may be a repeat is held until that is clear."""
        news: list[Message] = []
        for message in messages:
            if not message.packet_id:
                news.append(message)
            elif message.retained:  # each subscription brings it anew, whatever was acknowledged
                self._marks.append(None)
                news.append(message)
            else:
                mark = message.packet_id << ID_SHIFT | crc32(message.payload, crc32(message.topic.encode()))
                if message.dup or self._earlier or self.by_id_alone:
                    news += self._examine(mark, message)
                else:
                    self._marks.append(mark)
                    news.append(message)
        return news

    def conclude(self) -> list[Message]:
        """No more repeats will come. Gives the messages that only looked like one."""
        opening, known = self._opening, set(self._earlier)
        repeats = len(opening) if self._habits & MIXES else self._overlap([mark for mark, _ in opening])
        self._earlier, self._opening = [], []
        return [message for mark, message in opening[repeats:] if repeats or mark not in known]

    def confirm(self, count: int) -> None:
        """The broker has read the acknowledgements of the next `count` messages of this connection."""
        del self._marks[:count]

    def recall(self) -> None:
        """The connection is lost."""
        self._expect(self._unconfirmed())

    def save(self) -> bytes:
        return bytes([self._habits]) + b"".join([mark.to_bytes(MARK_BYTES) for mark in self._unconfirmed()])

    def restore(self, data: bytes) -> None:
        self._habits = int.from_bytes(data[:1])
        self._expect([int.from_bytes(data[at : at + MARK_BYTES]) for at in range(1, len(data), MARK_BYTES)])

    def _unconfirmed(self) -> list[int]:
        return self._earlier or [mark for mark in self._marks if mark]

    def _expect(self, marks: list[int]) -> None:
        self._earlier, self._unmatched = marks, Counter(mark & CHECKSUM_BITS for mark in marks)
        self._marks, self._opening, self._past_news = [], [], False

    def _examine(self, mark: int, message: Message) -> list[Message]:
        if message.dup and mark in self._marks:  # some brokers repeat on a standing connection too
            self._marks.append(None)
            return []
        self._marks.append(mark)
        if not message.dup:
            self.by_id_alone.clear()
            self._past_news = True
        elif mark in self.by_id_alone:
            return []
        elif self._earlier and self._unmatched[mark & CHECKSUM_BITS]:
            self._unmatched[mark & CHECKSUM_BITS] -= 1
            self._opening.append((mark, message))
            return self.conclude() if len(self._opening) == len(self._earlier) else []
        elif self._past_news and self._unmatched[mark & CHECKSUM_BITS]:
            self._unmatched[mark & CHECKSUM_BITS] -= 1
            self._habits |= MIXES
            return []
        return [*self.conclude(), message] if self._earlier else [message]

    def _overlap(self, opening: list[int]) -> int:
        """How many of the opening messages are the closing ones of the connection before, in any order.

        Where equal messages allow several answers, the packet ids choose, if they fit one.
        """
        if not opening:
            return 0
        closing = self._earlier[::-1]
        if same_ids := _longest_equal_run(opening, closing):
            self._habits |= KEEPS_IDS * (opening[0] >> ID_SHIFT > 1)  # a broker that counts anew starts at 1
            return same_ids
        next_id = (closing[0] >> ID_SHIFT) % LAST_PACKET_ID + 1
        if self._habits & KEEPS_IDS and opening[0] >> ID_SHIFT == next_id:
            return 0
        return _longest_equal_run(*([mark & CHECKSUM_BITS for mark in run] for run in (opening, closing)))


def _longest_equal_run(first: list[int], second: list[int]) -> int:
    """The greatest length at which both lists begin with the same items. Equal sums stand for that."""
    sums = zip(accumulate(first), accumulate(second), strict=False)
    return max((length for length, (one, other) in enumerate(sums, 1) if one == other), default=0)
