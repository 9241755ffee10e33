"""Cuts the history of each unit into runs, at the entries of a maintenance log."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from stepwatch.errors import InputError
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.maintenance.downtime import History, find_downtime
from stepwatch.recordings.maintenance.entries import Entry, Span, has_dates, read_entries
from stepwatch.recordings.recording import Recording, Run, part
from stepwatch.values.dates import DAY_SECONDS
from stepwatch.values.words import count

log = logging.getLogger(__name__)

# How far off a logged time may be. Dates have the first limit too, and counts only the second.
TOLERANCE_SECONDS, TOLERANCE_OF_DATED_RUN, TOLERANCE_OF_COUNTED_RUN = 3 * DAY_SECONDS, 0.25, 0.05
REPAIR_TOLERANCES, REPAIR_OF_RUN = 7, 0.25  # a service this soon after a failure is its repair
MOST_SHOWN = 5


@dataclass(frozen=True)
class Outage:
    """One time out of service, which may have several entries: the failure, the repair and the restart."""

    entry: Entry  # the first of them
    failed: bool
    ended: Span


def cut_by_log(recording: Recording, path: Path, layout: Layout) -> Recording:
    """The log alone says where runs end, and how. Downtime belongs to no run."""
    if recording.time_column is None:
        raise InputError("--log needs the time of each sample. Name the history's column with --time.")
    entries, dated = read_entries(path, layout, recording), has_dates(recording)
    pieces: dict[str, list[Run]] = {}
    for run in recording.runs:
        pieces.setdefault(run.unit, []).append(run)
    runs: list[Run] = []
    between: list[Run] = []
    outside: list[str] = []
    for unit, own in pieces.items():
        whole = _joined(own, dated)
        logged = sorted((entry for entry in entries if entry.unit == unit), key=lambda e: e.when.earliest)
        history = _history(whole, logged, dated)
        outages = _outages(logged, history)
        inside = [outage for outage in outages if _is_inside(outage, history)]
        outside += [_where(outage.entry, whole, dated) for outage in outages if outage not in inside]
        its_runs, downtime = _cut(whole, history, inside)
        runs += its_runs
        between += downtime
    if not runs:
        raise InputError(f"by {path}, every sample falls in a repair. Check its dates.")
    _report(runs, between, outside)
    return replace(recording, runs=tuple(runs), between=tuple(between))


def _joined(runs: Sequence[Run], dated: bool) -> Run:
    if len(runs) == 1:
        return runs[0]
    runs = sorted(runs, key=lambda run: run.times[0])
    if not dated and any(later.times[0] < earlier.times[-1] for earlier, later in pairwise(runs)):
        raise InputError(
            f"the time of {runs[0].unit!r} starts again, so --log cannot tell which run an entry is of. Name "
            "a column of dates with --time, or leave out --log and mark the runs that failed with --failed."
        )
    times = np.concatenate([run.times for run in runs])
    order = np.argsort(times, kind="stable")
    values, rows = np.concatenate([run.values for run in runs]), np.concatenate([run.rows for run in runs])
    return Run(runs[0].unit, times[order], values[order], rows[order])


def _history(whole: Run, entries: Sequence[Entry], dated: bool) -> History:
    times = whole.times
    intervals = np.diff(times)
    period = float(np.median(intervals[intervals > 0])) if intervals.any() else 1.0
    logged = [entry.when.earliest for entry in entries if times[0] < entry.when.earliest < times[-1]]
    lengths = np.sort(np.diff([times[0], *logged, times[-1]]))
    typical = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]  # not moved by short repairs
    tolerance = TOLERANCE_OF_COUNTED_RUN * typical
    if dated:
        tolerance = min(TOLERANCE_SECONDS, TOLERANCE_OF_DATED_RUN * typical)
    return History(times, whole.values, period, max(float(tolerance), 2 * period))


def _outages(entries: Sequence[Entry], history: History) -> list[Outage]:
    outages: list[Outage] = []
    for entry in entries:
        ended, failed = entry.end or entry.when, entry.meaning == "failure"
        if outages and entry.when.earliest - outages[-1].ended.latest <= _reach(outages, entry, history):
            last = outages[-1]
            outages[-1] = Outage(
                last.entry, last.failed or failed, max(last.ended, ended, key=lambda span: span.latest)
            )
        elif entry.meaning != "restart":
            outages.append(Outage(entry, failed, ended))
    return outages


def _reach(outages: Sequence[Outage], entry: Entry, history: History) -> float:
    """How long after the last outage an entry is still part of it."""
    last = outages[-1]
    awaited = entry.meaning == "restart" or (last.failed and entry.meaning == "service")
    if not awaited:
        return history.tolerance
    began = outages[-2].ended.latest if len(outages) > 1 else history.times[0]
    longest = min(REPAIR_TOLERANCES * history.tolerance, REPAIR_OF_RUN * (last.entry.when.earliest - began))
    return max(history.tolerance, float(longest))


def _is_inside(outage: Outage, history: History) -> bool:
    first, last = history.times[[0, -1]]
    return bool(outage.ended.latest >= first and outage.entry.when.earliest <= last + history.tolerance)


def _cut(whole: Run, history: History, outages: Sequence[Outage]) -> tuple[list[Run], list[Run]]:
    runs, downtime, first, size = [], [], 0, len(whole.times)
    for outage, following in zip(outages, [*outages[1:], None], strict=False):
        last = size
        if following:  # whose own signs are not to be taken for this one's
            halfway = (outage.ended.latest + following.entry.when.earliest) / 2
            last = max(first, int(np.searchsorted(whole.times, halfway)))
        stop, start = first, first
        if first < last:
            stop, start = find_downtime(history, outage.entry.when, outage.ended, first, last)
        if stop > first:
            unseen = (
                outage.entry.when.earliest - whole.times[stop - 1] > REPAIR_TOLERANCES * history.tolerance
            )
            if outage.failed and unseen:
                log.warning(
                    "%s: %r has no readings at work for long before this failure, so its run counts as "
                    "unfinished. If it failed when they end, give that date.",
                    outage.entry.place,
                    whole.unit,
                )
            runs.append(replace(part(whole, first, stop), finished=outage.failed and not unseen))
        if start > stop:
            downtime.append(part(whole, stop, start))
        first = start
    if first < size:
        runs.append(replace(part(whole, first), finished=False))
    return runs, downtime


def _where(entry: Entry, whole: Run, dated: bool) -> str:
    def said(time: float) -> str:
        known = dated and 0 <= time < datetime(9999, 1, 1, tzinfo=UTC).timestamp()
        return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d") if known else f"{time:g}"

    return (
        f"{entry.place}: {entry.text!r} at {said(entry.when.earliest)} is outside the history of "
        f"{whole.unit!r}, {said(whole.times[0])} to {said(whole.times[-1])}."
    )


def _report(runs: Sequence[Run], between: Sequence[Run], outside: Sequence[str]) -> None:
    for line in outside[:MOST_SHOWN]:
        log.warning("%s", line)
    if outside:
        log.warning(
            "Passed over %d such %s. If a date is mistyped, correct it in the log; if day and month are "
            "swapped, give --dates dmy or mdy; if it is right, add the readings of that time or leave it so.",
            len(outside),
            "entry" if len(outside) == 1 else "entries",
        )
    failures = sum(run.finished for run in runs)
    log.info(
        "The log cuts the history into %s: %d ended in failure, and %d did not. Downtime, which is in no "
        "run, has %s.",
        count(len(runs), "run"),
        failures,
        len(runs) - failures,
        count(sum(len(run.times) for run in between), "sample"),
    )
