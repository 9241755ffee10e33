"""A Sparkplug device that writes any payload a test needs. One test holds its bytes to Eclipse's."""

import struct

from tests.payloads.feeding import UNIX

DOUBLE, TEMPLATE = 10, 19
BAD = 0


def metric(name=None, value=None, *, alias=None, at=None, stored=False, quality=None, members=None):
    """`at` is in seconds after UNIX. A `value` of None is null, unless the metric is a template."""
    fields = [(1, name and name.encode()), (2, alias), (3, _milliseconds(at))]
    fields += [(4, DOUBLE if members is None else TEMPLATE), (5, stored or None)]
    fields += [(7, (value is None and members is None) or None)]
    if quality is not None:
        fields += [(9, _message([(1, b"Quality"), (2, _message([(1, 3), (3, quality)]))]))]
    if members is not None:
        return _message([*fields, (18, _message((2, member) for member in members))])
    return _message([*fields, (13, None if value is None else float(value))])


def payload(at, *metrics, seq=None):
    return _message([(1, _milliseconds(at)), *((2, each) for each in metrics), (3, seq)])


def _milliseconds(at):
    return None if at is None else round((UNIX + at) * 1000)


def _message(fields):
    return b"".join(_field(number, value) for number, value in fields if value is not None)


def _field(number, value):
    if isinstance(value, bytes):
        return _varint(number << 3 | 2) + _varint(len(value)) + value
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    return _varint(number << 3) + _varint(int(value))


def _varint(value):
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)
