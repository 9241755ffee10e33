"""The time of each row, as a count or in seconds."""

import logging

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.recordings.dates import holds_dates, in_utc, read_dates, without_midnight
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.numbers import Numbers
from stepwatch.recordings.table import Table
from stepwatch.values.dates import DAY_SECONDS
from stepwatch.values.names import canonical
from stepwatch.values.timestamps import LAST_UNIX_SECONDS, SECONDS_IN, date_scale, time_zone, unit_in_name

log = logging.getLogger(__name__)

SPREADSHEET_DAYS = (36526, 54789)  # 2000 to 2050, counted from 1900
SPREADSHEET_UNIX_DAY = 25569


def read_times(
    table: Table, name: str, date: str | None, numbers: Numbers, layout: Layout
) -> tuple[Doubles, bool]:
    """The times in a column, and whether they are known to be seconds."""
    column, zone = table.columns[name], time_zone(layout.timezone)
    counted = None if holds_dates(table, name) else numbers.of(name, strict=True)
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        start = np.datetime64(0, "s") if column.dtype.kind == "M" else np.timedelta64(0, "s")
        times, dated = (column - start) / np.timedelta64(1, "s"), True
        if column.dtype.kind == "M" and table.measures.get(name) != "UTC":
            times = in_utc(times, zone)
    elif counted is not None and not _compact_dates(counted):
        times, dated = _in_seconds(name, table.measures.get(name, ""), counted, layout)
    else:
        cells = table.cells(name)
        if date:
            days = map(without_midnight, table.cells(date))
            cells = [day and cell and f"{day} {cell}" for day, cell in zip(days, cells, strict=True)]
        times, dated = read_dates(table, name, cells, layout.dates, zone), True
    if not np.isfinite(times).all():
        row = int(np.argmin(np.isfinite(times)))
        raise InputError(f"{table.place(row)} has no time in column {name!r}. Fill it in, or delete the row.")
    return times, dated


def _compact_dates(numbers: Doubles) -> bool:
    """Whether numbers are dates without separators: 20240131, or 20240131140500."""
    if not np.isfinite(numbers).all() or (len(numbers) > 1 and not _compact_dates(numbers[:1])):
        return False
    days = numbers // 1e6 if numbers[0] > 1e13 else numbers
    year, month, day = days // 1e4, days // 100 % 100, days % 100
    valid = (year >= 1970) & (year < 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool(valid.all() and (days % 1 == 0).all())


def _in_seconds(name: str, below: str, numbers: Doubles, layout: Layout) -> tuple[Doubles, bool]:
    known = numbers[np.isfinite(numbers)]
    if not len(known):
        return numbers, False
    converted = canonical(name) != canonical(layout.unconverted or "")
    unit = unit_in_name(name, converted) or unit_in_name(below, converted)
    fine = known[known >= LAST_UNIX_SECONDS]  # the other rows may be from before the clock was set
    scale = date_scale(float(np.median(known))) or (
        date_scale(float(np.median(fine))) if len(fine) > 1 else None
    )
    # Milliseconds since boot pass for Unix seconds after a week.
    if scale and not (unit and scale[0] == 1 and unit != "s"):
        return numbers / scale[0] + scale[1], True
    like_days = SPREADSHEET_DAYS[0] < known.min() <= known.max() < SPREADSHEET_DAYS[1]
    if layout.dates == "serial" or (like_days and "date" in name.lower()):
        return in_utc(
            ((numbers - SPREADSHEET_UNIX_DAY) * DAY_SECONDS).round(3), time_zone(layout.timezone)
        ), True
    if unit:
        if SECONDS_IN[unit] > 1:
            log.info("Column %r is in %s, and is converted to seconds.", name, unit)
        return (numbers * SECONDS_IN[unit]).round(9), True
    if like_days:
        log.warning(
            "Column %r is read as counts or seconds. If %s is a spreadsheet's date, add --dates serial.",
            name,
            known[0],
        )
    return numbers, False
