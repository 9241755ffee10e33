"""The entries of a maintenance log, each with its unit, its time and its meaning."""

import logging
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.maintenance.meanings import (
    ALL_OTHERS,
    EventWords,
    Meaning,
    UnitNames,
    usual_meaning,
    words_of,
)
from stepwatch.recordings.maintenance.table import FLAG, Log, open_log
from stepwatch.recordings.names import MOST_LISTED, listed, tidy
from stepwatch.recordings.numbers import Numbers
from stepwatch.recordings.recording import Recording
from stepwatch.recordings.samples import labels
from stepwatch.recordings.table import BETWEEN_CELLS
from stepwatch.recordings.times import read_times
from stepwatch.values.dates import DAY_SECONDS, DateOrder
from stepwatch.values.timestamps import UNIX_SECONDS
from stepwatch.values.words import count, printable

log = logging.getLogger(__name__)

EFFECTS: dict[Meaning, str] = {
    "failure": "ends a life",
    "service": "ends a run unfinished",
    "restart": "ends the downtime",
    "ignore": "changes nothing",
}


@dataclass(frozen=True)
class Span:
    """When something happened, as exactly as the log says: a moment, or a whole day."""

    earliest: float
    latest: float


@dataclass(frozen=True)
class Entry:
    place: str
    unit: str  # as the log spells it, until it is matched with the history
    text: str
    when: Span
    end: Span | None  # of the downtime
    hint: str  # says so if another column of the row speaks of a failure
    meaning: Meaning = "ignore"


def has_dates(history: Recording) -> bool:
    return bool(history.runs[0].times[0] > UNIX_SECONDS[0])


def read_entries(path: Path, layout: Layout, history: Recording) -> list[Entry]:
    """The entries that change something, under the history's names for their units."""
    units = UnitNames(list(dict.fromkeys(run.unit for run in history.runs)), layout.log_units or ())
    words = EventWords(layout.log_events or ())
    written = [
        entry
        for sheet in open_log(path, layout, history, units)
        for entry in _entries(sheet, layout, history)
    ]
    # Each doubt is raised only if it matters, and both at once, so that one more try settles them.
    relevant = [entry for entry in written if words.meaning(entry.text) != "ignore"]
    strangers = [entry for entry in relevant if not units.is_settled(entry.unit)]
    ours = [entry for entry in written if units.find(entry.unit)]
    unclear = [entry for entry in ours if words.meaning(entry.text) is None]
    doubts = [_about_units(strangers, units, layout), _about_words(unclear, layout)]
    if any(doubts):
        raise InputError("\n".join(filter(None, doubts)))
    entries = [
        replace(entry, unit=units.find(entry.unit) or "", meaning=words.meaning(entry.text) or "ignore")
        for entry in ours
    ]
    _show(path, entries)
    return [entry for entry in entries if entry.meaning != "ignore"]


def _entries(sheet: Log, layout: Layout, history: Recording) -> Iterator[Entry]:
    table = sheet.table
    if not len(table.lines):
        return
    units = labels(table, sheet.unit) if sheet.unit else [history.runs[0].unit] * len(table.lines)
    columns = [_time_cells(sheet), *([table.cells(sheet.end)] if sheet.end else [])]
    spans = _spans(sheet, columns, layout, history)
    hints = {
        row: f"column {name!r} says {cell!r:.60}"
        for name in table.columns
        if name != sheet.event
        for row, cell in enumerate(table.cells(name))
        if usual_meaning(cell) == "failure"
    }
    for row, (unit, text) in enumerate(zip(units, table.cells(sheet.event), strict=True)):
        when, end = spans[row], spans[len(units) + row] if sheet.end else None
        if when is None:
            raise InputError(f"{table.place(row)} has no time. Fill it in, or delete the row.")
        if end and end.latest < when.earliest:
            raise InputError(f"{table.place(row)} ends before it begins. Correct column {sheet.end!r}.")
        yield Entry(table.place(row), unit, tidy(text), when, end, hints.get(row, ""))


def _time_cells(sheet: Log) -> list[str]:
    cells = sheet.table.cells(sheet.time)
    if sheet.day is None:
        return cells
    days = (re.sub(r"[ T]00:00[:0.]*$", "", day) for day in sheet.table.cells(sheet.day))
    return [day and f"{day} {cell}".strip() for day, cell in zip(days, cells, strict=True)]


def _spans(sheet: Log, columns: list[list[str]], layout: Layout, history: Recording) -> list[Span | None]:
    """The columns end to end, so that an order of day and month which one of them shows holds for both."""
    cells = [cell if re.search(r"\d", cell) else "" for column in columns for cell in column]
    filled = [at for at, cell in enumerate(cells) if cell]
    spans: list[Span | None] = [None] * len(cells)
    if not filled:
        return spans
    written = [cells[at] for at in filled]
    times = _times(sheet, written, filled, layout, history)
    local = (
        _times(sheet, written, filled, replace(layout, timezone=None), history) if layout.timezone else times
    )
    midnights = (local % DAY_SECONDS == 0) & has_dates(history)
    for at, time, midnight in zip(filled, times.tolist(), midnights, strict=True):
        whole_day = midnight and (midnights.mean() > 0.5 or ":" not in cells[at])
        spans[at] = Span(time, time + DAY_SECONDS * bool(whole_day))
    return spans


def _times(sheet: Log, cells: list[str], rows: list[int], layout: Layout, history: Recording) -> Doubles:
    name, dated = sheet.day or sheet.time, has_dates(history)
    lines = sheet.table.lines.take(rows, mode="wrap")
    table = replace(sheet.table, columns={name: BETWEEN_CELLS.join(cells)}, lines=lines)
    # Beside dates, a plain number can only be the day of a spreadsheet.
    unsaid: DateOrder | None = "serial" if dated else None
    for order in (layout.dates or unsaid, unsaid):  # --dates may be meant for the history alone
        try:
            times = read_times(
                table, name, None, Numbers(table, layout.decimal), replace(layout, dates=order)
            )[0]
            break
        except InputError as error:
            refusal = InputError(str(error).replace("--time", FLAG))
    else:
        raise refusal
    if ((times > UNIX_SECONDS[0]) != dated).all():
        raise InputError(
            f"{table.place(0)} gives the time as {cells[0]!r}, but the history "
            f"{'has dates' if dated else 'has no dates'}. Both need the same clock: name the history's "
            f"column with --time, or the log's with {FLAG}."
        )
    return times


def _about_units(strangers: list[Entry], units: UnitNames, layout: Layout) -> str:
    if not strangers:
        return ""
    names = list(dict.fromkeys(entry.unit for entry in strangers))
    earlier = layout.log_units or ()
    return (
        f"{strangers[0].place}: the history has no unit {listed(names)}. It has {listed(units.names)}. "
        f"To leave out all other machines, add {_flag('--log-units', earlier, f'{ALL_OTHERS}=ignore')}. "
        "If one is a unit under another name, say which, as in "
        f"{_flag('--log-units', earlier, f'{names[0]}={units.names[0]}')}."
    )


def _about_words(unclear: list[Entry], layout: Layout) -> str:
    if not unclear:
        return ""
    kinds = {words_of(entry.text): entry.text for entry in unclear}
    pairs = [f"{words}=ignore" for words in list(kinds)[:MOST_LISTED]]
    pairs += [f"{ALL_OTHERS}=ignore"] * (len(kinds) > MOST_LISTED)
    effects = ", ".join(f"`{meaning}` {effect}" for meaning, effect in EFFECTS.items())
    return (
        f"{unclear[0].place}: it is not clear what {listed(kinds.values())} did to the machine. Say so with "
        f"{_flag('--log-events', layout.log_events or (), *pairs)}, and put the right meaning after each "
        f"equals sign: {effects}."
    )


def _flag(name: str, earlier: Sequence[str], *more: str) -> str:
    """As it can be pasted into a shell, in place of the flag that was given."""
    text = ",".join(pair.replace(",", " ") for pair in (*earlier, *more))
    return f"{name} {shlex.quote(printable(text, len(text)))}"


def _show(path: Path, entries: list[Entry]) -> None:
    if not entries:
        log.info("%s has no entry for any unit of the history.", path)
        return
    log.info("How %s was understood (--log-events changes it):", path)
    for meaning, effect in EFFECTS.items():
        own = [entry.text for entry in entries if entry.meaning == meaning]
        spelling = {words_of(text): text for text in reversed(own)}
        kinds = Counter(spelling[words_of(text)] for text in own).most_common()
        shown = ", ".join(f"{printable(text, 60)!r} ({times})" for text, times in kinds[: 2 * MOST_LISTED])
        more = f" and {len(kinds) - 2 * MOST_LISTED} more" if len(kinds) > 2 * MOST_LISTED else ""
        if kinds:
            log.info("  %s, which %s: %s%s", meaning, effect, shown, more)
    if doubted := [entry for entry in entries if entry.hint and entry.meaning == "service"]:
        log.warning(
            "%s: %r is no failure, but %s (%s). To go by that column, name it in %s.",
            doubted[0].place, doubted[0].text, doubted[0].hint, count(len(doubted), "such row"),
            f"{FLAG} UNIT,TIME,EVENT",
        )  # fmt: skip
