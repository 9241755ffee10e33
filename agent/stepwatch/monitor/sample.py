"""Reads the sample that a Python caller hands over."""

from array import array
from collections.abc import Mapping, Sequence
from datetime import datetime
from math import isfinite, nan
from typing import Any

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.messages import TIME_FIELDS
from stepwatch.model.manifest import Manifest
from stepwatch.values.timestamps import seconds_or_count
from stepwatch.values.words import count

Sample = Mapping[str, Any] | Sequence[float] | np.ndarray[Any, Any]
STATE_VECTOR = "observation.state"  # where a LeRobot frame keeps its joints
PLAIN = (float, int)
NO_NUMBERS = (TypeError, ValueError, OverflowError, RuntimeError)


def values_of(sample: Sample, manifest: Manifest, first: bool) -> Floats:
    """The model's channels, shaped (1, channels). A unit's `first` sample must name them all."""
    channels = manifest.channels
    if not hasattr(sample, "keys"):
        return _from_array(sample, manifest)
    named: Any = sample  # a dict, or anything that behaves like one, such as a row of a data frame
    absent = [channel for channel in channels if channel not in named]
    if absent and STATE_VECTOR in named:
        return _from_array(named[STATE_VECTOR], manifest)
    if absent and (first or len(absent) == len(channels)):
        raise InputError(
            f"the sample lacks {', '.join(absent)}; it has {', '.join(map(str, named.keys())) or 'nothing'}. "
            "Use the names that `stepwatch inspect` shows, with None for a value that is missing."
        )
    return _narrow([_number(channel, named.get(channel)) for channel in channels])


def time_of(sample: Sample, manifest: Manifest) -> float | None:
    """The sample's own time, if it has one. It is read as in a message, so it may be in milliseconds."""
    if not hasattr(sample, "keys"):
        return None
    named: Any = sample
    given = next((named[name] for name in (manifest.time_column, *TIME_FIELDS) if name in named), None)
    time = checked_time(given)
    return None if time is None else _finite(seconds_or_count(time), given)


def checked_time(time: Any) -> float | None:
    if time is None:
        return None
    return _finite(_number("time", time) if isinstance(time, PLAIN) else _seconds(time), time)


def checked_times(times: Sequence[Any]) -> Sequence[float | None]:
    """One sum vouches for a batch of plain numbers. Any other batch is read time by time."""
    try:
        total = sum([time for time in times if time is not None])
        if isinstance(total, PLAIN) and isfinite(total):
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


def _seconds(time: Any) -> float:
    """NaN for what is no time. numpy's dates and durations would pass for a number of their own ticks."""
    if isinstance(time, str):
        return seconds_or_count(time)
    if isinstance(time, datetime):
        return time.timestamp() if time == time else nan  # pandas' NaT is a datetime unequal to itself
    if isinstance(time, np.datetime64):
        return float((time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return nan if isinstance(time, np.timedelta64) else _number("time", time)


def _by_way_of_lists(numbers: Any, advice: str) -> Doubles:
    """For a tensor that numpy cannot view: one on a GPU, in bfloat16, or with a gradient."""
    try:
        return np.asarray(numbers.tolist(), np.float64)
    except (AttributeError, *NO_NUMBERS):
        raise InputError(advice) from None


def _finite(time: float, given: Any) -> float:
    if not isfinite(time):
        raise InputError(f"the time is {given!r:.60}. Give a count, seconds, an ISO 8601 date or a datetime.")
    return time


def _from_array(sample: Any, manifest: Manifest) -> Floats:
    try:
        values = np.asarray(sample, np.float64).ravel()
    except NO_NUMBERS:
        advice = "a sample is a mapping from channel to number, or a list of numbers."
        values = _by_way_of_lists(sample, advice).ravel()
    if len(values) == len(manifest.channels):
        return _narrow(values)
    if len(values) == len(manifest.recorded_channels):
        return _narrow(values[[manifest.recorded_channels.index(name) for name in manifest.channels]])
    raise InputError(
        f"the sample has {count(len(values), 'value')}. Give these {len(manifest.channels)}, in order: "
        f"{', '.join(manifest.channels)}."
    )


def _number(name: str, value: Any) -> float:
    try:
        return nan if value is None or (type(value) is str and not value.strip()) else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is {value!r:.60}. Give a number, or None if it is missing.") from None


def _narrow(values: Any) -> Floats:
    """A value beyond float32 becomes infinite without a warning, and so is out of every familiar range."""
    return np.frombuffer(array("f", values), np.float32)[None]
