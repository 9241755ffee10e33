"""Decides from a table's first rows what each column holds, and fills the columns from all of its files."""

import logging
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
from tqdm import tqdm

from stepwatch.recordings.coded import Coded
from stepwatch.recordings.dates import holds_dates, read_dates, without_midnight
from stepwatch.recordings.large.columns import (
    DAY_AND_CLOCK,
    ISO_DATE,
    DaysAndClocks,
    Figures,
    Instants,
    IrregularError,
    Words,
    joined,
)
from stepwatch.recordings.large.pieces import Piece, open_file
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.numbers import warn_of_words
from stepwatch.recordings.quality import flag_columns
from stepwatch.recordings.roles import Roles, find_roles
from stepwatch.recordings.rows import FIGURES, SUMMARY
from stepwatch.recordings.table import Column, Table
from stepwatch.values.numbers import HEX, Decimal, marks_shown, number

log = logging.getLogger(__name__)

Growth = Words | Figures | Instants | DaysAndClocks


def read_large(name: str, files: dict[str, Path], layout: Layout) -> Table | None:
    """Files with the same columns, end to end, or None if the ordinary reader must take them.

    Each is given under its name within `name`, which is empty for a file that is named itself.
    """
    try:
        return _read(name, files, layout)
    except IrregularError as cause:
        log.info("%s is read line by line, which is slow, because of %s.", name, cause)
        return None


def _read(name: str, files: dict[str, Path], layout: Layout) -> Table:
    opened = (
        open_file(f"{name}/{part}" if part else name, path, layout.encoding) for part, path in files.items()
    )
    first = next(opened)
    head = first.head if len(files) == 1 else replace(first.head, name=name, parts=tuple(files))
    roles = find_roles(head, layout)
    columns, lines = _plan(head, roles, layout), []
    total = sum(path.stat().st_size for path in files.values())
    with tqdm(total=total, desc="reading", unit="B", unit_scale=True, mininterval=0.5) as bar:
        for file in chain([first], opened):
            if list(file.head.columns) != list(head.columns) or file.head.separator != head.separator:
                raise IrregularError(f"other columns in {file.name}")
            size = sum(_add(piece, columns) for piece in file.pieces(bar.update))
            lines.append(np.arange(file.first_line, file.first_line + size, dtype=np.int32))
        bar.update(total - bar.n)
    parts = np.arange(len(lines), dtype=np.int32).repeat(list(map(len, lines))) if head.parts else None
    return _filled(replace(head, lines=np.concatenate(lines), part_of_row=parts), columns, roles, layout)


def _plan(head: Table, roles: Roles, layout: Layout) -> dict[str, Growth]:
    if roles.time is None:  # only their times tell rows of samples from notes and totals
        raise IrregularError("the lack of a time column")
    mark = layout.decimal or _mark(head)
    names = (roles.unit, roles.run, roles.failed, roles.tag, roles.date, *flag_columns(head, layout))
    columns: dict[str, Growth] = {
        name: Words() if name in names else _of_values(head, name, mark) for name in head.columns
    }
    columns[roles.time] = Words() if roles.date else _of_times(head, roles.time, mark)
    return columns


def _mark(head: Table) -> Decimal | None:
    texts = [column for column in head.columns.values() if isinstance(column, str)]
    shown = {mark for column in texts for mark in marks_shown(column)}
    if len(shown) == 1:
        return shown.pop()
    return None if shown or head.separator == ";" else "point"


def _of_values(head: Table, name: str, mark: Decimal | None) -> Growth:
    """Text is never wrong, only larger. So it is kept wherever the first rows do not promise numbers."""
    if not isinstance(head.columns[name], str):
        return Words(remarks=True) if holds_dates(head, name) else Figures(name, mark)
    cells = [cell for cell in head.cells(name) if cell]
    numbers = [cell for cell in cells if number(cell.replace(",", ".")) is not None]
    maybe_hex = len(set(map(len, cells))) == 1 and HEX.fullmatch(cells[0])
    if 2 * sum(bool(FIGURES.fullmatch(cell)) for cell in numbers) > len(cells) and not maybe_hex:
        return Figures(name, mark)
    return Words(remarks=not numbers and len(set(cells)) > len(head.lines) / 100)


def _of_times(head: Table, name: str, mark: Decimal | None) -> Growth:
    column, first = head.columns[name], head.first_cell(name)
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return Instants(name, zoned=head.measures.get(name) == "UTC")
    if not holds_dates(head, name) and number(first.replace(",", ".")) is not None:
        return Figures(name, mark, exact=True)
    if iso := ISO_DATE.fullmatch(first):
        return Instants(name, zoned=bool(iso[1]))
    if DAY_AND_CLOCK.fullmatch(first):
        return DaysAndClocks(name)
    raise IrregularError(f"the spelling of the times in {name!r}")


def _add(piece: Piece, columns: dict[str, Growth]) -> int:
    for name, column in columns.items():
        column.add(piece[name])
    return len(piece[name])


def _filled(table: Table, growths: dict[str, Growth], roles: Roles, layout: Layout) -> Table:
    columns: dict[str, Column] = {}
    zoned: dict[str, bool] = {}
    for name, growth in growths.items():
        if isinstance(growth, DaysAndClocks):
            columns[name], zoned[name] = _dates(table, name, growth.days, growth.clocks, layout)
        elif isinstance(growth, Words) and roles.date and name == roles.time:
            columns[name], zoned[name] = _dates(table, name, growths[roles.date], growth, layout)
        elif name != roles.date:
            columns[name], zoned[name] = growth.whole(), isinstance(growth, Instants) and growth.zoned
    first = next(iter(columns.values()))
    if isinstance(first, Coded) and any(SUMMARY.fullmatch(text) or text[:1] == "$" for text in first.texts):
        raise IrregularError("rows that may be totals or notes")
    measures = table.measures | {name: "UTC" for name in zoned if zoned[name]}
    table = replace(table, columns=columns, measures=measures)
    for name, growth in growths.items():
        if isinstance(growth, Figures) and growth.words:
            warn_of_words(table, name, *growth.first_word, growth.words)
    return table


def _dates(table: Table, name: str, days: Growth, clocks: Words, layout: Layout) -> tuple[Column, bool]:
    """The order of day and month is found from the days alone, by the ordinary rules."""
    assert isinstance(days, Words)
    coded = days.whole().renamed(without_midnight)
    firsts = np.searchsorted(np.maximum.accumulate(coded.codes), np.arange(len(coded.texts)))
    parts = None if table.part_of_row is None else table.part_of_row[firsts]
    of_firsts = replace(table, lines=table.lines[firsts], part_of_row=parts)
    midnights = read_dates(of_firsts, name, coded.texts, layout.dates, None)
    return joined(name, midnights, coded, clocks.whole())
