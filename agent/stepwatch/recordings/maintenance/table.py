"""Finds a maintenance log in a file: its header, and the columns of the unit, the time and the event."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stepwatch.errors import InputError
from stepwatch.recordings.dates import holds_dates
from stepwatch.recordings.delimited import split_rows
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.maintenance.meanings import UnitNames, usual_meaning
from stepwatch.recordings.names import listed, require, tidy
from stepwatch.recordings.recording import Recording
from stepwatch.recordings.roles import TIME, UNIT
from stepwatch.recordings.rows import HEAD_ROWS, NumberedRow
from stepwatch.recordings.sources import open_table, read_text
from stepwatch.recordings.table import BETWEEN_CELLS, Table, named_columns
from stepwatch.recordings.workbook import read_sheets
from stepwatch.values.names import bare, canonical

# Patterns over canonical names, the likeliest first.
EVENT = ("event(?:type)?", ".*(?:type|kind|category)|action|activity")
BEGINNING = (*TIME, ".*(?:start|begin|from|stop|down|fail).*")
END = "(?:date|time)?(?:end|until|to|restart|resumed|finish|complet|back|return|repaired).*"
FLAG = "--log-columns"


@dataclass(frozen=True)
class Log:
    """The entries of a log as they were written, and what each column says."""

    table: Table
    unit: str | None  # the log of a lone machine need not name it
    time: str
    day: str | None  # where the day stands apart from the time of day
    event: str
    end: str | None  # when the machine went back to work


class NoLogError(InputError):
    """A file or a sheet without the columns of a log."""


def open_log(path: Path, layout: Layout, history: Recording, units: UnitNames) -> list[Log]:
    """The log in a file, or in each sheet of a workbook that has one."""
    logs, refusals = [], []
    for name, rows in sheets_of_words(path, layout.encoding).items():
        try:
            logs.append(_log(name, rows, layout.log_columns, history, units))
        except NoLogError as refusal:
            refusals.append(refusal)
    if not logs:
        raise refusals[0]
    return logs


def sheets_of_words(path: Path, encoding: str | None) -> dict[str, list[NumberedRow]]:
    """A log is mostly words, so the search for rows of numbers that finds other tables would miss it."""
    data = b"PK" if path.is_dir() else path.read_bytes()
    if data.startswith(b"PK") and b"xl/workbook.xml" in data:
        sheets = read_sheets(str(path), data)
        return {f"{path}/{title}" if len(sheets) > 1 else str(path): rows for title, rows in sheets.items()}
    if data == b"PK" or data.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        table = open_table(path, Layout())
        cells = map(list, zip(*map(table.cells, table.columns), strict=True))
        return {str(path): [(0, list(table.columns)), *zip(table.lines.tolist(), cells, strict=True)]}
    return {str(path): list(split_rows(str(path), read_text(path, encoding).rstrip("\0\x1a") + "\n")[0])}


def _log(
    name: str, rows: list[NumberedRow], named: tuple[str, ...] | None, history: Recording, units: UnitNames
) -> Log:
    header, body = _header_and_body(name, rows)
    dated = [row for row in body if any(re.search(r"\d", cell) for cell in row[1])]
    table = _table(name, header, dated)
    unit, time, day, event, end = _named(table, named) if named else _found(table, history, units)
    titles = list(map(tidy, header))

    def is_entry(cells: list[str]) -> bool:
        """Totals and remarks have neither a time nor a unit. An entry that lacks only its time is refused."""
        of_a_unit = unit is not None and units.find(cells[titles.index(unit)]) is not None
        return of_a_unit or bool(re.search(r"\d", cells[titles.index(day or time)]))

    return Log(_table(name, header, [row for row in body if is_entry(row[1])]), unit, time, day, event, end)


def _header_and_body(name: str, rows: list[NumberedRow]) -> tuple[list[str], list[NumberedRow]]:
    """The header is the first of the fullest rows of words. Below it, each row is made as wide as it is."""
    rows = [(line, cells) for line, cells in rows if sum(map(bool, map(str.strip, cells))) > 1]
    words = {
        at: [bare(cell) for cell in cells if cell.strip()]
        for at, (_, cells) in enumerate(rows[:HEAD_ROWS])
        if not any(re.match(r"\W*\d|.*\d{4}", cell) for cell in cells)
    }
    if not words:
        raise NoLogError(f"{name} has no header. Begin a maintenance log with the line unit,time,event.")
    names_time = re.compile("|".join(TIME)).fullmatch
    at = max(words, key=lambda at: (len(words[at]), any(map(names_time, words[at]))))
    header = [rows[at][1][0].removeprefix("# "), *rows[at][1][1:]]
    last = len(header) - 1  # a remark in the last column may hold the separator
    return header, [
        (line, [*(cells + [""] * last)[:last], ", ".join(filter(None, cells[last:]))])
        for line, cells in rows[at + 1 :]
        if cells != header and not (cells[0].startswith("# ") and len(cells) <= last)
    ]


def _table(name: str, header: list[str], rows: list[NumberedRow]) -> Table:
    columns = (BETWEEN_CELLS.join(cells[at] for _, cells in rows) for at in range(len(header)))
    return Table(name, named_columns(name, header, columns), np.array([line for line, _ in rows], np.int64))


Columns = tuple[str | None, str, str | None, str, str | None]


def _named(table: Table, names: tuple[str, ...]) -> Columns:
    try:
        unit, time, event, *end = require(names, list(table.columns), table.name, "column", FLAG)
    except InputError as error:
        raise NoLogError(*error.args) from None
    return unit, time, None, event, next(iter(end), None)


def _found(table: Table, history: Recording, units: UnitNames) -> Columns:
    """By what the cells hold, where that shows, so that the header may be in any language."""
    free = list(table.columns)

    def take(name: str | None) -> str | None:
        if name:
            free.remove(name)
        return name

    def called(names: list[str], *patterns: str) -> str | None:
        found = (name for pattern in patterns for name in names if re.fullmatch(pattern, bare(name)))
        return next(found, None)

    def holding(known: Callable[[str], object]) -> str | None:
        scores = {name: sum(bool(known(cell)) for cell in table.cells(name)) for name in free}
        return max((name for name in free if scores[name]), key=scores.__getitem__, default=None)

    dated = [name for name in free if table.first_cell(name) and holds_dates(table, name)]
    clocks = [name for name in dated if re.match(r"\d\d?:\d\d", table.first_cell(name))]
    days = [name for name in dated if name not in clocks]
    end = take(called(days or free, END)) if len(days) != 1 else None
    days = [name for name in days if name != end]
    own = re.escape(canonical(history.time_column or ""))
    time = take(called(days or free, own, *BEGINNING) or (days[0] if len(days) == 1 else None))
    clock = take(called(clocks, "time.*|.*(?:start|begin|from).*|hour|clock")) if days else None
    free = [name for name in free if name not in dated]
    unit = called(free, re.escape(canonical(history.unit_column or "")), *UNIT)
    unit = take(unit if unit and any(map(units.find, table.cells(unit))) else holding(units.find) or unit)
    free = [name for name in free if re.search(r"[^\W\d]", table.first_cell(name)) or called([name], *EVENT)]
    understood = [name for name in free if any(map(usual_meaning, table.cells(name)))]
    event = called(free, EVENT[0]) or called(understood, *EVENT) or holding(usual_meaning)
    event = event or called(free, *EVENT) or (free[0] if len(free) == 1 else None)
    if time is None or event is None or (unit is None and len(units.names) > 1):
        lacking = "time" if time is None else "event" if event is None else "unit"
        raise NoLogError(
            f"{table.name}: it is not clear which of {listed(table.columns)} holds the {lacking} of an "
            f"entry. Name the columns with {FLAG} UNIT,TIME,EVENT, or add a column `{lacking}`."
        )
    if clock and not re.search(r"\d:\d\d", re.sub(r"00:00(:00)?$", "", table.first_cell(time))):
        return unit, clock, time, event, end
    return unit, time, None, event, end
