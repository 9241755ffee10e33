"""Works out what a table's columns mean: which unit a row is of, when it was, and what was measured."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.dates import is_date, read_dates
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import find, folded, listed, require
from stepwatch.recordings.numbers import Numbers
from stepwatch.recordings.table import Table, tidy

log = logging.getLogger(__name__)

UNIT_NAMES = re.compile(r"(?:unit|engine|machine|asset|device|robot|equipment)(?:id|name|no|nr|number)?")
TIME_NAMES = (
    "time",
    "timestamp",
    "ts",
    "datetime",
    "cycle",
    "cycles",
    "time_cycles",
    "time_in_cycles",
    "date",
)
RUN_NAMES = ("run", "run_id", "episode", "episode_id", "episode_index")
UNIX_SECONDS = (6e8, 5e9)  # 1989 to 2128


@dataclass(frozen=True)
class Samples:
    """A table's rows in its own order, before they are sorted into runs."""

    table: Table
    unit_column: str | None
    time_column: str | None
    units: list[str] | None
    runs: list[str] | None
    times: Doubles | None
    dated: bool
    failed: Doubles | None
    channels: tuple[str, ...]
    values: Floats
    rows: Integers


def read_samples(table: Table, layout: Layout) -> Samples:
    """Give each column its part."""
    numbers = Numbers(table, layout.decimal)
    unit = _column(table, layout, "unit", layout.remembered_unit, "unit") or _unit_by_name(table, layout)
    run = _column(table, layout, "run", *RUN_NAMES)
    if run == unit:
        run = None
    elif unit is None and folded(run or "").startswith("episode"):
        unit, run = run, None
    time = _column(table, layout, "time", layout.remembered_time, *TIME_NAMES) or _first_of_dates(table)
    failed = _column(table, layout, "failed", "failed")
    times, dated = _times(table, time, numbers, layout) if time else (None, False)
    others = [name for name in table.columns if name not in (unit, run, time, failed)]
    channels, values = _channels(table, others, numbers, layout)
    return Samples(
        table=table,
        unit_column=unit,
        time_column=time,
        units=_labels(table, unit) if unit else None,
        runs=_labels(table, run) if run else None,
        times=times,
        dated=dated,
        failed=_failed(table, failed, numbers) if failed else None,
        channels=channels,
        values=values,
        rows=np.arange(len(values)),
    )


def as_floats(values: Doubles) -> Floats:
    """Readings as the model takes them. One that float32 cannot hold is missing."""
    return np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan).astype(np.float32)


def _column(table: Table, layout: Layout, flag: str, *usual: str | None) -> str | None:
    """The column that a flag names, or else the first with a usual name."""
    if given := getattr(layout, flag):
        return require([given], list(table.columns), table.name, "column", f"--{flag}")[0]
    return next((found for name in usual if name and (found := find(name, _unclaimed(table, layout)))), None)


def _unclaimed(table: Table, layout: Layout) -> list[str]:
    claims = (layout.unit, layout.time, layout.run, layout.failed, *(layout.channels or ()))
    claimed = {folded(name) for name in claims if name}
    return [name for name in table.columns if folded(name) not in claimed]


def _unit_by_name(table: Table, layout: Layout) -> str | None:
    found = [name for name in _unclaimed(table, layout) if UNIT_NAMES.fullmatch(folded(name))]
    if len(found) > 1:
        raise InputError(f"{table.name}: any of {listed(found)} could name the unit. Choose one with --unit.")
    return found[0] if found else None


def _first_of_dates(table: Table) -> str | None:
    return None


def _labels(table: Table, name: str) -> list[str]:
    cells = table.cells(name)
    label = {cell: re.sub(r"^(\d+)[.,]0+$", r"\1", tidy(cell)) for cell in set(cells)}
    if "" in label:
        raise InputError(
            f"{table.place(cells.index(''))}: column {name!r} is empty. Fill it in on every row."
        )
    return [label[cell] for cell in cells]


def _times(table: Table, name: str, numbers: Numbers, layout: Layout) -> tuple[Doubles, bool]:
    times = numbers.of(name)
    dated = times is None
    if times is None:
        times = read_dates(table, name, layout.dates)
    if not np.isfinite(times).all():
        row = int(np.argmin(np.isfinite(times)))
        raise InputError(f"{table.place(row)} has no time in column {name!r}. Fill it in, or delete the row.")
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_SECONDS[0] < np.median(times) / per_second < UNIX_SECONDS[1]:
            return times / per_second, True
    return times, dated


def _failed(table: Table, name: str, numbers: Numbers) -> Doubles:
    failed = numbers.of(name)
    if failed is None or not np.isin(failed[~np.isnan(failed)], (0, 1)).all():
        raise InputError(f"{table.name}: column {name!r} must hold 1 or 0, true or false, or yes or no.")
    return failed


def _channels(
    table: Table, names: list[str], numbers: Numbers, layout: Layout
) -> tuple[tuple[str, ...], Floats]:
    if layout.channels:
        names = require(layout.channels, list(table.columns), table.name, "column", "--channels")
    columns = {name: as_floats(column) for name in names if (column := numbers.of(name)) is not None}
    text = [name for name in names if name not in columns]
    if not columns or (text and layout.channels):
        raise InputError(f"{table.name} has no numbers in {listed(text)}. Name the --channels.")
    return layout.channels or tuple(columns), np.column_stack(
        [columns[name] for name in names if name in columns]
    )
