"""A table's columns as numbers."""

import logging
import re
from functools import cached_property
from typing import Any

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.recordings.coded import Coded
from stepwatch.recordings.table import BETWEEN_CELLS, Table
from stepwatch.values.numbers import (
    EITHER,
    HEX,
    LARGEST_FLOAT32,
    MISSING,
    PROOF,
    Decimal,
    from_commas,
    marks_shown,
    number,
    shows_hex,
)

log = logging.getLogger(__name__)


def as_floats(values: Doubles) -> Floats:
    """Readings as the model takes them. One that float32 cannot hold is missing."""
    return np.where(np.abs(values) <= LARGEST_FLOAT32, values, np.nan).astype(np.float32)


class Numbers:
    """Reads a table's columns as numbers. A column that does not show its decimal mark takes the table's."""

    def __init__(self, table: Table, decimal: Decimal | None) -> None:
        self._table = table
        self._decimal = decimal

    def of(self, name: str, *, strict: bool = False, mixed: bool = False) -> Doubles | None:
        """The column with NaN for what is missing, or None if it is mostly text and not known to be `mixed`.

        A word among numbers is missing too, unless the column is `strict`.
        """
        column = self._table.columns[name]
        if isinstance(column, np.ndarray):
            return column.astype(np.float64) if column.dtype.kind in "biuf" else None
        rows: Any = slice(None)  # the cell of each row
        if isinstance(column, Coded):
            rows, column = column.codes, BETWEEN_CELLS.join(column.texts)
        column = self._with_points(name, column)
        cells = column.split(BETWEEN_CELLS)
        if not mixed and HEX.fullmatch(self._table.first_cell(name)) and _hexadecimal(cells):
            return None
        try:
            if "_" not in column:  # Python would read the name 1_2 as twelve
                filled = [cell or "nan" for cell in cells] if "" in cells else cells
                plain: Doubles = np.array(filled, dtype=np.float64)[rows]
                return plain
        except ValueError:
            pass
        meaning = {cell: number(cell) for cell in set(cells)}
        numbers: Doubles = np.array([meaning[cell] for cell in cells], dtype=np.float64)[rows]
        words = np.flatnonzero(np.array([meaning[cell] is None for cell in cells])[rows])
        if len(words) > (readable := np.isfinite(numbers).sum()) and not (mixed and readable):
            return None
        if len(words):
            row = int(words[0])
            word = self._table.coded(name)[row]
            if strict:
                raise InputError(
                    f"{self._table.place(row)}: {word!r} in column {name!r} is not a number like the others. "
                    "Correct it, or delete the row."
                )
            warn_of_words(self._table, name, row, word, len(words))
        return numbers

    def readings(self, name: str, mixed: bool) -> Floats | None:
        """The column as the model takes it. One that is so already is not copied."""
        column = self._table.columns[name]
        if isinstance(column, np.ndarray) and column.dtype == np.float32:
            return column
        return None if (numbers := self.of(name, mixed=mixed)) is None else as_floats(numbers)

    def _with_points(self, name: str, column: str) -> str:
        """The column as it would be written with decimal points."""
        table = self._table
        if self._decimal:
            shown = {self._decimal}
        elif "," not in column and "." not in column:
            return column
        else:
            shown = marks_shown(column)
        if len(shown) > 1:
            # Files of a folder, or cells of a sheet, may have been saved under different settings.
            if (table.parts or not table.separator) and not re.search(r"[.,]\d*[.,]", column):
                return column.replace(",", ".")
            raise self._doubt(name, PROOF["comma"], "stands among numbers with a decimal point")
        if not shown and EITHER.search(f"\0{column}\0"):
            shown = {self._mark_of_table(name, column)}
        return from_commas(column) if shown == {"comma"} else column

    def _mark_of_table(self, name: str, column: str) -> Decimal:
        """The mark for a column whose every fraction, such as 1.250, could also be thousands."""
        separator, marks = self._table.separator, self._marks
        if not separator and "comma" in marks:  # a sheet's own numbers have points wherever it was typed
            return "comma"
        if "," not in column and separator != ";" and "comma" not in marks:
            return "point"
        if "," not in column and separator == ",":  # a quoted 1,2 elsewhere may be a list, and proves little
            marks = marks - {"comma"}
        if len(marks) != 1:
            raise self._doubt(name, EITHER, "could have either decimal mark")
        return next(iter(marks))

    def _doubt(self, name: str, pattern: re.Pattern[str], cause: str) -> InputError:
        cells = self._table.cells(name)
        row = next(row for row, cell in enumerate(cells) if pattern.match(f"\0{cell}\0"))
        return InputError(
            f"{self._table.place(row)}: {cells[row]!r} in column {name!r} {cause}. "
            "Say which is meant with --decimal point or --decimal comma."
        )

    @cached_property
    def _marks(self) -> set[Decimal]:
        columns = self._table.columns.values()
        texts = [column for column in columns if isinstance(column, str)]
        texts += [BETWEEN_CELLS.join(column.texts) for column in columns if isinstance(column, Coded)]
        return {mark for column in texts for mark in marks_shown(column)}


def warn_of_words(table: Table, name: str, row: int, word: str, words: int) -> None:
    log.warning(
        "%s: %r in column %r is not a number. It is read as missing, as are all %d such cells.",
        table.place(row), word, name, words,
    )  # fmt: skip


def _hexadecimal(cells: list[str]) -> bool:
    """Whether a column is hex, in which 0318 must not pass for a number."""
    filled = {cell.strip() for cell in set(cells)} - MISSING
    return len(set(map(len, filled))) == 1 and any(map(shows_hex, filled))
