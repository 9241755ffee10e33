"""The time of each row, as a count or in seconds."""

import logging
import re

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.recordings.dates import DAY_SECONDS, holds_dates, read_dates, without_midnight
from stepwatch.recordings.layout import DateOrder
from stepwatch.recordings.numbers import Numbers
from stepwatch.recordings.table import Table

log = logging.getLogger(__name__)

UNIX_SECONDS = (6e8, 5e9)  # 1989 to 2128
SPREADSHEET_DAYS = (36526, 54789)  # 2000 to 2050, counted from 1900
SPREADSHEET_UNIX_DAY = 25569
SECONDS_IN = {
    "ns": 1e-9,
    "us": 1e-6,
    "\u03bcs": 1e-6,
    "ms": 1e-3,
    "msec": 1e-3,
    "s": 1,
    "sec": 1,
    "seconds": 1,
}
MEASURE = re.compile(rf"[\s_(\[]({'|'.join(SECONDS_IN)})[)\]]?$", re.IGNORECASE)
LONG_MEASURE = re.compile(r"(?:^|[\s_(\[])(min(?:ute)?s?|h|hrs?|hours?|d|days?)[)\]]?$", re.IGNORECASE)


def read_times(
    table: Table, name: str, date: str | None, numbers: Numbers, order: DateOrder | None
) -> tuple[Doubles, bool]:
    """The times in a column, and whether they are known to be seconds."""
    column = table.columns[name]
    counted = None if holds_dates(table, name) else numbers.of(name, strict=True)
    if not isinstance(column, str) and column.dtype.kind in "mM":
        start = np.datetime64(0, "s") if column.dtype.kind == "M" else np.timedelta64(0, "s")
        times, dated = (column - start) / np.timedelta64(1, "s"), True
    elif counted is not None and not _compact_dates(counted):
        times, dated = _in_seconds(name, table.measures.get(name, ""), counted, order)
    else:
        cells = table.cells(name)
        if date:
            days = map(without_midnight, table.cells(date))
            cells = [day and cell and f"{day} {cell}" for day, cell in zip(days, cells, strict=True)]
        times, dated = read_dates(table, name, cells, order), True
    if not np.isfinite(times).all():
        row = int(np.argmin(np.isfinite(times)))
        raise InputError(f"{table.place(row)} has no time in column {name!r}. Fill it in, or delete the row.")
    return times, dated


def _compact_dates(numbers: Doubles) -> bool:
    """Whether numbers are dates without separators: 20240131, or 20240131140500."""
    if not np.isfinite(numbers).all():
        return False
    days = numbers // 1e6 if numbers[0] > 1e13 else numbers
    year, month, day = days // 1e4, days // 100 % 100, days % 100
    valid = (year >= 1970) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool(valid.all() and (days % 1 == 0).all())


def _in_seconds(name: str, below: str, numbers: Doubles, order: DateOrder | None) -> tuple[Doubles, bool]:
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return numbers, False
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_SECONDS[0] < np.median(known) / per_second < UNIX_SECONDS[1]:
            return numbers / per_second, True
    if measure := MEASURE.search(name) or MEASURE.fullmatch(f" {below.strip('([')}"):
        return (numbers * SECONDS_IN[measure[1].casefold()]).round(9), True
    like_days = SPREADSHEET_DAYS[0] < known.min() <= known.max() < SPREADSHEET_DAYS[1]
    if order == "serial" or (like_days and "date" in name.lower()):
        return ((numbers - SPREADSHEET_UNIX_DAY) * DAY_SECONDS).round(3), True
    if like_days:
        log.warning(
            "Column %r is read as counts or seconds. If %s is a spreadsheet's date, add --dates serial.",
            name,
            known[0],
        )
    elif measure := LONG_MEASURE.search(name) or LONG_MEASURE.fullmatch(below):
        log.warning(
            "Column %r is not converted: where stepwatch says cycles or seconds, read %r. "
            "For true durations, give the time as dates or in seconds.",
            name,
            measure[1],
        )
    return numbers, False
