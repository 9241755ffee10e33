"""What the agent must remember of its session at the broker: the subscriptions, and what may come again."""

from collections.abc import Iterator

import msgspec

from stepwatch.mqtt.redeliveries import ID_SHIFT, Redeliveries
from stepwatch.service.store import Record

FILTERS, UNCONFIRMED = "filters", "unconfirmed"  # the names of the records
# Format 1 has numbered pages instead of `UNCONFIRMED`, with the last checksum under each packet id.
IDS_ON_A_PAGE, CHECKSUM_BYTES = 256, 4


class Session:
    """`filters` are all that the broker may hold for us, so that those of earlier settings can be dropped."""

    def __init__(self) -> None:
        self.filters: frozenset[str] = frozenset()
        self.redeliveries = Redeliveries()
        self.begun = False  # whether the broker has ever had it
        self._pages: dict[str, bytes] = {}
        self._stored: dict[str, bytes] = {}

    def records(self, everything: bool) -> Iterator[Record]:
        current = self._current()
        for name, data in current.items():
            if everything or data != self._stored.get(name):
                yield "session", name, data
        if not everything:
            yield from (("session", name, None) for name in self._stored.keys() - current.keys())

    def mark_stored(self) -> None:
        self._stored = self._current()

    def restore(self, name: str, data: bytes) -> None:
        self._stored[name] = data
        if name == FILTERS:
            self.filters |= msgspec.json.decode(data, type=frozenset[str])
            return
        self.begun = True
        if name == UNCONFIRMED:
            self.redeliveries.restore(data)
            return
        self._pages[name] = data
        for packet_id, at in enumerate(range(0, len(data), CHECKSUM_BYTES), int(name) * IDS_ON_A_PAGE):
            if checksum := int.from_bytes(data[at : at + CHECKSUM_BYTES]):
                self.redeliveries.by_id_alone.add(packet_id << ID_SHIFT | checksum)

    def _current(self) -> dict[str, bytes]:
        current = {FILTERS: msgspec.json.encode(sorted(self.filters))}
        if self.begun or self.redeliveries.heard:  # a backlog arrives before the link is online
            current[UNCONFIRMED] = self.redeliveries.save()
        return current | self._pages if self.redeliveries.by_id_alone else current
