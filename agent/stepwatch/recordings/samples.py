"""A table's rows as samples: which unit each is of, when it was, and what was measured."""

import logging
import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from stepwatch.arrays import Doubles, Flags, Floats, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.coded import Coded, grouped
from stepwatch.recordings.dates import holds_dates
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import listed, require_channels, tidy
from stepwatch.recordings.numbers import Numbers
from stepwatch.recordings.quality import flagged
from stepwatch.recordings.roles import UNFINISHED, UNIT_IN_TAG, Roles
from stepwatch.recordings.rows import FIGURES
from stepwatch.recordings.table import Table
from stepwatch.recordings.times import read_times
from stepwatch.values.names import answering, canonical

log = logging.getLogger(__name__)

TRUTH_OF_WORD = {
    **dict.fromkeys(["1", "true", "yes", "y", "x", "failed", "finished"], True),
    **dict.fromkeys(["0", "false", "no", "n", "", "running"], False),
}


@dataclass(frozen=True)
class Samples:
    """One entry for each sample, in the table's order."""

    units: Coded
    runs: Coded  # without a run column, each file of a folder is a run
    times: Doubles | None
    dated: bool
    marked: Flags | None  # whether the column of failures says yes
    channels: tuple[str, ...]
    values: Floats
    rows: Integers | None = None  # where each sample stood in the table, unless each row is one


def read_samples(table: Table, roles: Roles, layout: Layout) -> Samples:
    """A sample for each row. A long table's one channel is its column of values."""
    numbers = Numbers(table, layout.decimal)
    times, dated = None, False
    if roles.time:
        times, dated = read_times(table, roles.time, roles.date, numbers, layout)
    parts = np.zeros(len(table.lines), np.uint8) if table.part_of_row is None else table.part_of_row
    files = Coded([str(part) for part in range(max(1, len(table.parts)))], parts)
    in_column = roles.unit is not None and UNIT_IN_TAG not in roles.unit
    units = coded_labels(table, roles.unit) if roles.unit and in_column else _file_names(table, files)
    runs = coded_labels(table, roles.run) if roles.run else files
    others = roles.others(table)
    if roles.value:
        columns = [roles.value]
    elif layout.channels:
        _refuse_long_form(table, others, layout.channels)
        columns = require_channels(layout.channels, list(table.columns), table.name, "column", "--channels")
    else:
        columns = others
    named = columns is not others
    spare = [name for name in others if name not in columns] if named else others
    marks = flagged(
        table, spare, columns, layout, lambda: grouped(units, runs).values(), lone=bool(roles.value)
    )
    columns = [name for name in columns if name not in {flag.path for flag in marks}]
    channels, values = _channels(table, columns, numbers, named, mixed=bool(roles.value))
    for flag, bad in marks.items():
        values[bad[:, None] & np.isin(channels, flag.values)] = np.nan
    return Samples(
        units=units,
        runs=runs,
        times=times,
        dated=dated,
        marked=_marks(table, roles.failed, named=bool(layout.failed)) if roles.failed else None,
        channels=channels if roles.value else layout.channels or channels,
        values=values,
    )


def labels(table: Table, name: str) -> list[str]:
    return list(coded_labels(table, name))


def coded_labels(table: Table, name: str) -> Coded:
    """A column of names. Where each is written once, as over merged cells, it holds for the rows below."""
    names = table.coded(name).renamed(lambda cell: re.sub(r"^(\d+)[.,]0+$", r"\1", tidy(cell)))
    if "" not in names.texts:
        return names
    written = names.where(bool)
    if not written[0] or 2 * written.sum() > len(names):
        row = int(np.argmin(written))
        raise InputError(f"{table.place(row)}: column {name!r} is empty. Fill it in, or delete the row.")
    return names.take(np.maximum.accumulate(written * np.arange(len(names)))).renamed(
        lambda cell: cell or names[0]
    )


def stem(name: str) -> str:
    """A file's name without its endings."""
    return re.sub(r"(\.[A-Za-z]{3,7})?(\.gz)?$", "", name, count=1) or name


def _refuse_long_form(table: Table, names: list[str], channels: tuple[str, ...]) -> None:
    """Channels that are cells of a column, and no columns themselves, are the tags of a long form."""
    if any(answering(channel, names) for channel in channels):
        return
    figures = [
        name for name in names if FIGURES.fullmatch(table.first_cell(name)) and not holds_dates(table, name)
    ]
    for name in [name for name in names if figures and name not in figures]:
        if any(canonical(cell).endswith(canonical(channels[0])) for cell in set(table.cells(name))):
            raise InputError(
                f"{table.name} has a row for each value, with the channels in column {name!r}. "
                f"Name that and the column of values, as in --long {f'{name},{figures[-1]}'!r}."
            )


def _file_names(table: Table, files: Coded) -> Coded:
    names = table.parts or [PurePath(table.name).name]
    return files.renamed(lambda part: tidy(stem(names[int(part)])))


def _marks(table: Table, name: str, named: bool) -> Flags | None:
    cells = table.coded(name)
    truth = {cell: TRUTH_OF_WORD.get(re.sub(r"[.,]0+$", "", cell.lower())) for cell in cells.texts}
    if not any(truth):
        return None
    if None not in truth.values():
        return cells.where(truth.get)
    if not named and not re.fullmatch(f"failed|{UNFINISHED}", canonical(name)):
        return None
    row = next(row for row, cell in enumerate(cells) if truth[cell] is None)
    raise InputError(
        f"{table.place(row)}: {cells[row]!r} in column {name!r} does not say whether the unit failed. "
        "Write 1 or 0, true or false, yes or no, or failed or running."
    )


def _channels(
    table: Table, names: list[str], numbers: Numbers, named: bool, mixed: bool = False
) -> tuple[tuple[str, ...], Floats]:
    columns = {name: column for name in names if (column := numbers.readings(name, mixed)) is not None}
    text = [name for name in names if name not in columns]
    if text and (named or not columns):
        raise InputError(
            f"{table.name} has text such as {table.first_cell(text[0])!r}, not numbers, in {listed(text)}. "
            "Write plain numbers there, or name other columns with --channels."
        )
    if not columns:
        raise InputError(f"{table.name} has only {listed(table.columns)}. Add columns of sensor readings.")
    if text:
        log.info("Left out %s: text, not numbers.", listed(text))
    return tuple(columns), np.column_stack([columns[name] for name in names if name in columns])
