"""A table's columns of quality flags, and the rows that they mark."""

import logging
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec import structs

from stepwatch.arrays import Flags, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.coded import Coded
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import listed
from stepwatch.recordings.table import Table
from stepwatch.values.names import canonical
from stepwatch.values.quality import OF_A_SAMPLE, Flag, Quality, find_flags
from stepwatch.values.words import count

log = logging.getLogger(__name__)

MOST_CODES = 16  # a column with more different numbers is a measurement


def flagged(
    table: Table,
    columns: Sequence[str],
    values: Sequence[str],
    layout: Layout,
    runs: Callable[[], Iterable[Integers]],
    lone: bool,
) -> dict[Flag, Flags]:
    """Those of `columns` that read as flags of `values`, each with the rows that it marks as not good.

    `runs` gives the rows of each run. A `lone` value is that of a table with a row for each.
    """
    setting, marks = _setting(layout.quality), {}
    flags = find_flags(columns, ["value"] if lone else values, setting)
    flags = [structs.replace(flag, values=tuple(values)) for flag in flags] if lone else flags
    if isinstance(setting, Quality) and not any(flag.good for flag in flags):
        raise InputError(
            f"{table.name} has no column {setting.field!r} beside its values. "
            f"It has {listed(table.columns)}. Name the right one with --quality."
        )
    cells = {flag: table.coded(flag.path) for flag in flags}
    flags = [
        flag for flag in flags if flag.good or sum(c[:1].isdigit() for c in cells[flag].texts) <= MOST_CODES
    ]
    seen: set[str] = set()
    for flag in flags:
        for cell in cells[flag].texts:
            flag.note_scale(cell, seen)
    for flag in flags:
        verdict = {cell: flag.verdict(cell, seen) for cell in cells[flag].texts if cell}
        unknown = [cell for cell, good in verdict.items() if good is None]
        if unknown and (flag.key in OF_A_SAMPLE or len(unknown) < len(verdict)):
            log.warning(
                "%s in column %r is no known quality code, so its values are used. If only some codes are "
                "good, name them as in --quality %r.",
                listed(unknown, most=3), flag.path, f"{flag.path}={_commonest(cells[flag])}",
            )  # fmt: skip
        if len(unknown) == len(verdict):
            continue
        bad = cells[flag].where({cell for cell, good in verdict.items() if good is False}.__contains__)
        if bad.any() and _labels_runs(flag, bad, runs):
            log.info(
                "Column %r is taken for a label of whole runs. If it is a flag, add --quality %r.",
                flag.path,
                f"{flag.path}={max(verdict, key=lambda cell: bool(verdict[cell]))}",
            )
            bad[:] = False
        marks[flag] = bad
    _report(table, {flag: bad for flag, bad in marks.items() if bad.any()})
    return marks


def flag_columns(table: Table, layout: Layout) -> list[str]:
    """The columns that are named like flags, of any other column."""
    names = list(table.columns)
    return [
        flag.path
        for values in (names, ["value"])
        for flag in find_flags(names, values, _setting(layout.quality))
    ]


def _commonest(cells: Coded) -> str:
    return cells.texts[int(np.argmax(np.bincount(cells.codes) * list(map(bool, cells.texts))))]


def _labels_runs(flag: Flag, bad: Flags, runs: Callable[[], Iterable[Integers]]) -> bool:
    """Whether `quality` judges the part that each run made, and not its readings."""
    of_a_sample = flag.good is None and canonical(flag.path) == "quality" and len(flag.values) > 1
    return of_a_sample and all(bad[rows].all() or not bad[rows].any() for rows in runs())


def _report(table: Table, marks: dict[Flag, Flags]) -> None:
    if marks:
        rows = np.any(list(marks.values()), axis=0)
        log.warning(
            "%s: values that %s marks as not good are read as missing (%s). --quality none keeps them.",
            table.place(int(rows.argmax())),
            listed([flag.path for flag in marks], most=3),
            count(int(rows.sum()), "row"),
        )


def _setting(text: str | None) -> Quality | bool:
    if text is None or text.lower() == "none":
        return text is None
    column, _, codes = text.partition("=")
    if not (column.strip() and codes.strip(", ")):
        raise InputError(f"--quality takes COLUMN=GOOD,GOOD, such as state=OK, or none; not {text!r}.")
    return Quality(column.strip(), tuple(codes.split(",")))
