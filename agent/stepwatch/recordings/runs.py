"""Sorts samples into runs: by unit, by the run column or the file, and where the time starts again."""

import logging
import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stepwatch.arrays import Doubles, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.coded import grouped
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.mixed_units import MixedUnits
from stepwatch.recordings.names import listed, natural_order
from stepwatch.recordings.order import Clock
from stepwatch.recordings.recording import Run
from stepwatch.recordings.roles import UNFINISHED, Roles
from stepwatch.recordings.samples import Samples
from stepwatch.recordings.table import Table
from stepwatch.values.names import canonical
from stepwatch.values.timestamps import UNIX_SECONDS
from stepwatch.values.words import count

log = logging.getLogger(__name__)

LONGEST_JOIN = 1.5  # times the longest gap inside the files: beyond it, the next file is another run


def split_runs(
    table: Table, roles: Roles, samples: Samples, layout: Layout
) -> tuple[list[Run], Doubles | None]:
    """Units in the order of their names, so that how the rows were sorted changes nothing.

    Beside them, the time of each sample as it was written, if the runs give another.
    """
    by_file = bool(table.parts) and roles.run is None
    groups: dict[str, dict[str, Integers]] = defaultdict(dict)
    for (unit, run), rows in grouped(samples.units, samples.runs).items():
        groups[unit][run] = rows
    fleet_files = by_file and sum(map(len, groups.values())) > len(table.parts)
    mixed, result, restarted = MixedUnits(table, roles), [], set()
    clock = None if samples.times is None else Clock(samples.times, samples.values, layout)
    samples = replace(samples, times=clock.times) if clock else samples
    for unit in sorted(groups, key=natural_order):
        stretches = [groups[unit][run] for run in sorted(groups[unit], key=natural_order)]
        if clock:
            cut = [_in_time(table, mixed, clock, rows) for rows in stretches]
            restarted |= {rows[0] for runs in cut for rows in runs[1:]}
            stretches = [rows for runs in cut for rows in runs]
            if (firsts := clock.times[[rows[0] for rows in stretches]]).min() > UNIX_SECONDS[0]:
                stretches = [stretches[at] for at in np.argsort(firsts)]
            if by_file:
                stretches = _continued(clock.times, stretches, fleet_files)
        result += [_run(unit, rows, roles, samples, layout, rows[0] in restarted) for rows in stretches]
    _report(table, roles, result, sum(map(len, groups.values())))
    if clock is None:
        return result, None
    clock.report(table.place)
    return result, None if np.array_equal(clock.stamps, clock.times) else clock.stamps


def _run(unit: str, rows: Integers, roles: Roles, samples: Samples, layout: Layout, restarted: bool) -> Run:
    if samples.times is not None:
        times = samples.times[rows]
    elif layout.sample_period:
        times = np.arange(len(rows), dtype=np.float64) * layout.sample_period
    else:
        times = np.arange(1, len(rows) + 1, dtype=np.float64)
    inverse = bool(re.fullmatch(UNFINISHED, canonical(roles.failed or "")))
    finished = samples.marked is None or bool(samples.marked[rows].any()) != inverse
    in_table = rows if samples.rows is None else samples.rows[rows]
    together = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()  # then nothing is copied
    values = samples.values[rows[0] : rows[-1] + 1] if together else samples.values[rows]
    return Run(unit, times, values, in_table, finished, restarted)


def _in_time(table: Table, mixed: MixedUnits, clock: Clock, rows: Integers) -> list[Integers]:
    """Rows in time order, as several runs if the time starts again."""
    rows, times = clock.mended(rows), clock.times
    if (np.diff(times[rows]) > 0).all():
        mixed.refuse_interleaved(times, rows)
        return [rows]
    stretches, crowded = clock.runs(rows), clock.crowded(rows)
    if crowded or len(stretches) > 1:
        copies = np.unique(times[rows], return_counts=True)[1]
        mixed.refuse_shared_times(times, rows, max(2 * int(copies.max()), len(stretches)))
    if crowded and len(stretches) == 1 and (np.diff(times[rows]) < 0).any():
        raise InputError(
            f"{table.place(_first_repeat(times, rows))} repeats the time of an earlier row, as many rows do. "
            "Name the column that tells them apart with --unit or --run, or a finer one with --time. "
            "If the clock was set back, add --order file."
        )
    for stretch in stretches:
        mixed.refuse_interleaved(times, stretch[np.argsort(times[stretch], kind="stable")])
    return [clock.in_order(stretch) for stretch in stretches]


def _first_repeat(times: Doubles, rows: Integers) -> int:
    return int(np.delete(rows, np.unique(times[rows], return_index=True)[1])[0])


def _continued(times: Doubles, stretches: list[Integers], fleet_files: bool) -> list[Integers]:
    """Join files that are slices of time, as daily exports are, and not runs."""
    longest = max(np.diff(times[rows]).max(initial=0) for rows in stretches)
    joined = [stretches[:1]]
    for earlier, later in pairwise(stretches):
        gap = times[later[0]] - times[earlier[-1]]
        if gap >= 0 and (fleet_files or gap <= LONGEST_JOIN * longest):
            joined[-1].append(later)
        else:
            joined.append([later])
    return [np.concatenate(slices) for slices in joined]


def _report(table: Table, roles: Roles, runs: list[Run], groups: int) -> None:
    if roles.unit is None:
        units = listed(dict.fromkeys(run.unit for run in runs), most=3)
        log.info("%s has no unit column, so each file is a unit: %s. --unit names one.", table.name, units)
    spellings = Counter(canonical(unit) for unit in {run.unit for run in runs})
    if alike := [unit for unit in dict.fromkeys(run.unit for run in runs) if spellings[canonical(unit)] > 1]:
        log.warning("%s are read as different units. If they are one, spell it one way.", listed(alike))
    if roles.time is None:
        log.info("%s has no time column, so rows count in their order. --time names one.", table.name)
    if len(runs) > groups:
        log.info(
            "%s: the time starts again %s; each begins a run. If the run goes on, add --order file.",
            table.name,
            count(len(runs) - groups, "time"),
        )
    elif len(runs) < groups:
        log.info("%s: files that carry on from one another are read as one run.", table.name)
    repeats = np.concatenate([run.rows[1:][np.diff(run.times) == 0] for run in runs])
    if len(repeats):
        place = table.place(int(repeats.min()))
        log.warning(
            "%s has the time of another row of its run (%s). All are kept.",
            place,
            count(len(repeats), "such row"),
        )
