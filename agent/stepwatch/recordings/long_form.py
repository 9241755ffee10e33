"""A historian's export, with a row for each value of each tag, as samples of all tags."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.errors import InputError
from stepwatch.recordings.coded import Coded, grouped
from stepwatch.recordings.dates import holds_dates
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import listed, natural_order, require_channels
from stepwatch.recordings.order import Clock
from stepwatch.recordings.roles import UNIT_IN_TAG, Roles
from stepwatch.recordings.rows import FIGURES
from stepwatch.recordings.samples import Samples, coded_labels
from stepwatch.recordings.table import Table
from stepwatch.values.names import canonical
from stepwatch.values.quality import find_flags
from stepwatch.values.timestamps import time_fields
from stepwatch.values.words import count

log = logging.getLogger(__name__)

MOST_REPEATED_SHARE = 0.05  # exports overlap and clocks go back, but beyond this two machines share a tag


def widen(table: Table, roles: Roles, long: Samples, layout: Layout) -> Samples:
    """Gather the values of one moment into one sample. A tag with no row there keeps its last value."""
    if long.times is None or roles.tag is None:
        raise InputError(f"{table.name} has a row for each value, but no time. Name its column with --time.")
    units, tags = long.units, coded_labels(table, roles.tag)
    if roles.unit and UNIT_IN_TAG in roles.unit:
        units, tags = _split_tags(table, roles.unit, tags)
    rarest_first = np.argsort(-np.bincount(tags.codes), kind="stable")[::-1]
    usual = {canonical(tags.texts[at]): tags.texts[at] for at in rarest_first}
    tags = tags.renamed(lambda tag: usual[canonical(tag)])
    names = sorted(usual.values(), key=natural_order)
    if layout.channels:
        names = _chosen(table, layout.channels, names)
    column_of = {name: at for at, name in enumerate(names)}
    columns = np.array([column_of.get(tag, -1) for tag in tags.texts], np.int32)[tags.codes]
    values = long.values[:, 0]
    groups = [rows[columns[rows] >= 0] for rows in grouped(units, long.runs).values()]
    firsts, blocks, marks = [], [], []
    clock = Clock(long.times, long.values, layout)
    for members in filter(len, groups):
        by_tag = members[np.argsort(columns[members], kind="stable")]
        for own in np.split(by_tag, np.flatnonzero(np.diff(columns[by_tag])) + 1):
            own = clock.mended(own)
            if len(clock.runs(own)) == 1 and not clock.crowded(own):
                clock.in_order(own)
        rows = members[np.argsort(clock.times[members], kind="stable")]
        starts = _sample_starts(table, rows, clock.times[rows], columns[rows])
        firsts.append(rows[starts])
        blocks.append(_held(starts, columns[rows], values[rows], len(names)))
        if long.marked is not None:
            marks.append(np.logical_or.reduceat(long.marked[rows], starts))
    first = np.concatenate(firsts)
    clock.report(table.place)
    sizes = f"{count(len(names), 'tag')} in {count(len(first), 'sample')}"
    log.info("Read %s as a row for each value: %s.", table.name, sizes)
    if not layout.long and (
        unread := [n for n in roles.others(table) if _may_be_read(table, n, units, tags)]
    ):
        log.warning(
            "Left out %s. If each row is a whole sample, name %r and the rest with --channels.",
            listed(unread),
            roles.value,
        )
    return replace(
        long,
        units=units.take(first),
        runs=long.runs.take(first),
        times=clock.times[first],
        marked=np.concatenate(marks) if marks else None,
        channels=layout.channels or tuple(names),
        values=np.concatenate(blocks),
        rows=first,
    )


def _split_tags(table: Table, pattern: str, tags: Coded) -> tuple[Coded, Coded]:
    if pattern.count(UNIT_IN_TAG) != 1 or pattern.count("{channel}") != 1:
        raise InputError(
            f"--unit {pattern!r} needs each of its two fields once, as in '{{unit}}.{{channel}}'."
        )
    expression = re.sub(r"\\{(unit|channel)\\}", r"(?P<\1>.+?)", re.escape(pattern))
    matches = {tag: match for tag in tags.texts if (match := re.fullmatch(expression, tag))}
    if strays := sorted(set(tags.texts) - set(matches)):
        raise InputError(f"{table.name}: {listed(strays)} do not fit --unit {pattern!r}. Adjust the pattern.")
    return tags.renamed(lambda tag: matches[tag]["unit"]), tags.renamed(lambda tag: matches[tag]["channel"])


def _may_be_read(table: Table, name: str, units: Coded, tags: Coded) -> bool:
    """Whether a column holds figures, and is no date, quality flag or number of the tag."""
    figures = FIGURES.fullmatch(table.first_cell(name)) and not holds_dates(table, name)
    if not figures or find_flags([name], ["value"]) or time_fields([name]):
        return False
    codes = table.coded(name).codes
    return any(np.ptp(codes[rows]) for rows in grouped(units, tags).values())


def _chosen(table: Table, wanted: Sequence[str], tags: list[str]) -> list[str]:
    """The tag of each channel. If the tags hold a machine's name too, the error says how to read them."""
    try:
        return require_channels(wanted, tags, table.name, "tag", "--channels")
    except InputError:
        ends = [[tag for tag in tags if canonical(tag).endswith(canonical(name))] for name in wanted]
        tag = min(ends[0], key=len, default="")
        found = re.fullmatch(r"(.*?)[^\W_]+(?:-\d+)?([\W_])", tag[: -len(wanted[0])])
        if not (found and all(ends)):
            raise
        raise InputError(
            f"{table.name}: tags such as {tag!r} hold a machine's name beside that of the channel. "
            f"Add --unit '{found[1]}{{unit}}{found[2]}{{channel}}'."
        ) from None


def _sample_starts(table: Table, rows: Integers, times: Doubles, columns: Integers) -> Integers:
    """One scan stamps its tags a moment apart, so a sample spans half a period of the fastest tag."""
    by_tag = np.argsort(columns, kind="stable")
    gaps, same_tag = np.diff(times[by_tag]), np.diff(columns[by_tag]) == 0
    repeats = rows[by_tag[1:]][same_tag & (gaps == 0)]
    if len(repeats) > MOST_REPEATED_SHARE * len(rows):
        raise InputError(
            f"{table.place(int(repeats.min()))} repeats the tag and time of another row, as many do. "
            "Name the column that tells them apart with --unit or --run."
        )
    spaced = same_tag & (gaps > 0)
    each_tag = np.split(gaps[spaced], np.flatnonzero(np.diff(columns[by_tag[1:]][spaced])) + 1)
    span = min(float(np.median(tag_gaps)) for tag_gaps in each_tag) / 2 if spaced.any() else np.inf
    starts, until = [], -np.inf
    for at, time in enumerate(times.tolist()):
        if time > until:
            starts.append(at)
            until = time + span
    return np.array(starts)


def _held(starts: Integers, columns: Integers, values: Floats, width: int) -> Floats:
    latest = np.full((len(starts), width), -1)
    positions = np.arange(len(values))
    np.maximum.at(latest, (np.searchsorted(starts, positions, side="right") - 1, columns), positions)
    latest = np.maximum.accumulate(latest)
    return np.where(latest >= 0, values[latest], np.nan).astype(np.float32)
