"""Reads the sample that a Python caller hands over, by the rules that hold for files and messages."""

import logging
from array import array
from collections.abc import Mapping, Sequence
from datetime import datetime
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.values.names import assign
from stepwatch.values.numbers import LARGEST_FLOAT32, read_number
from stepwatch.values.quality import Flag, find_flags, verdicts
from stepwatch.values.timestamps import (
    LAST_UNIX_SECONDS,
    Seconds,
    TimeField,
    TimeReader,
    date_scale,
    time_fields,
)
from stepwatch.values.words import count

log = logging.getLogger(__name__)

Sample = Mapping[str, Any] | Sequence[float] | np.ndarray[Any, Any]
STATE_VECTOR = "observation.state"  # where a LeRobot frame keeps its joints
PLAIN = (float, int)
NO_NUMBERS = (TypeError, ValueError, OverflowError, RuntimeError)
MAX_PLANS, MAX_DEPTH = 256, 8


class _Plan(NamedTuple):
    keys: list[str | None]  # of each channel
    times: list[TimeField]
    flags: list[Flag]


class SampleReader:
    """Works out once for each set of keys where the channels, their quality flags and the time are."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._seen: set[str] = set()
        self._times = TimeReader(self._seen)
        self._plans: dict[tuple[str, ...], _Plan] = {}
        self._unused: set[str] = set()  # `setpoint.speed`, once seen beside `speed`, never stands in for it
        self._doubted: set[str] = set()

    def read(self, sample: Sample, time: Any, first: bool) -> tuple[Floats, float | None]:
        """The model's channels, shaped (1, channels), and the time. A unit's `first` sample must name all."""
        if not hasattr(sample, "keys"):
            return self._from_array(sample), checked_time(time)
        fields = _flat(sample)  # of a dict, or anything that behaves like one, such as a row of a data frame
        plan = self._plans.get(tuple(fields)) or self._plan(tuple(fields))
        return self._values(fields, plan, first), self._time(fields, plan) if time is None else checked_time(
            time
        )

    def _plan(self, keys: tuple[str, ...]) -> _Plan:
        manifest = self._manifest
        if len(self._plans) == MAX_PLANS:
            self._plans, self._unused = {}, set()
        names = [key for key in keys if isinstance(key, str)]
        found = assign(manifest.channels, [key for key in names if key not in self._unused])
        rest = [key for key in names if key not in found.values()]
        self._unused.update(rest)
        plan = self._plans[keys] = _Plan(
            [found.get(channel) for channel in manifest.channels],
            time_fields(names, manifest.time_column, manifest.converts_hours, found.values()),
            find_flags(rest, found.values()),
        )
        return plan

    def _values(self, fields: dict[str, Any], plan: _Plan, first: bool) -> Floats:
        channels = self._manifest.channels
        if None in plan.keys:
            if STATE_VECTOR in fields:
                return self._from_array(fields[STATE_VECTOR])
            absent = [channel for channel, key in zip(channels, plan.keys, strict=True) if key is None]
            if first or len(absent) == len(channels):
                raise InputError(
                    f"the sample lacks {', '.join(absent)}; "
                    f"it has {', '.join(map(str, fields)) or 'nothing'}. "
                    "Use the names that `stepwatch inspect` shows, with None for a value that is missing."
                )
        if plan.flags:
            judged = zip(plan.flags, verdicts(plan.flags, fields, self._seen), strict=True)
            fields = fields | {key: None for flag, good in judged if good is False for key in flag.values}
        return self._numbers([None if key is None else fields[key] for key in plan.keys])

    def _time(self, fields: dict[str, Any], plan: _Plan) -> float | None:
        given = {path: _plain_time(fields[path]) for field in plan.times for path in field.paths}
        found = self._times.among(plan.times, given)
        return None if found is None else _finite(found[1], fields[found[0]])

    def _from_array(self, sample: Any) -> Floats:
        channels, recorded = self._manifest.channels, self._manifest.recorded_channels
        if isinstance(sample, list | tuple) and any(isinstance(value, str) for value in sample):
            values = list(sample)
        else:
            try:
                values = np.asarray(sample, np.float64).ravel().tolist()
            except NO_NUMBERS:
                advice = "a sample is a mapping from channel to number, or a list of numbers."
                values = _by_way_of_lists(sample, advice).ravel().tolist()
        if len(values) == len(channels):
            return self._numbers(values)
        if len(values) == len(recorded):
            return self._numbers([values[recorded.index(name)] for name in channels])
        raise InputError(
            f"the sample has {count(len(values), 'value')}. Give these {len(channels)}, in order: "
            f"{', '.join(channels)}."
        )

    def _numbers(self, values: list[Any]) -> Floats:
        try:
            if isfinite(sum(numbers := array("f", values))):
                return np.frombuffer(numbers, np.float32)[None]
        except NO_NUMBERS:
            pass
        return np.array([list(map(self._number, self._manifest.channels, values))], np.float32)

    def _number(self, channel: str, value: Any) -> float:
        number = read_number(value, channel, self._seen)
        if number is None and not isinstance(value, str | int):
            raise InputError(f"{channel} is {value!r:.60}. Give a number, or None if it is missing.")
        if number is not None and not abs(number) > LARGEST_FLOAT32:
            return number
        if channel not in self._doubted:
            self._doubted.add(channel)
            log.warning("%s is %.60r. Such values count as missing; give a number.", channel, value)
        return nan


def checked_time(time: Any) -> float | None:
    """A time that is given apart from its sample is a count or seconds, unless it is too large for either."""
    if time is None:
        return None
    plain = _plain_time(time)
    if isinstance(plain, str):
        return _finite(TimeReader(set()).read(plain), time)
    number = _finite(read_number(plain, "time", set()), time)
    scale = date_scale(number) if number >= LAST_UNIX_SECONDS else None
    return number / scale[0] + scale[1] if scale else number


def checked_times(times: Sequence[Any]) -> Sequence[float | None]:
    """One sum vouches for a batch of plain numbers. Any other batch is read time by time."""
    try:
        total = sum(given := [time for time in times if time is not None], 0.0)
        small = total < LAST_UNIX_SECONDS or max(given) < LAST_UNIX_SECONDS
        if isinstance(total, PLAIN) and isfinite(total) and small:
            return times
    except (TypeError, OverflowError):
        pass
    return [checked_time(time) for time in times]


def checked_unit(unit: Any) -> str:
    """The name as a plain string, which alone can be saved and published."""
    if isinstance(unit, str):
        return str.__str__(unit)
    if isinstance(unit, int | np.integer):
        return str(int(unit))
    raise InputError(f"the unit is {unit!r:.60}. Give its name as a string or a whole number.")


def rows_of(values: Any) -> Floats:
    try:
        return np.asarray(values, np.float32)
    except NO_NUMBERS:
        advice = "`values` holds a row of numbers for each unit, with NaN for a missing one."
        return _by_way_of_lists(values, advice).astype(np.float32)


def _flat(sample: Any, depth: int = MAX_DEPTH) -> dict[str, Any]:
    """Values by their dotted paths."""
    if type(sample) is dict and dict not in map(type, sample.values()):
        return sample
    fields: dict[str, Any] = {}
    for key in list(sample.keys()):
        if type(value := sample[key]) is dict and depth:
            fields |= {f"{key}.{path}": inner for path, inner in _flat(value, depth - 1).items()}
        else:
            fields[str(key)] = value
    return fields


def _plain_time(time: Any) -> float | str | None:
    """NaN for what is no time. numpy's dates and durations would pass for a number of their own ticks."""
    if time is None or isinstance(time, str | float):
        return time
    if isinstance(time, datetime):
        return Seconds(time.timestamp()) if time == time else nan  # pandas' NaT is unequal to itself
    if isinstance(time, np.datetime64):
        return Seconds((time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    number = None if isinstance(time, np.timedelta64) else read_number(time, "time", set())
    return nan if number is None else number


def _by_way_of_lists(numbers: Any, advice: str) -> Doubles:
    """For a tensor that numpy cannot view: one on a GPU, in bfloat16, or with a gradient."""
    try:
        return np.asarray(numbers.tolist(), np.float64)
    except (AttributeError, *NO_NUMBERS):
        raise InputError(advice) from None


def _finite(time: float | None, given: Any) -> float:
    if time is None or not isfinite(time):
        raise InputError(f"the time is {given!r:.60}. Give a count, seconds, an ISO 8601 date or a datetime.")
    return time
