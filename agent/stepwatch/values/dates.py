"""Dates and times of day as people write them."""

import re
from calendar import timegm
from datetime import date
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd", "serial"]

TIME_OF_DAY = re.compile(
    r"(?:^|(?<=[\sT_,]))(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?P<zone>Z|UTC|GMT)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
RESPELLINGS = (
    (re.compile(r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)"), r"\1 \2:\3:\4"),  # 20240315T140500
    (re.compile(r"(?<=\d)[T_ ](\d\d?)[.-](\d\d)[.-](\d\d)(?=$|[.,]\d+$)"), r" \1:\2:\3"),  # 14.05.00
    (re.compile(r"(:\d\d:\d\d):(\d{3})$"), r"\1.\2"),  # 14:05:00:250
)
MONTHS = "january february march april may june july august september october november december"
WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t)\b|\b(?:at|of)\b")
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
HOUR_SECONDS, DAY_SECONDS = 3600, 86400
CENTURY_PIVOT = 69  # as POSIX has it: 68 is 2068, 69 is 1969


def split_date(cell: str) -> tuple[str, float, bool]:
    """A cell's date, still as text; the seconds since that day began; and whether it names its zone.

    If it does, the seconds are in UTC.
    """
    for spelling, usual in RESPELLINGS:
        if spelling.search(cell):
            cell = spelling.sub(usual, cell)
    time = TIME_OF_DAY.search(cell)
    if time is None:
        return cell, 0.0, False
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] in "Pp" else 0)
    minutes = 60 * hour + int(time["minute"])
    if time["sign"]:
        minutes -= int(time["sign"] + "1") * (60 * int(time["hours"]) + int(time["minutes"] or 0))
    seconds = 60 * minutes + float((time["second"] or "0").replace(",", "."))
    return f"{cell[: time.start()]} {cell[time.end() :]}".strip(), seconds, bool(time["zone"] or time["sign"])


def possible_orders(day: str) -> tuple[DateOrder, ...]:
    return ORDERS if "-" in day else ORDERS[:2]  # 01/02/03 hardly ever begins with its year


def midnight(text: str, order: DateOrder) -> int | None:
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
    named = [
        number for number, name in enumerate(MONTHS.split(), 1) if len(month) > 2 and name.startswith(month)
    ]
    try:
        century = {2: 1900 if int(year) >= CENTURY_PIVOT else 2000, 4: 0}[len(year)]
        return timegm(date(century + int(year), named[0] if named else int(month), int(day)).timetuple())
    except (KeyError, ValueError, OverflowError):
        return None
