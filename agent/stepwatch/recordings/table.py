"""Named columns, before anything is known about what they mean."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stepwatch.arrays import Integers
from stepwatch.errors import InputError
from stepwatch.recordings.spreadsheet import from_text

log = logging.getLogger(__name__)

# A column of text is one string with this between its cells. That takes a tenth of the memory of a list,
# and one regular expression can search the whole column.
BETWEEN_CELLS = "\0"
Column = str | NDArray[Any]
NumberedRow = tuple[int, list[str]]

HEAD_ROWS = 200  # the header is sought among these
BATCH_ROWS = 500
FIGURES = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d\s.,:/'+\-eETZ%]*")


@dataclass(frozen=True)
class Table:
    """Columns of equal length. `lines` says where each row stood, for messages."""

    name: str
    columns: dict[str, Column]
    lines: Integers
    cmapss: bool = False
    separator: str = ""

    def cells(self, name: str) -> list[str]:
        """A column as text."""
        column = self.columns[name]
        if isinstance(column, str):
            return [cell.strip() for cell in column.split(BETWEEN_CELLS)]
        return ["" if cell != cell else str(cell) for cell in column.tolist()]

    def place(self, row: int) -> str:
        """Where a row is, as a message begins."""
        return f"{self.name}, line {self.lines[row]}"


def table_from_rows(name: str, rows: Iterator[NumberedRow], separator: str = "") -> Table:
    """The table among rows of text, less its titles, blank rows, comments and repeated headers."""
    rows = (row for row in rows if any(row[1]) and any(map(str.strip, row[1])))
    head = list(islice(rows, HEAD_ROWS))
    at = _header_position(name, [cells for _, cells in head])
    header = head[at][1]
    body = _body(name, chain(head[at + 1 :], rows), header)
    pieces: list[list[str]] = [[] for _ in header]
    lines: list[int] = []
    while batch := list(islice(body, BATCH_ROWS)):
        lines.extend(line for line, _ in batch)
        for piece, cells in zip(pieces, zip(*(cells for _, cells in batch), strict=True), strict=True):
            piece.append(BETWEEN_CELLS.join(cells))
    if not lines:
        raise InputError(f"{name} has a header but no rows. Give a recording with samples in it.")
    columns = named_columns(name, header, (BETWEEN_CELLS.join(piece) for piece in pieces))
    return Table(name, columns, np.array(lines, dtype=np.int64), separator=separator)


def named_columns(name: str, header: Sequence[str], columns: Iterable[Column]) -> dict[str, Column]:
    """Columns under tidy names. One without a name is left out: it is a margin, or pandas' index."""
    named: dict[str, Column] = {}
    for title, column in zip(map(tidy, header), columns, strict=True):
        if title in named:
            raise InputError(f"{name} has two columns named {title!r}. Rename one of them.")
        if title and not re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", title):
            named[title] = column
    return named


def tidy(text: str) -> str:
    """A name without the invisible differences that typing and exporting bring."""
    visible = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    return from_text(" ".join(visible.split()))


def _header_position(name: str, head: list[list[str]]) -> int:
    """The header is the fullest row above the first row of figures that is as wide as the table."""
    if not head:
        raise InputError(f"{name} is empty. Give a recording with samples in it.")
    filled = [sum(1 for cell in cells if cell.strip()) for cells in head]
    figures = [sum(1 for cell in cells if FIGURES.fullmatch(cell)) for cells in head]
    usual = Counter(count for count in figures if count).most_common(1)
    if not usual:
        return filled.index(max(filled))
    width = max(filled[at] for at, count in enumerate(figures) if count == usual[0][0])
    for at, cells in enumerate(head):
        if figures[at] >= usual[0][0] and filled[at] >= width:
            break
        if filled[at] >= width and not (cells[0].startswith("#") and head[at + 1][0].startswith("#")):
            return at
    # A header may be short of a name, as where the first column is an index.
    above = [row for row in range(at) if figures[row] < usual[0][0] and 2 * filled[row] > width]
    if not above:
        raise InputError(
            f"{name} has no header. Add a first line that names its columns, such as unit,time,..."
        )
    return max(above, key=filled.__getitem__)


def _body(name: str, rows: Iterable[NumberedRow], header: list[str]) -> Iterator[NumberedRow]:
    width = len(header)
    for line, cells in rows:
        if len(cells) != width:
            if cells[0].lstrip().startswith("#"):
                continue
            if any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{name}, line {line} has {len(cells)} cells, but the header has {width}. "
                    "Put quotes around a cell that holds the separator, or name every column."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        if cells != header:
            yield line, cells
