"""Numbers as people write them: with either decimal mark, grouped thousands, and words for a gap."""

import logging
import re
import unicodedata
from functools import cached_property

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.recordings.layout import Decimal
from stepwatch.recordings.table import BETWEEN_CELLS, Table

log = logging.getLogger(__name__)

MISSING = frozenset(
    ["", "-", "--", "\u2013", "\u2014", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"]
)
TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
ENDING = r"\s*[-)%]?\s*(?=\0)"


def _whole_cell(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\0\s*[-+\u2212(']?(?:{pattern})(?:[eE][-+]?\d+)?{ENDING}")


def _proof_of(mark: str, other: str) -> re.Pattern[str]:
    """A cell that is a number only if `mark` is the decimal mark."""
    not_a_group = rf"(?![1-9]\d{{0,2}}{mark}\d{{3}}{ENDING})\d*{mark}\d+"
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}\s'\u2019]\d{{3}})+{mark}\d+|(?:{other}\d{{3}}){{2,}})"
    return _whole_cell(f"{not_a_group}|{grouped}")


PROOF: dict[Decimal, re.Pattern[str]] = {"point": _proof_of(r"\.", ","), "comma": _proof_of(",", r"\.")}
EITHER = _whole_cell(r"[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[,\s'\u2019]\d{3})+(?:\.\d*)?")
GROUPED_BY_POINTS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:\.\d{3})+(?!\d)")


def as_floats(values: Doubles) -> Floats:
    """Readings as the model takes them. One that float32 cannot hold is missing."""
    return np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan).astype(np.float32)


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
        if not isinstance(column, str):
            return column.astype(np.float64) if column.dtype.kind in "biuf" else None
        column = self._with_points(name, column)
        cells = column.split(BETWEEN_CELLS)
        try:
            if "_" not in column:  # Python would read the name 1_2 as twelve
                return np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=np.float64)
        except ValueError:
            pass
        meaning = {cell: _number(cell) for cell in set(cells)}
        numbers = np.array([meaning[cell] for cell in cells], dtype=np.float64)
        words = [row for row, cell in enumerate(cells) if meaning[cell] is None]
        if len(words) > (readable := np.isfinite(numbers).sum()) and not (mixed and readable):
            return None
        if words and strict:
            raise InputError(
                f"{self._table.place(words[0])}: {cells[words[0]]!r} in column {name!r} is not a number like "
                "the others. Correct it, or delete the row."
            )
        if words:
            log.warning(
                "%s: %r in column %r is not a number. It is read as missing, as are all %d such cells.",
                self._table.place(words[0]),
                self._table.cells(name)[words[0]],
                name,
                len(words),
            )
        return numbers

    def _with_points(self, name: str, column: str) -> str:
        """The column as it would be written with decimal points."""
        table = self._table
        if self._decimal:
            shown = {self._decimal}
        elif "," not in column and "." not in column:
            return column
        else:
            shown = _marks_shown(column)
        if len(shown) > 1:
            # Files of a folder, or cells of a sheet, may have been saved under different settings.
            if (table.parts or not table.separator) and not re.search(r"[.,]\d*[.,]", column):
                return column.replace(",", ".")
            raise self._doubt(name, PROOF["comma"], "stands among numbers with a decimal point")
        if not shown and EITHER.search(f"\0{column}\0"):
            shown = {self._mark_of_table(name, column)}
        return _from_commas(column) if shown == {"comma"} else column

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
        texts = [column for column in self._table.columns.values() if isinstance(column, str)]
        return {mark for column in texts for mark in _marks_shown(column)}


def _marks_shown(column: str) -> set[Decimal]:
    # The searches are slow where they find nothing, so one that cannot succeed is skipped.
    possible = {
        "point": "." in column or re.search(r",\d{3},", column),
        "comma": "," in column or re.search(r"\.\d{3}\.", column),
    }
    return {mark for mark, proof in PROOF.items() if possible[mark] and proof.search(f"\0{column}\0")}


def _from_commas(column: str) -> str:
    if "." in column:
        column = GROUPED_BY_POINTS.sub(lambda number: number[0].replace(".", ""), column)
    return column.replace(",", ".")


def _number(cell: str) -> float | None:
    """The value of a cell with a decimal point: NaN if it says that it has none, None if it is text."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower()
    if cell in MISSING:
        return np.nan
    if cell in TRUTH:
        return TRUTH[cell]
    cell = cell.replace("\u2212", "-").removeprefix("'").removesuffix("%").strip()
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", cell):  # as accounts and SAP write it
        cell = f"-{negative[1] or negative[2]}"
    if GROUPED.fullmatch(cell):
        cell = re.sub(r"[,\s'\u2019]", "", cell)
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        return None
