"""Refuses to make one run of several machines, whose column has a name that stepwatch does not know."""

import logging
import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.roles import Roles
from stepwatch.recordings.rows import FIGURES
from stepwatch.recordings.table import Table
from stepwatch.values.dates import DAY_SECONDS

log = logging.getLogger(__name__)

FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
JITTER = 0.2  # of the usual step
STEADY, STEADIER = 0.8, 0.1  # as shares of the steps
FEWEST_ROWS = 8  # that show a pace


class MixedUnits:
    """Looks at one run of a table after another, and splits each column into its cells only once."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._roles = table, roles
        self._doubted: set[str] = set()

    def refuse_shared_times(self, times: Doubles, rows: Integers, most: int) -> None:
        """If an unnamed column gives each time its own row, the rows are of several units or runs."""
        for name, owners, distinct in self._possible_names(rows):
            apart = len(set(zip(owners.tolist(), times[rows].tolist(), strict=True))) > 0.99 * len(rows)
            # A column of numbers with more than `most` values is a measurement or a count.
            if apart and (len(distinct) <= most or not any(map(FIGURES.fullmatch, distinct))):
                raise self._mixed(name)

    def refuse_interleaved(self, times: Doubles, rows: Integers) -> None:
        """Machines with clocks of their own share no times. But each keeps a pace, and together they do not.

        `rows` are in time order.
        """
        if len(rows) < 2 * FEWEST_ROWS:
            return
        needed = max(STEADY, _steadiness(np.diff(times[rows])) + STEADIER)
        for name, owners, distinct in self._possible_names(rows) if needed < 1 else ():
            if len(distinct) * FEWEST_ROWS > len(rows):
                continue
            order = np.argsort(owners, kind="stable")
            own = np.diff(times[rows[order]])[np.diff(owners[order]) == 0]
            take_turns = np.mean(np.diff(owners) != 0) > STEADIER
            if not take_turns or _steadiness(own) < needed:
                continue
            if np.median(own) < (1 - JITTER) * DAY_SECONDS:
                raise self._mixed(name)
            if name not in self._doubted:  # a shift or a weekday comes round at such a pace too
                self._doubted.add(name)
                log.warning(
                    "The values of column %r take turns. If they name machines, add --unit %r.", name, name
                )

    @cached_property
    def _columns(self) -> dict[str, tuple[Integers, list[str]]]:
        """Those of which some cells are no fractions: a number for each cell, and the cell of each number."""
        if self._roles.unit is not None or self._roles.tag is not None:
            return {}
        columns = {}
        for name in self._roles.others(self._table):
            column = self._table.columns[name]
            if (
                isinstance(column, np.ndarray)
                and column.dtype.kind == "f"
                and np.mean(column % 1 > 0) > STEADY
            ):
                continue
            cells = self._table.coded(name)
            if names := [cell for cell in cells.texts if not FRACTION.fullmatch(cell)]:
                numbers = {cell: number for number, cell in enumerate(names)}
                columns[name] = np.array([numbers.get(cell, -1) for cell in cells.texts])[cells.codes], names
        return columns

    def _possible_names(self, rows: Integers) -> Iterator[tuple[str, Integers, list[str]]]:
        """The columns whose cells repeat and are no fractions: each with its numbers, and distinct cells."""
        for name, (numbers, cells) in self._columns.items():
            distinct = np.unique(owners := numbers[rows])
            if 1 < len(distinct) <= len(rows) / 2 and distinct[0] >= 0:
                yield name, owners, [cells[number] for number in distinct]

    def _mixed(self, name: str) -> InputError:
        return InputError(
            f"{self._table.name} goes over the same times for each value of column {name!r}. "
            f"If that names the machine, add --unit {name!r}; if a life or an episode, --run {name!r}; "
            "if the sensor, --long with that column and the column of values. "
            "If all rows are of one machine, name it in a column `unit`."
        )


def _steadiness(steps: Doubles) -> float:
    usual = np.quantile(steps, 0.5, method="lower")
    return float(np.mean(np.abs(steps - usual) < JITTER * usual))
