"""The little of protobuf's wire format that a Sparkplug B payload needs."""

import struct
from collections.abc import Iterator
from itertools import count

from msgspec import Struct

from stepwatch.payloads.fields import check_name
from stepwatch.payloads.limits import MAX_DEPTH, MAX_METRICS
from stepwatch.payloads.rejects import UnusableError

VARINT, FIXED64, BYTES, FIXED32 = 0, 1, 2, 5
SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by Sparkplug's data type
BOOLEAN_TYPE = 11
GOOD_QUALITY = 192


class Metric(Struct):
    name: str | None = None
    alias: int | None = None
    time: float | None = None
    datatype: int | None = None
    historical: bool = False
    usable: bool = True  # neither null nor of bad quality
    value: int | float | str | None = None  # an integer is still unsigned here
    members: list["Metric"] = []  # of a template


class Payload(Struct):
    time: float | None = None
    seq: int | None = None
    metrics: list[Metric] = []


def read_payload(data: bytes) -> Payload:
    payload, tally = Payload(), count(1)
    for number, value in _fields(data):
        match number, value:
            case 1, int(milliseconds):
                payload.time = milliseconds / 1000
            case 2, bytes(metric):
                payload.metrics.append(_metric(metric, 0, tally))
            case 3, int(seq):
                payload.seq = seq
            case 4, b"SPBV1.0_COMPRESSED":
                raise UnusableError(
                    "malformed", "the payload is compressed. Turn compression off at the edge node."
                )
    return payload


def signed(value: int | float | str | None, datatype: int | None) -> int | float | str | None:
    """Signed integers travel in unsigned fields, which encoders fill to 32 or to 64 bits."""
    if not isinstance(value, int) or datatype not in SIGNED_BITS:
        return value
    half = 1 << SIGNED_BITS[datatype] - 1
    return (value + half) % (2 * half) - half


def rebirth_payload(now: float) -> bytes:
    name = b"Node Control/Rebirth"
    metric = bytes([1 << 3 | BYTES, len(name), *name, 4 << 3, BOOLEAN_TYPE, 14 << 3, True])
    return bytes([1 << 3, *_varint_bytes(round(now * 1000)), 2 << 3 | BYTES, len(metric), *metric])


def _metric(data: bytes, depth: int, tally: Iterator[int]) -> Metric:
    if next(tally) > MAX_METRICS:
        raise UnusableError(
            "too_large", f"there are more than {MAX_METRICS:,} metrics. Send fewer at a time."
        )
    if depth > MAX_DEPTH:
        raise UnusableError("too_large", f"templates are nested more than {MAX_DEPTH} deep. Flatten them.")
    metric = Metric()
    for number, value in _fields(data):
        match number, value:
            case 1, bytes(name):
                metric.name = name.decode(errors="replace") or None
                check_name(metric.name or "")
            case 2 | 4, int(code):
                setattr(metric, "alias" if number == 2 else "datatype", code)
            case 3, int(milliseconds):
                metric.time = milliseconds / 1000
            case 5, int(historical):
                metric.historical = bool(historical)
            case 7, int(null):
                metric.usable &= not null
            case 9, bytes(properties):
                metric.usable &= _is_good(properties)
            case 10 | 11 | 12 | 13 | 14 | 15, _:
                metric.value = value[:64].decode(errors="replace") if isinstance(value, bytes) else value
            case 18, bytes(template):
                metric.members = _members(template, depth + 1, tally)
    metric.value = metric.value if metric.usable else None
    return metric


def _members(template: bytes, depth: int, tally: Iterator[int]) -> list[Metric]:
    """A template's definition looks like an instance, but its values are only defaults."""
    if (5, True) in _fields(template):
        return []
    members = (value for number, value in _fields(template) if number == 2 and isinstance(value, bytes))
    return [_metric(member, depth, tally) for member in members]


def _is_good(properties: bytes) -> bool:
    """A metric's `Quality` property, where it has one. The keys and the values come as two lists."""
    keys = (value for number, value in _fields(properties) if number == 1)
    values = (value for number, value in _fields(properties) if number == 2)
    return all(
        dict(_fields(value)).get(3, GOOD_QUALITY) == GOOD_QUALITY
        for key, value in zip(keys, values, strict=False)
        if key == b"Quality" and isinstance(value, bytes)
    )


def _fields(data: bytes) -> Iterator[tuple[int, int | float | bytes]]:
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        kind = key & 7
        if kind == VARINT:
            value, at = _varint(data, at)
            yield key >> 3, value
            continue
        size, at = _varint(data, at) if kind == BYTES else ({FIXED32: 4, FIXED64: 8}.get(kind, -1), at)
        if not 0 <= size <= len(data) - at:
            raise _malformed()
        chunk, at = data[at : at + size], at + size
        yield key >> 3, chunk if kind == BYTES else struct.unpack("<f" if kind == FIXED32 else "<d", chunk)[0]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value & (1 << 64) - 1, at + place + 1
    raise _malformed()


def _varint_bytes(value: int) -> Iterator[int]:
    while value >= 0x80:
        yield value & 0x7F | 0x80
        value >>= 7
    yield value


def _malformed() -> UnusableError:
    return UnusableError(
        "malformed", "the payload is not Sparkplug B's protobuf. Check the edge node's encoding."
    )
