"""Dates and times of day as people write them, as Unix seconds. A time without a zone counts as UTC."""

import re
from calendar import timegm
from datetime import date

import numpy as np

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.recordings.layout import DateOrder
from stepwatch.recordings.table import Table

TIME_OF_DAY = re.compile(
    r"(?:^|(?<=[\sT_,]))(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
RESPELLINGS = (
    (re.compile(r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)"), r"\1 \2:\3:\4"),  # 20240315T140500
    (re.compile(r"(?<=\d)[T_ ](\d\d?)[.-](\d\d)[.-](\d\d)(?=$|[.,]\d+$)"), r" \1:\2:\3"),  # 14.05.00
    (re.compile(r"(:\d\d:\d\d):(\d{3})$"), r"\1.\2"),  # 14:05:00:250
)
MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t)\b|\b(?:at|of)\b")
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
HOUR_SECONDS, DAY_SECONDS = 3600, 86400
CENTURY_PIVOT = 69  # as POSIX has it: 68 is 2068, 69 is 1969


def read_dates(table: Table, name: str, cells: list[str], order: DateOrder | None) -> Doubles:
    """A column of dates, NaN where a cell is empty. One order of day, month and year must fit them all."""
    parts = {cell: _split(cell) for cell in dict.fromkeys(cells) if cell}
    days = dict.fromkeys(day for day, _ in parts.values())
    readings = {
        way: {day: _midnight(day, way) for day in days} for way in ([order] if order in ORDERS else ORDERS)
    }
    fitting = {way: reading for way, reading in readings.items() if None not in reading.values()}
    if len(fitting) > 1 and not any("-" in day for day in days):
        fitting.pop("ymd", None)  # 01/02/03 hardly ever begins with its year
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
    seconds = {cell: (midnights[day] or 0) + since for cell, (day, since) in parts.items()}
    times = np.array([seconds.get(cell, np.nan) for cell in cells])
    return times if any(days) else _past_midnight(times)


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
    return any(_midnight(_split(cell)[0], order) is not None for order in ORDERS)


def without_midnight(day: str) -> str:
    """A day without the 00:00:00 that a spreadsheet adds to it."""
    return re.sub(r"[ T]00:00(?::00(?:\.0+)?)?$", "", day)


def _split(cell: str) -> tuple[str, float]:
    """A cell's date, still as text, and the seconds since that day began in UTC."""
    for spelling, usual in RESPELLINGS:
        if spelling.search(cell):
            cell = spelling.sub(usual, cell)
    time = TIME_OF_DAY.search(cell)
    if time is None:
        return cell, 0.0
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] in "Pp" else 0)
    minutes = 60 * hour + int(time["minute"])
    if time["sign"]:
        minutes -= int(time["sign"] + "1") * (60 * int(time["hours"]) + int(time["minutes"] or 0))
    seconds = 60 * minutes + float((time["second"] or "0").replace(",", "."))
    return f"{cell[: time.start()]} {cell[time.end() :]}".strip(), seconds


def _midnight(text: str, order: DateOrder) -> int | None:
    """When a day began. `order` decides only what the text leaves open."""
    if not text:
        return 0
    fields = re.findall(r"[^\W\d_]+|\d+", WEEKDAY.sub(" ", re.sub("[年月日]", " ", text.lower())))
    if len(fields) == 1 and len(fields[0]) == len("yyyymmdd"):
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    if len(fields) != len(order):
        return None
    if fields[0].isdigit() and len(fields[0]) == len("yyyy"):
        order = "ymd"
    elif not fields[0].isdigit():
        order = "mdy"
    elif not fields[1].isdigit():
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    named = [number for number, name in enumerate(MONTHS, 1) if len(month) > 2 and name.startswith(month)]
    try:
        century = {2: 1900 if int(year) >= CENTURY_PIVOT else 2000, 4: 0}[len(year)]
        return timegm(date(century + int(year), named[0] if named else int(month), int(day)).timetuple())
    except (KeyError, ValueError, OverflowError):
        return None
