"""Reads the values and the time in an input's fields as its settings say, and explains those it cannot."""

import math
import zlib
from typing import NamedTuple

from stepwatch.payloads.batch import SampleSink
from stepwatch.payloads.fields import Fields
from stepwatch.payloads.plan import Plan
from stepwatch.payloads.rejects import UnusableError, shown
from stepwatch.payloads.settings import Channel, Input
from stepwatch.values.dates import midnight, possible_orders, split_date
from stepwatch.values.numbers import EITHER, HEX, LARGEST_FLOAT32, read_bits, read_number
from stepwatch.values.quality import OF_A_SAMPLE, verdicts
from stepwatch.values.timestamps import TimeReader, time_zone

MAX_TIME_PATHS = 3


class _Flagged(NamedTuple):
    flag: str
    code: object


class FieldReader:
    """`given` are the channels that the settings describe. `marker` is one that may hold any label."""

    def __init__(self, settings: Input, given: dict[str, Channel], marker: str | None) -> None:
        self._settings, self._marker = settings, marker
        self.scaling = {
            name: (how.scale, how.offset) for name, how in given.items() if (how.scale, how.offset) != (1, 0)
        }
        self.registers = {name: how for name, how in given.items() if how.hex or how.bits}
        self.seen: set[str] = set()
        self._told = {f"{key} {word}" for key in ("dates", "decimal") if (word := getattr(settings, key))}
        self.remember([])
        self.times = TimeReader(self.seen, settings.time_unit, time_zone(settings.timezone))
        self.time_paths: dict[str, None] = {}  # that have given a sample its time

    def remember(self, seen: list[str]) -> None:
        """Take up what the input showed before a restart, but for what the settings have settled."""
        settled = tuple(fact.split()[0] for fact in self._told)
        self.seen.update(self._told, (fact for fact in seen if not fact.startswith(settled)))

    def vouched_for(self, fields: Fields, plan: Plan, sink: SampleSink) -> Fields:
        """The fields with a mark in place of each value of bad quality."""
        for flag, good in zip(plan.flags, verdicts(plan.flags, fields, self.seen), strict=True):
            if good is False:
                fields = fields | dict.fromkeys(flag.values, _Flagged(flag.path, fields[flag.path]))
            elif good is None and flag.key in OF_A_SAMPLE and fields[flag.path] not in (None, ""):
                sink.notice(
                    "unused",
                    f"{shown(flag.path)} is {shown(fields[flag.path])}, which is no known code. Its "
                    "values are used. If it is a flag, name it and its good codes under `quality`.",
                )
        return fields

    def time(self, fields: Fields, plan: Plan) -> float | None:
        if self._settings.ignore_time:
            return None
        if (found := self.times.among(plan.times, fields)) is None:
            if self._settings.time_field and not plan.times:
                raise UnusableError(
                    "bad_time", f"there is no field {shown(self._settings.time_field)}. Correct `time_field`."
                )
            return None
        path, time = found
        if math.isnan(time):
            raise UnusableError("bad_time", f"the time {shown(fields[path])} {_fault_in_time(fields[path])}")
        if len(self.time_paths) < MAX_TIME_PATHS:
            self.time_paths[path] = None
        return time

    def value(self, name: str, raw: object, sink: SampleSink) -> float:
        if type(raw) is _Flagged:
            sink.notice(
                "missing_value",
                f"{shown(name)} counts as missing, since {shown(raw.flag)} is {shown(raw.code)}. "
                "If that means good, say so under `quality`.",
            )
            return math.nan
        if name == self._marker and raw is not None:
            # Any label, as a number that float32 holds exactly.
            return float(zlib.crc32(str(raw).encode()) >> 8)
        if how := self.registers.get(name):
            value = read_bits(raw, how.hex, how.bits, how.signed)
        else:
            value = raw if type(raw) is float else read_number(raw, name, self.seen)
        if value is not None and name in self.scaling:
            scale, offset = self.scaling[name]
            value = value * scale + offset
        if value is not None and abs(value) <= LARGEST_FLOAT32:
            return value
        if value is not None and math.isnan(value):
            sink.notice("missing_value", f"{shown(name)} has no value. Check the sensor.")
        else:
            fix = "Check its `hex` and `bits`." if how else _fix_for_value(raw)
            sink.notice("bad_value", f"{shown(name)} is {shown(raw)}, and counts as missing. {fix}")
        return math.nan


def _fault_in_time(value: object) -> str:
    day = split_date(str(value)[:100])[0]
    if day and len(orders := [order for order in possible_orders(day) if midnight(day, order)]) > 1:
        return f"could have its day and month either way round. Set `dates` to {' or '.join(orders)}."
    return (
        "is neither a count, a Unix time nor a date. "
        "Set `time_unit` if it runs from another start, `time_field` to use another, or `ignore_time`."
    )


def _fix_for_value(raw: object) -> str:
    if isinstance(raw, str) and HEX.fullmatch(raw):
        return "The field has been seen to be hex. Set `hex: true` for it under `channels`."
    if isinstance(raw, str) and EITHER.match(f"\0{raw}\0"):
        return "Set `decimal` to comma or point."
    return "Send a number, such as 642.15."
