"""Named columns, before anything is known about what they mean."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stepwatch.errors import InputError
from stepwatch.recordings.coded import Coded
from stepwatch.recordings.names import find, listed, tidy
from stepwatch.values.names import canonical

# A column of text is one string with this between its cells. That takes a tenth of the memory of a list,
# and one regular expression can search the whole column.
BETWEEN_CELLS = "\0"
Column = str | NDArray[Any] | Coded
PANDAS_INDEX = ("unnamed:0", "indexlevel0")
DATE_OR_CLOCK = re.compile(r"\s*(?:\d+[-/.]\w+[-/.]\d+|\d+:\d\d)")


@dataclass(frozen=True)
class Table:
    """Columns of equal length, from one file or sheet, or from several put end to end."""

    name: str
    columns: dict[str, Column]
    lines: NDArray[Any]  # where each row stood, for messages
    cmapss: bool = False
    separator: str = ""  # of a text file
    parts: tuple[str, ...] = ()  # the names of the files or sheets, if there were several
    part_of_row: NDArray[Any] | None = None
    measures: dict[str, str] = field(default_factory=dict)  # what a row of words below the header says

    def cells(self, name: str) -> list[str]:
        """A column as text."""
        column = self.columns[name]
        if isinstance(column, str):
            return [cell.strip() for cell in column.split(BETWEEN_CELLS)]
        return list(column) if isinstance(column, Coded) else _as_text(column)

    def coded(self, name: str) -> Coded:
        """A column as text, for one whose cells repeat."""
        column = self.columns[name]
        if isinstance(column, np.ndarray):
            values, firsts, codes = np.unique(column, return_index=True, return_inverse=True)
            order = np.argsort(firsts)
            return Coded(_as_text(values[order]), np.argsort(order)[codes])
        return column if isinstance(column, Coded) else Coded.of(self.cells(name))

    def first_cell(self, name: str) -> str:
        """The first cell of a column that is not empty, without the cost of all the others."""
        column = self.columns[name]
        if isinstance(column, str):
            return column.lstrip(BETWEEN_CELLS + " ")[:100].partition(BETWEEN_CELLS)[0].strip()
        return next(filter(None, column.texts), "") if isinstance(column, Coded) else str(column[0])

    def place(self, row: int) -> str:
        """Where a row is, as a message begins."""
        part = "" if self.part_of_row is None else f"/{self.parts[self.part_of_row[row]]}"
        return f"{self.name}{part}, line {self.lines[row]}"


def _as_text(column: NDArray[Any]) -> list[str]:
    return ["" if cell in ("nan", "NaT") else cell for cell in column.astype(str).tolist()]


def named_columns(name: str, header: Sequence[str], columns: Iterable[Column]) -> dict[str, Column]:
    """Columns under tidy names. One without a name is left out, unless it is an index of dates."""
    named: dict[str, Column] = {}
    for at, (title, column) in enumerate(zip(map(tidy, header), columns, strict=True)):
        if title in named:
            raise InputError(f"{name} has two columns named {title!r}. Rename one of them.")
        if title and canonical(title) not in PANDAS_INDEX:
            named[title] = column
        elif (title or at == 0) and "index" not in map(tidy, header) and _begins_with_date(column):
            named["index"] = column
    return named


def _begins_with_date(column: Column) -> bool:
    if isinstance(column, str):
        return bool(DATE_OR_CLOCK.match(column))
    return isinstance(column, np.ndarray) and column.dtype.kind in "mM"


def end_to_end(name: str, tables: dict[str, Table]) -> Table:
    """Several tables as one, so that a decimal mark or a date order which one of them shows holds for all."""
    (first, model), *_ = tables.items()
    titles = list(model.columns)
    for part, table in tables.items():
        new = [title for title in table.columns if find(title, titles) is None]
        if 2 * (len(table.columns) - len(new)) <= max(len(model.columns), len(table.columns)):
            raise InputError(
                f"{name}: {part!r} has other columns than {first!r}, so they are not runs of one recording. "
                f"Choose among {listed(tables)} with --table NAME, or with a pattern such as --table 'run*'."
            )
        titles += new
    sizes = [len(table.lines) for table in tables.values()]
    return Table(
        name,
        {title: _joined(title, list(tables.values())) for title in titles},
        np.concatenate([table.lines for table in tables.values()]),
        separator=model.separator,
        parts=tuple(tables),
        part_of_row=np.repeat(np.arange(len(sizes)), sizes),
        measures=model.measures,
    )


def _joined(title: str, tables: list[Table]) -> Column:
    own = [find(title, list(table.columns)) for table in tables]
    pieces = [table.columns.get(name or "", "") for table, name in zip(tables, own, strict=True)]
    arrays = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    if len(arrays) == len(pieces) and len({array.dtype for array in arrays}) == 1:
        return np.concatenate(arrays)
    return BETWEEN_CELLS.join(
        BETWEEN_CELLS.join(table.cells(name) if name else [""] * len(table.lines))
        for table, name in zip(tables, own, strict=True)
    )
