"""What it means when a unit's time goes back."""

from calendar import SATURDAY
from time import gmtime
from typing import Literal

from stepwatch.messages import FIRST_UNIX_SECONDS
from stepwatch.values.dates import DAY_SECONDS, HOUR_SECONDS
from stepwatch.values.timestamps import UNIX_SECONDS

Setback = Literal["wrap", "summer time", "unset", "set back", "restart"]
CERTAIN = ("wrap", "summer time", "unset")  # the others may also be a sample that came late

# After how much a register starts again: one that counts, and one of milliseconds or microseconds.
WRAPS = (2**15, 2**16, 2**31, 2**32, 2**16 / 1e3, 2**31 / 1e3, 2**32 / 1e3, 2**31 / 1e6, 2**32 / 1e6)
LOST_STEPS = 10  # so many samples may be missing around a wrap
FEWEST_STEPS = 50  # from one wrap to the next
YEARS = 5 * 365 * DAY_SECONDS  # no sample is this late, and no clock that was set is this wrong
SUMMER_ENDS_IN, SUMMER_ENDS_AT = (2, 3, 4, 9, 10, 11), (23, 0, 1, 2, 3)  # months and hours, north and south

IN_WORDS: dict[Setback, str] = {
    "wrap": "the counter wrapped",
    "summer time": "summer time ended",
    "unset": "the clock is out by years, as before it is set",
    "set back": "the clock was set back",
    "restart": "the time started again",
}


def setback(last: float, time: float, step: float) -> Setback:
    """Why `time` follows a later one, where samples are usually `step` apart.

    Only a `restart` can begin a new run: dates never start again.
    """
    if wrap_size(last, time, step):
        return "wrap"
    if last < FIRST_UNIX_SECONDS:
        return "restart"
    if last - time > YEARS:
        return "unset"
    return "summer time" if _summer_ends(last, time, step) else "set back"


def wrap_size(last: float, time: float, step: float) -> float:
    """By how much a counter wrapped between two times, whether it is signed or not. 0 if it did not."""
    for size in WRAPS:
        at_the_top = last < size / 2 if time < 0 else last < size
        near = 0 < time + size - last <= min(LOST_STEPS * step, size / FEWEST_STEPS)
        if near and at_the_top and time >= -size / 2:
            return size
    return 0


def _summer_ends(last: float, time: float, step: float) -> bool:
    """Whether the same hour of a weekend night comes again, one step on."""
    if last >= UNIX_SECONDS[1] or step > 1.5 * HOUR_SECONDS or time // HOUR_SECONDS != last // HOUR_SECONDS:
        return False
    moment, on = gmtime(time), time + HOUR_SECONDS - last
    in_season = (
        moment.tm_mon in SUMMER_ENDS_IN and moment.tm_hour in SUMMER_ENDS_AT and moment.tm_wday >= SATURDAY
    )
    return in_season and on <= max(1.5 * step, min(LOST_STEPS * step, HOUR_SECONDS / 4))
