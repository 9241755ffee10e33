"""The fleet as a web page. The browser asks for `/view` twice a second, and patches in what changed."""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from urllib.parse import urlencode

from stepwatch.display.anomaly import score_gauge
from stepwatch.display.markup import THEME, Content, Markup, join, tag
from stepwatch.display.server import Answer
from stepwatch.values import words
from stepwatch.watch.fleet import Arrival, Fleet
from stepwatch.watch.notices import notices, why_empty
from stepwatch.watch.panel import alarm_label, meter, state_label, unit_panel
from stepwatch.watch.row import GROUPS, Columns, Row, tally

ROWS_PER_PAGE = 50
LISTED_AGENTS = 30
HEADINGS = {
    "state": "State",
    "name": "Unit",
    "score": "Anomaly",
    "progress": "Progress",
    "phase": "Phase",
    "remaining": "Remaining, 90% interval",
    "alarms": "Alarms",
    "moved": "What moved",
    "age": "Age",
}

STATIC = files(__package__) / "static"
FILES = {
    "/": Answer((STATIC / "index.html").read_text("utf-8"), "text/html"),
    "/page.css": Answer(THEME + (STATIC / "page.css").read_text("utf-8"), "text/css"),
    "/page.js": Answer((STATIC / "page.js").read_text("utf-8"), "text/javascript"),
    "/icon.svg": Answer((STATIC / "icon.svg").read_text("utf-8"), "image/svg+xml"),
}


class View:
    """The parts of the page that change, for a query of `search`, `show` (a group), `page` and `unit`."""

    def __init__(self, fleet: Fleet, query: dict[str, str], now: float) -> None:
        self._fleet, self._now = fleet, now
        self._query = {key: query[key] for key in ("search", "show", "page", "unit") if key in query}

    def draw(self) -> Markup:
        rows, standing = self._fleet.rows(self._now), notices(self._fleet, self._now)
        counts = tally(rows)
        urgent = [f"{n:,} {group}" for group, n in counts.items() if n and group != "ok"]
        banners = (tag("p.notice.grave" if grave else "p.notice", text) for text, grave in standing)
        return join(
            [
                tag("title", " · ".join([*urgent, "stepwatch"]), id="title"),
                self._connection(),
                tag("div", banners, id="notices", role="alert"),
                tag("nav", (self._total(*pair) for pair in counts.items()), id="totals", aria_label="Totals"),
                tag("div", self._units(rows), id="units"),
                self._side(),
            ]
        )

    def _link(self, **changes: str | None) -> str:
        return "?" + urlencode({key: value for key, value in (self._query | changes).items() if value})

    def _connection(self) -> Markup:
        if self._fleet.outage:
            return tag("p.critical", "Not connected", id="connection")
        online = sum(agent.state(self._now) == "online" for agent in self._fleet.agents.values())
        agents = words.count(len(self._fleet.agents), "agent")
        text = f"{agents} online" if online == len(self._fleet.agents) else f"{online:,} of {agents} online"
        return tag("p.ok" if 0 < online == len(self._fleet.agents) else "p.warning", text, id="connection")

    def _total(self, group: str, number: int) -> Markup:
        chosen = self._query.get("show") == group
        return tag(
            f"a.card.{group.replace(' ', '-')}" if number else "a.card.none",
            state_label(group),
            tag("b", f"{number:,}"),
            href=self._link(show=None if chosen else group, page=None),
            aria_current="true" if chosen else None,
        )

    def _units(self, rows: Sequence[Row]) -> Content:
        if not rows:
            return tag("p.empty", why_empty(self._fleet))
        filled = Columns.of(rows)
        empty: tuple[str, ...] = (
            ("moved",) if filled.life else ("progress", "remaining")
        )  # there is room for one or the other
        empty += () if filled.anomaly else ("score",)
        columns = [column for column in HEADINGS if column not in empty]
        if (group := self._query.get("show")) in GROUPS:
            rows = [row for row in rows if group in row.groups]
        if search := self._query.get("search"):
            rows = [row for row in rows if row.matches(search)]
        if not rows:
            return tag(
                "p.empty", "No unit matches. ", tag("a", "Show all", href=self._link(search=None, show=None))
            )
        asked, last_page = self._query.get("page", "")[:9], (len(rows) - 1) // ROWS_PER_PAGE + 1
        page = min(max(1, int(asked)), last_page) if asked.isdecimal() else 1
        first = (page - 1) * ROWS_PER_PAGE
        shown = rows[first : first + ROWS_PER_PAGE]
        head = tag("tr", (tag(f"th.{column}", HEADINGS[column], scope="col") for column in columns))
        extent = f"{first + 1:,} to {first + len(shown):,} of " if last_page > 1 else ""
        return [
            tag("table", tag("thead", head), tag("tbody", (self._row(row, columns) for row in shown))),
            tag(
                "footer",
                tag("span", f"{extent}{words.count(len(rows), 'unit')}, most urgent first"),
                tag("a", "Previous", href=self._link(page=str(page - 1))) if page > 1 else None,
                tag("a", "Next", href=self._link(page=str(page + 1))) if page < last_page else None,
            ),
        ]

    def _row(self, row: Row, columns: Sequence[str]) -> Markup:
        name, anomaly = row.unit.health.unit, row.unit.estimate.anomaly
        cells: dict[str, Content] = {
            "state": [state_label(row.group), row.doubt and tag("small", row.doubt)],
            "name": tag("a", row.name, href=self._link(unit=name), title=row.name),
            "score": None if anomaly is None else score_gauge(anomaly),
            "progress": meter(row),
            "phase": row.phase,
            "remaining": row.remaining and [tag("b", row.remaining), " ", tag("small", row.interval)],
            "alarms": map(alarm_label, row.alarms),
            "moved": row.moves,
            "age": row.age,
        }
        return tag(
            f"tr.{row.group.replace(' ', '-')}",
            (tag(f"td.{column}", cells[column]) for column in columns),
            data_key=name,
            aria_current="true" if name == self._query.get("unit") else None,
        )

    def _side(self) -> Markup:
        fleet, name = self._fleet, self._query.get("unit")
        if name is None:
            events = self._events(fleet.events, named=True)
            return tag("aside.card", tag("h2", "Latest events"), events, self._agents(), id="side")
        close = tag("a.close", "All units", href=self._link(unit=None))
        if name not in fleet.units:
            absent = tag("p.empty", f"No agent reports a unit named {words.printable(name)}.")
            return tag("aside.card.unit", close, absent, id="side")
        fleet.open(name, self._now)
        events = self._events(fleet.events_of.get(name, ()), named=False)
        row = fleet.row(fleet.units[name], self._now)
        return tag("aside.card.unit", unit_panel(row, close, events, self._now), id="side")

    def _events(self, arrivals: Iterable[Arrival], named: bool) -> Markup:
        items = [
            tag(
                f"li.raised.{event.name or 'anomaly'}" if event.type == "alarm" or event.anomalous else "li",
                tag(
                    "span",
                    [tag("a", words.printable(event.unit), href=self._link(unit=event.unit)), " "]
                    if named
                    else None,
                    self._fleet.describe(event),
                ),
                tag("small.age", words.age(max(0, self._now - arrived))),
                data_key=event.id,
            )
            for arrived, event in arrivals
        ]
        return tag("ol.list", items[::-1]) if items else tag("p.muted", "None since watch was started.")

    def _agents(self) -> Content:
        states = [(agent.state(self._now), name) for name, agent in self._fleet.agents.items()]
        items = [
            tag(
                "li" if state == "online" else "li.raised.critical",
                tag("span", words.printable(name)),
                tag("small.standing", "unknown" if self._fleet.outage else state),
            )
            for state, name in sorted(states, key=lambda pair: (pair[0] == "online", pair[1]))[:LISTED_AGENTS]
        ]
        return [tag("h2", "Agents"), tag("ul.list", items)] if items else None
