"""The quick way through flat JSON.

A device sends the same keys every time. Once the general decoder has read them, msgspec is given a type with
exactly those keys, and a message that differs in any way goes back to the general decoder.
"""

import struct
from functools import partial
from math import isnan
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import astuple

from stepwatch.payloads.documents import SAMPLE_KEYS, is_flat
from stepwatch.payloads.field_mapping import Channels, Sample, unit_name
from stepwatch.payloads.limits import MAX_SAMPLES
from stepwatch.payloads.plan import Plan
from stepwatch.payloads.rejects import UnusableError
from stepwatch.payloads.settings import Input
from stepwatch.values.timestamps import LAST_UNIX_SECONDS, SEEN_COUNT

MAX_SHAPES = 32

_Scalar = float | str | bool | None


class Keys(NamedTuple):
    """Those of a sample, and of the envelope if the samples are listed in one."""

    sample: frozenset[str]
    list_key: str | None = None
    envelope: frozenset[str] = frozenset()


def _struct(types: dict[str, Any]) -> Any:
    """A type with exactly these keys, as the attributes field0, field1 and so on."""
    names = {f"field{place}": key for place, key in enumerate(types)}
    fields = [(name, types[key]) for name, key in names.items()]
    return msgspec.defstruct("Fields", fields, rename=names, forbid_unknown_fields=True, gc=False)


class Shape:
    """Reads an object with one set of keys, or an array of them, bare or in an envelope."""

    def __init__(self, keys: Keys, plan: Plan, channels: Channels, settings: Input) -> None:
        types: dict[str, Any] = dict.fromkeys(plan.channels.values(), float)
        types |= dict.fromkeys(plan.times[0].paths if plan.times else (), float | str)
        types |= dict.fromkeys(filter(None, [plan.unit]), int | str)
        types |= {key: _Scalar for key in sorted(keys.sample) if key not in types}
        sample: Any = _struct(types)
        if keys.list_key is None:
            self._decode = msgspec.json.Decoder(sample | list[sample]).decode
        else:
            envelope = _struct({keys.list_key: list[sample]} | dict.fromkeys(keys.envelope, _Scalar))
            decode = msgspec.json.Decoder(envelope).decode
            self._decode = lambda payload: decode(payload).field0
        self._width = len(plan.channels)
        self._pack = struct.Struct(f"<{self._width}f").pack
        self._timed = bool(plan.times) and not settings.ignore_time
        _, unit, sure = plan.times[0] if plan.times else (None, None, True)
        self._read_time = partial(channels.reader.times.read, unit=unit, sure=sure)
        plain = sure and not (unit or settings.time_unit) and SEEN_COUNT in channels.reader.seen
        self._plain_below = LAST_UNIX_SECONDS if plain else 0  # times that are taken as they are
        self._unit_place = list(types).index(plan.unit) if plan.unit else None
        scaling = [channels.reader.scaling.get(name) for name in plan.channels]
        self._scaling = [(place, *pair) for place, pair in enumerate(scaling) if pair]

    def read(self, payload: bytes) -> list[Sample] | None:
        """None unless the general decoder would give the very same samples, with nothing to report."""
        try:
            decoded = self._decode(payload)
            if type(decoded) is not list:
                return [self._sample(decoded)]
            return list(map(self._sample, decoded)) if 0 < len(decoded) <= MAX_SAMPLES else None
        except (msgspec.DecodeError, UnicodeError, OverflowError, UnusableError):
            return None

    def _sample(self, decoded: msgspec.Struct) -> Sample:
        fields = astuple(decoded)
        values: Any = fields[: self._width]
        if self._scaling:
            values = list(values)
            for place, scale, offset in self._scaling:
                values[place] = value = values[place] * scale + offset
                if value - value:  # infinity, which `pack` would let through
                    raise OverflowError
        time = fields[self._width] if self._timed else None
        plain = time is None or (type(time) is float and 0 <= time < self._plain_below)
        if not plain and isnan(time := self._read_time(time)):
            raise UnusableError("bad_time", "")
        unit = None if self._unit_place is None else unit_name(fields[self._unit_place])
        return unit, time, self._pack(*values)


class Shapes:
    """The shapes seen so far. Making one costs as much as a hundred messages, so their number is bounded."""

    def __init__(self, channels: Channels, settings: Input) -> None:
        self._channels = channels
        self._settings = settings
        self._by_keys: dict[Keys, Shape | None] = {}
        self.latest: Shape | None = None

    def learn(self, document: object) -> Shape | None:
        """The shape of a document that gave whole samples, if it is flat."""
        list_key, envelope = None, {}
        if isinstance(document, dict) and len(lists := _lists_of_samples(document)) == 1:
            list_key, envelope = lists[0], dict(document)
            document = envelope.pop(list_key)
        first = document[0] if isinstance(document, list) and document else document
        if not isinstance(first, dict) or not is_flat(first) or not is_flat(envelope):
            return None
        keys = Keys(frozenset(first), list_key, frozenset(envelope))
        if keys not in self._by_keys and len(self._by_keys) < MAX_SHAPES:
            self._by_keys[keys] = self._shape(keys, first, envelope)
        self.latest = self._by_keys.get(keys)
        return self.latest

    def _shape(self, keys: Keys, fields: dict[str, Any], envelope: dict[str, Any]) -> Shape | None:
        try:
            plan, merged = map(self._channels.plan, [fields, *self._channels.enveloped(envelope, [fields])])
        except UnusableError:  # only the envelope settled which field is meant
            return None
        if (plan.channels, plan.unit, plan.times) != (merged.channels, merged.unit, merged.times):
            return None
        if len(set(plan.channels.values())) < len(self._channels.names) or merged.flags:
            return None
        if self._channels.reader.registers or (plan.times and len(plan.times[0].paths) > 1):
            return None
        try:
            return Shape(keys, plan, self._channels, self._settings)
        except ValueError:  # msgspec takes no key that JSON would have to escape
            return None


def _lists_of_samples(document: dict[str, Any]) -> list[str]:
    return [key for key, value in document.items() if key in SAMPLE_KEYS and isinstance(value, list)]
