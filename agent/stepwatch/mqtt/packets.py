"""The few packets that pass once a connection is open, as bytes. The numbers are those of MQTT 5.0, part 3.

paho spends two system calls, a lock and several objects on each message, which is more than the model costs.
Cutting a whole read into messages here is far cheaper, and lets an oversized message go by unread.
"""

from collections.abc import Container, Iterable, Mapping

from msgspec import Struct
from paho.mqtt.reasoncodes import ReasonCode

PUBLISH, PUBACK, SUBACK, PINGRESP, DISCONNECT = 0x30, 0x40, 0x90, 0xD0, 0xE0
SUBSCRIBE, UNSUBSCRIBE = 0x82, 0xA2
RETAIN, QOS_1, QOS_BITS, DUP = 0x01, 0x02, 0x06, 0x08
FIRST_FAILURE_CODE = 0x80
SUBSCRIPTION_ID = 65535  # one change of subscriptions is under way at a time; publishes use the ids below
UNSUBSCRIPTION_ID = 65534
MAX_PUBLISH_ID = 65533
MAX_HEADER_BYTES = 2 + 65535 + 2  # of a PUBLISH: the topic's length, the topic and the packet id

PING = b"\xc0\x00"
GOODBYE = b"\xe0\x00"


class Message(Struct, gc=False):
    """What arrived on a topic. One past the size limit has no payload, and its size in `oversize`."""

    topic: str
    payload: bytes
    retained: bool = False
    oversize: int = 0
    packet_id: int = 0  # 0 at QoS 0
    dup: bool = False  # the broker may have sent it before


class Packets:
    """Writes packets for one connection, and cuts its incoming bytes into packets."""

    def __init__(self, version_5: bool, max_message_bytes: int) -> None:
        self._no_properties = b"\x00" if version_5 else b""
        self._max_body_bytes = max_message_bytes + len(self._no_properties)
        self._partial = b""
        self._to_skip = 0
        self._last_id = 0

    def new_id(self, taken: Container[int], also_taken: Container[int] = ()) -> int:
        while True:
            self._last_id = self._last_id % MAX_PUBLISH_ID + 1
            if self._last_id not in taken and self._last_id not in also_taken:
                return self._last_id

    def publish(self, topic: str, payload: bytes, retain: bool, packet_id: int = 0) -> bytes:
        """At QoS 1 if it has a packet id, else at QoS 0."""
        if packet_id:
            header = _text(topic) + packet_id.to_bytes(2)
            return _packet(PUBLISH | QOS_1 | retain, header + self._no_properties + payload)
        return _packet(PUBLISH | retain, _text(topic) + self._no_properties + payload)

    def acknowledge(self, packet_ids: Iterable[int]) -> bytes:
        return b"".join([b"\x40\x02" + packet_id.to_bytes(2) for packet_id in packet_ids])

    def subscribe(self, subscriptions: Mapping[str, int]) -> bytes:
        entries = b"".join(_text(topic) + bytes([qos]) for topic, qos in subscriptions.items())
        return _packet(SUBSCRIBE, SUBSCRIPTION_ID.to_bytes(2) + self._no_properties + entries)

    def unsubscribe(self, filters: Iterable[str]) -> bytes:
        entries = b"".join(map(_text, filters))
        return _packet(UNSUBSCRIBE, UNSUBSCRIPTION_ID.to_bytes(2) + self._no_properties + entries)

    def cut(self, data: bytes) -> tuple[list[Message], list[tuple[int, bytes]]]:
        """The messages that `data` completes, and its other packets as (type, body).

        Raises ValueError if the bytes are not MQTT.
        """
        messages: list[Message] = []
        others: list[tuple[int, bytes]] = []
        data = self._partial + data
        at, end = self._to_skip, len(data)
        while at < end:
            try:
                size, start = _length(data, at + 1)
            except IndexError:
                break
            first, stop = data[at], start + size
            if stop > end and end - start < MAX_HEADER_BYTES:
                break
            if first & 0xF0 == PUBLISH:
                message = self._message(data, first, start, stop)
                if message is None:
                    break
                messages.append(message)
            elif stop > end:
                raise ValueError("a control packet is far too long")
            else:
                others.append((first & 0xF0, data[start:stop]))
            at = stop
        self._partial, self._to_skip = data[at:], max(at - end, 0)
        return messages, others

    def _message(self, data: bytes, first: int, start: int, stop: int) -> Message | None:
        """None while a message that will be kept is incomplete."""
        try:
            topic_end = start + 2 + (data[start] << 8 | data[start + 1])
            body = topic_end + 2 if first & QOS_BITS else topic_end
            oversize = stop - body - len(self._no_properties) if stop - body > self._max_body_bytes else 0
            if oversize:
                body = stop
            elif stop > len(data):
                return None
            elif self._no_properties:
                body = sum(_length(data, body)) if data[body] else body + 1
        except IndexError:
            body = stop + 1
        if body > stop:
            raise ValueError("a message is shorter than its header")
        packet_id = data[topic_end] << 8 | data[topic_end + 1] if first & QOS_BITS else 0
        topic = data[start + 2 : topic_end].decode("utf-8", "backslashreplace")
        return Message(topic, data[body:stop], first & RETAIN > 0, oversize, packet_id, first & DUP > 0)


def reason_of(kind: int, code: int) -> str:
    """The standard's words for a reason code in a packet of this type."""
    try:
        return str(ReasonCode(kind >> 4, identifier=code))
    except (KeyError, ValueError):
        return f"reason code {code}"


def _length(data: bytes, at: int) -> tuple[int, int]:
    """A length of seven bits a byte, and where it ends. Raises IndexError if it is cut short."""
    length = 0
    for shift in (0, 7, 14, 21):
        byte = data[at]
        at += 1
        length |= (byte & 127) << shift
        if byte < 128:
            return length, at
    raise ValueError("a length runs past four bytes")


def _packet(first: int, body: bytes) -> bytes:
    length = len(body)
    if 127 < length < 1 << 14:  # as a reading is
        return bytes((first, length & 127 | 128, length >> 7)) + body
    header = [first]
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    header.append(length)
    return bytes(header) + body


def _text(text: str) -> bytes:
    encoded = text.encode()
    return len(encoded).to_bytes(2) + encoded
