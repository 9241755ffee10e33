"""The fleet in a terminal: a table that redraws itself, or lines of text where the output is not a screen."""

import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.cells import cell_len
from rich.console import Console, ConsoleDimensions, Group, RenderableType
from rich.live import Live
from rich.text import Text

from stepwatch.messages import Event
from stepwatch.values import words
from stepwatch.watch.fleet import Fleet
from stepwatch.watch.notices import Notice, notices, why_empty
from stepwatch.watch.row import GROUPS, NOT_LIVE, Columns, Row, tally

# Takes the fleet, its events since the last call, and the time.
Screen = Callable[[Fleet, Sequence[Event], float], None]

STYLES = {"critical": "bold red", "warning": "yellow", NOT_LIVE: "not dim reverse", "ok": "green"}
BAR_CELLS = 10
GAP = "  "
# Columns are at least this wide, so that they seldom move.
STEADY_CELLS = {"STATE": 8, "PHASE": 10, "REMAINING": 12, "INTERVAL": 11, "AGE": 4, "ALARMS": 8}
DISPENSABLE = ("", "INTERVAL", "PHASE", "DONE", "ANOMALY")  # they go in this order; the first is the bar
EVENT_LINES = 6


@contextmanager
def screen(title: str) -> Iterator[Screen]:
    """Yields the function that brings standard output up to date."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may not fit the terminal's encoding
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.file.isatty() or console.is_dumb_terminal:
        yield Lines()
        return
    with Live(console=console, screen=True, auto_refresh=False) as live:
        yield lambda fleet, _, now: live.update(dashboard(fleet, title, console.size, now), refresh=True)


class Lines:
    """A line for each event and notice, and for a unit when it appears or its state changes."""

    def __init__(self) -> None:
        self._states: dict[str, object] = {}
        self._notices: list[Notice] = []

    def __call__(self, fleet: Fleet, news: Sequence[Event], now: float) -> None:
        standing, rows = notices(fleet, now), fleet.rows(now)
        states: dict[str, object] = {
            row.unit.health.unit: (row.groups, row.doubt, row.alarms) for row in rows
        }
        lines = [notice.text for notice in standing if notice not in self._notices]
        lines += [f"{words.printable(event.unit)}  {fleet.describe(event)}" for event in news]
        lines += [
            _line(row) for row in rows if states[name := row.unit.health.unit] != self._states.get(name)
        ]
        self._states, self._notices = states, standing
        if lines:
            print("\n".join(f"{_clock(now)}  {line}" for line in lines), flush=True)


def dashboard(fleet: Fleet, title: str, size: ConsoleDimensions, now: float) -> RenderableType:
    """As many of the most urgent units as fit, between the totals and the latest events."""
    rows = fleet.rows(now)
    totals = [Text(words.count(len(rows), "unit"), "bold")]
    totals += [Text(f"{n:,} {group}", STYLES[group]) for group, n in tally(rows).items() if n]
    top = [Text.assemble((f"stepwatch {_clock(now)}", "bold"), f"  {title}"), Text("   ").join(totals)]
    for notice in notices(fleet, now):
        top += Text(notice.text, "bold white on red" if notice.grave else "yellow").wrap(
            Console(), size.width
        )
    top.append(Text())
    events = [
        Text.assemble((_clock(arrived), "dim"), f"  {words.printable(event.unit)}  {fleet.describe(event)}")
        for arrived, event in list(fleet.events)[: -min(EVENT_LINES, size.height // 4) - 1 : -1]
    ]
    room = max(1, size.height - len(top) - len(events) - 2)
    bottom = [Text(f"and {len(rows) - room:,} less urgent" if len(rows) > room else "", "dim"), *events]
    table = _table(rows[:room], Columns.of(rows), size.width) if rows else [Text(why_empty(fleet))]
    lines = [*top, *table, *bottom]
    for line in lines:
        line.truncate(size.width, overflow="ellipsis")
    return Group(*lines)


def _table(rows: Sequence[Row], filled: Columns, width: int) -> list[Text]:
    """A narrow terminal loses whole columns, because a number that is cut short would be another number."""
    columns = {
        "STATE": [GROUPS[row.group] for row in rows],
        "UNIT": [row.name for row in rows],
        "ANOMALY": [row.anomaly for row in rows],
        "DONE": [_done(row).rjust(4) for row in rows],
        "": [_bar(row.progress) for row in rows],
        "PHASE": [row.phase for row in rows],
        "REMAINING": [row.remaining for row in rows],
        "INTERVAL": [row.interval for row in rows],
        "AGE": [row.age for row in rows],
        "ALARMS": [row.explained_alarms for row in rows],
    }
    empty = ("DONE", "", "REMAINING", "INTERVAL") * (not filled.life) + ("ANOMALY",) * (not filled.anomaly)
    widths = {
        heading: max(len(heading), STEADY_CELLS.get(heading, 0), *map(cell_len, cells))
        for heading, cells in columns.items()
        if heading not in empty
    }
    widths["UNIT"], widths["PHASE"] = min(widths["UNIT"], width // 3), min(widths["PHASE"], width // 6)
    widths["ALARMS"] = STEADY_CELLS["ALARMS"]  # the last column may run on to the edge
    for heading in DISPENSABLE:
        if sum(widths.values()) + len(GAP) * (len(widths) - 1) > width:
            widths.pop(heading, None)
    widths["ALARMS"] = width

    def line(cells: Iterable[str], style: str) -> Text:
        texts = [Text(cell) for cell in cells]
        for text, cells_wide in zip(texts, widths.values(), strict=True):
            text.truncate(cells_wide, overflow="ellipsis", pad=True)
        joined = Text(GAP, style).join(texts)
        joined.rstrip()
        return joined

    lines = [line(widths, "bold")]
    for index, row in enumerate(rows):
        lines.append(line((columns[heading][index] for heading in widths), "dim" if row.doubt else ""))
        lines[-1].stylize(STYLES[row.group], 0, len(GROUPS[row.group]))
    return lines


def _done(row: Row) -> str:
    return "" if row.progress is None else f"{row.progress:.0%}"


def _bar(share: float | None) -> str:
    return "" if share is None else ("█" * round(BAR_CELLS * share)).ljust(BAR_CELLS, "░")


def _line(row: Row) -> str:
    details = [
        _done(row),
        row.phase,
        row.remaining and f"remaining {row.remaining} ({row.interval})",
        row.anomaly and f"anomaly {row.anomaly}",
        row.alarms and f"alarms {row.explained_alarms}",
        f"read {row.age} ago",
    ]
    state = row.group.upper() + (f" ({row.doubt})" if row.doubt else "")
    return f"{row.name}  {state}  {' · '.join(str(detail) for detail in details if detail)}"


def _clock(seconds: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(seconds))
