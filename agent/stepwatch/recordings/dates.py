"""A column of dates or times of day, as Unix seconds."""

import re
from datetime import tzinfo

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.recordings.table import Table
from stepwatch.values.dates import (
    DAY_SECONDS,
    HOUR_SECONDS,
    ORDERS,
    DateOrder,
    midnight,
    possible_orders,
    split_date,
)
from stepwatch.values.timestamps import from_local

ZONE_GRAIN_SECONDS = 900  # every zone changes its offset on a quarter of an hour


def read_dates(
    table: Table, name: str, cells: list[str], order: DateOrder | None, zone: tzinfo | None
) -> Doubles:
    """A column of dates, NaN where a cell is empty. One order of day, month and year must fit them all."""
    parts = {cell: split_date(cell) for cell in dict.fromkeys(cells) if cell}
    days = dict.fromkeys(day for day, _, _ in parts.values())
    readings = {
        way: {day: midnight(day, way) for day in days} for way in ([order] if order in ORDERS else ORDERS)
    }
    fitting = {way: reading for way, reading in readings.items() if None not in reading.values()}
    fitting = {way: fitting[way] for way in possible_orders("".join(days)) if way in fitting} or fitting
    if not fitting:
        best = min(readings.values(), key=lambda reading: list(reading.values()).count(None))
        row = next(row for row, cell in enumerate(cells) if cell and best[parts[cell][0]] is None)
        raise InputError(
            f"{table.place(row)}: {cells[row]!r} in column {name!r} is not a count, seconds or a date like "
            "the others. Write it as 2024-01-31 14:05:00, or name another column with --time."
        )
    midnights, *others = fitting.values()
    if unsure := {day for other in others for day in days if other[day] != midnights[day]}:
        row = next(row for row, cell in enumerate(cells) if cell and parts[cell][0] in unsure)
        raise InputError(
            f"{table.place(row)}: the day and the month of {cells[row]!r} could be either way round. "
            f"Say which with {' or '.join(f'--dates {way}' for way in fitting)}."
        )
    seconds = {cell: (midnights[day] or 0) + since for cell, (day, since, _) in parts.items()}
    times = np.array([seconds.get(cell, np.nan) for cell in cells])
    if not any(days):
        return _past_midnight(times)
    return (
        np.where([bool(cell) and parts[cell][2] for cell in cells], times, in_utc(times, zone))
        if zone
        else times
    )


def in_utc(times: Doubles, zone: tzinfo | None) -> Doubles:
    """What a wall clock showed, as Unix seconds."""
    if zone is None:
        return times
    starts, places = np.unique(
        np.nan_to_num(times) // ZONE_GRAIN_SECONDS * ZONE_GRAIN_SECONDS, return_inverse=True
    )
    offsets: Doubles = np.array([from_local(start, zone) - start for start in starts.tolist()])
    return times + offsets[places]


def _past_midnight(times: Doubles) -> Doubles:
    """Times of day alone, with a day added wherever the next row comes soon after, but beyond midnight."""
    steps = np.diff(times)
    moves = steps[np.abs(steps) > 0]
    late, early = times > DAY_SECONDS - HOUR_SECONDS, times < HOUR_SECONDS
    crossing = (late[:-1] & early[1:]) | (early[:-1] & late[1:])
    trend = np.sign(moves).sum()
    if 0 < len(moves) <= 3 * abs(trend):  # the rows are in order, and may be hours apart
        soon = min(1.5 * np.median(np.abs(moves)), DAY_SECONDS / 3)
        crossing |= -np.sign(trend) * steps >= DAY_SECONDS - soon
    crossing &= np.maximum(times[:-1], times[1:]) < DAY_SECONDS  # 25:00 is time elapsed
    times[1:] -= DAY_SECONDS * np.cumsum(np.where(crossing, np.sign(steps), 0))
    return times


def holds_dates(table: Table, name: str) -> bool:
    """Whether a column begins with a date or a time of day that could not pass for a number."""
    cell = table.first_cell(name)
    if re.fullmatch(r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?", cell):
        return False
    return any(midnight(split_date(cell)[0], order) is not None for order in ORDERS)


def without_midnight(day: str) -> str:
    """A day without the 00:00:00 that a spreadsheet adds to it."""
    return re.sub(r"[ T]00:00(?::00(?:\.0+)?)?$", "", day)
