"""Finds the table among the rows of a text file or a sheet: below its titles and above its totals."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest

import numpy as np

from stepwatch.errors import InputError
from stepwatch.recordings.names import tidy
from stepwatch.recordings.roles import TIME
from stepwatch.recordings.table import BETWEEN_CELLS, Table, named_columns
from stepwatch.values.names import bare, canonical
from stepwatch.values.words import count

log = logging.getLogger(__name__)

NumberedRow = tuple[int, list[str]]

HEAD_ROWS = 200  # the header is sought among these
BATCH_ROWS = 500
FIGURES = re.compile(r"\s*'?[-+\u2212(]?[.,]?\d[\d\s.,:/'\u2019+\-eETZ%)]*")
SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|count|average|avg|mean|median|min(?:imum)?|max(?:imum)?|range|variance"
    r"|std|std?\.? ?dev|standard deviation)[.:]?",
    re.IGNORECASE,
)
TIME_TITLE = re.compile("|".join(TIME))
CMAPSS_HEADER = [
    "unit",
    "cycle",
    *(f"setting{n}" for n in range(1, 4)),
    *(f"sensor{n}" for n in range(1, 22)),
]


class NoSamplesError(InputError):
    """A file that is empty, or holds only words."""


def table_from_rows(name: str, rows: Iterable[NumberedRow], separator: str = "") -> Table:
    """The table less its titles, blank rows, comments, totals and repeated headers."""
    rows = (row for row in rows if any(map(str.strip, row[1])))
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise NoSamplesError(f"{name} is empty. Give a recording with samples in it.")
    at = header_position([cells for _, cells in head])
    if at is None:
        head = _cmapss_rows(name, head)
    else:
        at = _first_header([cells for _, cells in head], at)
    header = CMAPSS_HEADER if at is None else _header(head[at][1])
    preamble = {cells[0].strip() for _, cells in head[: at or 0] if not FIGURES.fullmatch(cells[0])}
    preamble -= {"", *(cells[0].strip() for _, cells in head[at or 0 :][:3])}  # a title may name the unit
    body = _body(name, chain(head[0 if at is None else at + 1 :], rows), header := list(header), preamble)
    pieces: list[list[str]] = []
    lines: list[int] = []
    while batch := list(islice(body, BATCH_ROWS)):
        # A later header may have brought more columns.
        pieces += [[BETWEEN_CELLS * (len(lines) - 1)] * bool(lines) for _ in header[len(pieces) :]]
        lines.extend(line for line, _ in batch)
        columns_of_batch = zip_longest(*(cells for _, cells in batch), fillvalue="")
        for piece, cells in zip_longest(pieces, columns_of_batch, fillvalue=[""] * len(batch)):
            piece.append(BETWEEN_CELLS.join(cells))
    header = header[: len(pieces)]
    if not lines:
        raise NoSamplesError(
            f"{name} has no rows of numbers below a header. Give a recording with samples in it."
        )
    for number, (title, piece) in enumerate(zip(header, pieces, strict=True), 1):
        if number > 1 and not title.strip() and any(cells.strip(BETWEEN_CELLS + " ") for cells in piece):
            log.warning("%s: left out column %d, which has values but no name.", name, number)
    columns = named_columns(name, header, (BETWEEN_CELLS.join(piece) for piece in pieces))
    below = [] if at is None or head[at + 1][0] == lines[0] else head[at + 1][1]
    measures = dict(zip(map(tidy, header), map(tidy, below), strict=False))
    return Table(name, columns, np.array(lines, dtype=np.int64), at is None, separator, measures=measures)


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _figures(cells: list[str]) -> int:
    return sum(1 for cell in cells if FIGURES.fullmatch(cell))


def header_position(head: list[list[str]]) -> int | None:
    """The fullest row above the data, which begins with the first row of the usual shape."""
    shapes = [(_figures(cells), _filled(cells)) for cells in head]
    usual = Counter(shape for shape in reversed(shapes) if shape[0]).most_common(1)
    if not usual:
        return 0
    start = shapes.index(usual[0][0])
    # The first column may have no name.
    above = [at for at in range(start) if 2 * (1 + _filled(head[at][1:])) > _filled(head[start])]
    # Columns may be named by numbers, but a header still has more words in it than a row of data.
    words = {at: _filled(head[at]) - _figures(head[at]) for at in [*above, start]}
    above = [at for at in above if words[at] > words[start]]

    def likeness(at: int) -> tuple[bool, bool, int, bool]:
        """Above a narrow table, a line such as `Machine:,P1` is as full as the header."""
        cells = _header(head[at])
        only_words = not _figures(cells) and not any(cell.strip()[:1].isdigit() for cell in cells)
        names_time = only_words and any(TIME_TITLE.fullmatch(bare(cell)) for cell in cells)
        different = len({cell.strip() for cell in cells} - {""})
        # The rows may leave out a last column, such as one for comments.
        fits = _filled(cells) <= len(head[start]) + names_time and 2 * different > _filled(cells)
        return fits, names_time, words[at], not cells[0].strip().endswith(":")

    return max(above, key=likeness, default=None)


def _first_header(head: list[list[str]], at: int) -> int:
    """A short section, under a header like the one at `at`, may come before it."""
    likes = (above for above in range(at) if _is_header(head[above], head[at]) and _figures(head[above + 1]))
    return next(likes, at)


def _header(cells: list[str]) -> list[str]:
    return [cells[0].removeprefix("# "), *cells[1:]]  # numpy writes its header as a comment


def _cmapss_rows(name: str, head: list[NumberedRow]) -> list[NumberedRow]:
    """C-MAPSS is the one table that needs no header: 26 numbers, of which the first two are counts."""
    for at, (_, cells) in enumerate(head):
        if _filled(cells) == _figures(cells) == len(CMAPSS_HEADER):
            if all(re.fullmatch(r"\d+([.,]0*(e\+00)?)?", cell.strip()) for cell in cells[:2]):
                return head[at:]
            break
    raise InputError(f"{name} has no header. Add a first line that names its columns, such as unit,time,...")


def _body(
    name: str, rows: Iterable[NumberedRow], header: list[str], preamble: set[str]
) -> Iterator[NumberedRow]:
    """Rows in the columns of `header`, which grows if a later header names more.

    A short line that begins as one above the header did is the `preamble` of another section.
    """
    width, notes, above = len(header), [], None
    places: list[int] | None = None  # of the cells, under a header other than the first
    for line, cells in _without_totals(name, rows):
        if cells[0] != above and (_is_note(cells, width) or _heads_a_section(cells, header, preamble)):
            if _is_header(cells, header):
                width, places = len(cells), _places(_header(cells), header)
            else:
                notes.append(line)
            continue
        above = cells[0] or None
        if len(cells) != width:
            if any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{name}, line {line} has {len(cells)} cells, but the header has {width}. "
                    "Put quotes around a cell that holds the separator, or name every column."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        if places is not None:
            placed = dict(zip(places, cells, strict=True))
            cells = [placed.get(place, "") for place in range(len(header))]
        yield line, cells
    if notes:
        log.info("%s: passed over %s of words, from line %d.", name, count(len(notes), "line"), notes[0])


def _heads_a_section(cells: list[str], header: list[str], preamble: set[str]) -> bool:
    return (len(cells) != len(header) or not cells[-1]) and cells[0].strip() in preamble


def _is_header(cells: list[str], header: list[str]) -> bool:
    names = {canonical(tidy(cell)) for cell in _header(cells)} - {""}
    return 2 * len(names & {canonical(tidy(title)) for title in header}) > max(2, len(names))


def _places(titles: list[str], header: list[str]) -> list[int] | None:
    """Where each column of a later header belongs. New ones are added to `header`."""
    known = [canonical(tidy(title)) for title in header]
    if (names := [canonical(tidy(title)) for title in titles]) == known:
        return None
    for title, name in zip(titles, names, strict=True):
        if name and name not in known:
            header.append(title)
            known.append(name)
    return [known.index(name) if name else -1 if at or known[0] else 0 for at, name in enumerate(names)]


def _without_totals(name: str, rows: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
    """A total stands once, at the end. A robot called Max has many rows, and keeps them."""
    held: list[NumberedRow] = []
    seen: Counter[str] = Counter()
    for row in rows:
        first = row[1][0].strip()
        if SUMMARY.fullmatch(first):
            seen[first] += 1
        if seen[first] == 1 or (held and _filled(row[1]) == 1):
            held.append(row)
        else:
            yield from held
            held.clear()
            yield row
    if held:
        log.info("%s: passed over the totals from line %d on.", name, held[0][0])


def _is_note(cells: list[str], width: int) -> bool:
    """Whether a row is a comment, or a line of words such as the units of measure below a header."""
    first = cells[0].strip()
    if (first.startswith("#") and len(cells) < width) or (first[:1] == first[-1:] == "$"):  # WinCC's $RT_OFF$
        return True
    if width > 1 and not any(map(str.strip, cells[1:])):
        return not FIGURES.fullmatch(first)
    return not any(FIGURES.fullmatch(cell) or re.search(r"\d:\d\d", cell) for cell in cells)
