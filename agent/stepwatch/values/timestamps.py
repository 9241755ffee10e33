"""Reads a sample's time, however it is written, for the agent and for Python callers alike."""

import math
from datetime import UTC, datetime
from typing import Literal

from stepwatch.messages import FIRST_UNIX_SECONDS

TimeUnit = Literal["s", "ms", "us", "ns"]

LAST_UNIX_SECONDS = 1e11
LATEST_GUESS_SECONDS = 1e10  # the year 2286: a unit that gives a later time was guessed wrongly
FIRST_PACKED_DATE, LAST_PACKED_DATE = 1970e10, 2100e10  # such as 20231114221320
PER_SECOND: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Seconds(float):
    """A time whose format has settled its unit."""

    __slots__ = ()


def seconds_or_count(value: object, unit: TimeUnit | None = None) -> float:
    """NaN for what is no time."""
    if isinstance(value, str):
        value = _from_text(value.strip())
    if unit is None and isinstance(value, int | float) and FIRST_PACKED_DATE <= value < LAST_PACKED_DATE:
        digits = f"{value:.3f}"
        value = _from_text(f"{digits[:8]}T{digits[8:]}")
    if isinstance(value, Seconds):
        return float(value)
    if (type(value) is float or type(value) is int) and abs(value) < 1e21:
        if unit is not None or abs(value) < LAST_UNIX_SECONDS:
            return float(value) / PER_SECOND[unit or "s"]
        for per_second in PER_SECOND.values():
            if FIRST_UNIX_SECONDS <= (seconds := float(value) / per_second) < LATEST_GUESS_SECONDS:
                return seconds
    return math.nan


def _from_text(text: str) -> float | str:
    try:
        return number if math.isfinite(number := float(text)) else text
    except ValueError:
        pass
    try:
        date = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        return Seconds((date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp())
    except (ValueError, OverflowError):
        return text
