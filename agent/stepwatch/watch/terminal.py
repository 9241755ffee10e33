"""The fleet in a terminal: a table that redraws itself, or lines of text where the output is not a screen."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console, ConsoleDimensions, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from stepwatch.display import words
from stepwatch.messages import Event
from stepwatch.watch.fleet import Fleet
from stepwatch.watch.notices import Notice, notices, why_empty
from stepwatch.watch.row import GROUPS, NOT_LIVE, Row, tally

Screen = Callable[
    [Fleet, Sequence[Event], float], None
]  # the fleet, its events since the last call, the time

STYLES = {"critical": "bold red", "warning": "yellow", NOT_LIVE: "reverse", "ok": "green"}
BAR_CELLS = 10
WIDE_CELLS = 100  # a narrower terminal gets progress without its bar
EVENT_LINES = 6


@contextmanager
def screen(title: str) -> Iterator[Screen]:
    """Yields the function that brings standard output up to date."""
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
    for line in top + bottom:
        line.truncate(size.width, overflow="ellipsis")
    return Group(*top, _table(rows[:room], size.width) if rows else Text(why_empty(fleet)), *bottom)


def _table(rows: Sequence[Row], width: int) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for heading in ("STATE", "UNIT", "PROGRESS", "PHASE", "REMAINING (90%)", "ALARMS", "AGE"):
        table.add_column(heading, no_wrap=True, justify="right" if heading in ("PROGRESS", "AGE") else "left")
    table.columns[1].max_width, table.columns[3].max_width = width // 4, width // 6
    for row in rows:
        done = round(BAR_CELLS * row.progress)
        bar = "█" * done + "░" * (BAR_CELLS - done) if width >= WIDE_CELLS else ""
        cells = (
            row.name,
            f"{bar} {row.progress:4.0%}",
            row.phase,
            _remaining(row),
            ", ".join(row.alarms),
            row.age,
        )
        style = "dim" if row.doubt else ""
        table.add_row(Text(GROUPS[row.group], STYLES[row.group]), *(Text(cell, style) for cell in cells))
    return table


def _line(row: Row) -> str:
    details = [
        f"{row.progress:.0%}",
        row.phase,
        row.remaining and f"remaining {_remaining(row)}",
        row.alarms and f"alarms {', '.join(row.alarms)}",
        f"read {row.age} ago",
    ]
    state = row.group.upper() + (f" ({row.doubt})" if row.doubt else "")
    return f"{row.name}  {state}  {' · '.join(str(detail) for detail in details if detail)}"


def _remaining(row: Row) -> str:
    return f"{row.remaining} ({row.interval})" if row.interval else row.remaining


def _clock(seconds: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(seconds))
