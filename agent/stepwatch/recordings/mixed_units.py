"""Refuses to make one run of several machines, whose column has a name that stepwatch does not know."""

import re
from collections.abc import Iterator

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.roles import Roles
from stepwatch.recordings.rows import FIGURES
from stepwatch.recordings.table import Table

FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
JITTER = 0.2  # of the usual step
STEADY, STEADIER = 0.8, 0.1  # as shares of the steps
FEWEST_ROWS = 8  # that show a pace


def refuse_shared_times(table: Table, roles: Roles, times: Doubles, rows: Integers, most: int) -> None:
    """If an unnamed column gives each time its own row, the rows are of several units or runs."""
    for name, cells, distinct in _possible_names(table, roles, rows):
        apart = len(set(zip(cells, times[rows].tolist(), strict=True))) > 0.99 * len(rows)
        # A column of numbers with more than `most` values is a measurement or a count.
        if apart and (len(distinct) <= most or not any(map(FIGURES.fullmatch, distinct))):
            raise _mixed(table, name)


def refuse_interleaved(table: Table, roles: Roles, times: Doubles, rows: Integers) -> None:
    """Machines with clocks of their own share no times. But each keeps a pace, and together they do not.

    `rows` are in time order.
    """
    if len(rows) < 2 * FEWEST_ROWS:
        return
    together = np.diff(times[rows])
    needed = max(STEADY, _steadiness(together) + STEADIER)
    for name, cells, distinct in _possible_names(table, roles, rows) if needed < 1 else ():
        if len(distinct) * FEWEST_ROWS > len(rows):
            continue
        owners = np.unique(cells, return_inverse=True)[1]
        order = np.argsort(owners, kind="stable")
        own = np.diff(times[rows[order]])[np.diff(owners[order]) == 0]
        take_turns = np.mean(np.diff(owners) != 0) > STEADIER
        if take_turns and _steadiness(own) >= needed:
            raise _mixed(table, name)


def _possible_names(table: Table, roles: Roles, rows: Integers) -> Iterator[tuple[str, list[str], set[str]]]:
    """The columns whose cells repeat and are no fractions: each with its cells, and the distinct ones."""
    if roles.unit is not None or roles.tag is not None:
        return
    for name in roles.others(table):
        cells = np.array(table.cells(name), dtype=object)[rows].tolist()
        distinct = set(cells)
        if 1 < len(distinct) <= len(rows) / 2 and not any(map(FRACTION.fullmatch, distinct)):
            yield name, cells, distinct


def _steadiness(steps: Doubles) -> float:
    usual = np.quantile(steps, 0.5, method="lower")
    return float(np.mean(np.abs(steps - usual) < JITTER * usual))


def _mixed(table: Table, name: str) -> InputError:
    return InputError(
        f"{table.name} goes over the same times for each value of column {name!r}. "
        f"If that names the machine, add --unit {name!r}; if a life or an episode, --run {name!r}; "
        "if the sensor, --long with that column and the column of values."
    )
