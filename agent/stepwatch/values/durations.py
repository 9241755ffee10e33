"""Reads an amount of time as a person gives it: a plain number on the model's clock, or such as `48h`."""

import re
from math import inf, nan

from stepwatch.errors import InputError
from stepwatch.messages import Clock
from stepwatch.values.words import on_the_clock

Duration = float | str

SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 86400, "day": 86400, "days": 86400}
DURATION_HELP = "a count, seconds, or such as 90s, 15min, 48h, 7d"
SLACK = 0.02  # a period is measured, so an amount may fall this share short of it


def split_duration(given: Duration) -> tuple[float, str]:
    """The number and its unit, which may be empty. The number is NaN unless it is finite and at least 0."""
    text = str(given).strip().lower()
    unit = re.sub(r".*[^a-z]", "", text)
    try:
        number = float(text.removesuffix(unit))
    except ValueError:
        number = nan
    return (number, unit) if 0 <= number < inf and unit in ("", *SECONDS_IN) else (nan, "")


def check_duration(name: str, given: Duration) -> None:
    """Refuse what is no amount on any clock."""
    if not split_duration(given)[0] > 0:
        raise InputError(f"{name} is {given!r:.60}. Give a number above 0: {DURATION_HELP}.")


def read_duration(name: str, given: Duration, clock: Clock, period: float = 0, steps: int = 1) -> float:
    """The amount on `clock`, which must last at least so many `steps` of `period`."""
    check_duration(name, given)
    number, unit = split_duration(given)
    if unit and clock == "counter":
        raise InputError(f"{name} is {given!r}, but time is a count here. Give a plain number of steps.")
    amount, least = number * SECONDS_IN.get(unit, 1), steps * period
    if amount < (1 - SLACK) * least:
        shortest = "one step" if steps == 1 else f"{steps} steps"
        fix = "Give at least that." if unit or clock == "counter" else plain_is_seconds(number, period)
        raise InputError(
            f"{name} is {on_the_clock(amount, clock)}, less than {shortest} of "
            f"{on_the_clock(period, clock)}. {fix}"
        )
    return amount


def plain_is_seconds(number: float, period: float) -> str:
    """Advice for a plain number that was probably meant in the unit of the steps."""
    unit = next((name for name in ("d", "h") if period >= (1 - SLACK) * SECONDS_IN[name]), "min")
    return f"A plain number is seconds: give more, or add a unit, as in {number:g}{unit}."
