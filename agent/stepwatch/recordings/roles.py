"""Decides which column names the unit, which the time, and so on: by a flag, or else by its usual name."""

import logging
import re
from dataclasses import astuple, dataclass

from stepwatch.errors import InputError
from stepwatch.recordings.coded import grouped
from stepwatch.recordings.dates import holds_dates, without_midnight
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import listed, require
from stepwatch.recordings.table import Table
from stepwatch.values.names import bare, canonical

log = logging.getLogger(__name__)

# Patterns over canonical names, the likeliest first.
UNIT = ("unit", r"(?:unit|engine|machine|asset|device|robot|equipment)(?:id|name|no\.?|nr\.?|number|#)?")
RUN = ("run", r"(?:run|episode)(?:id|index|number)?")
TIME = (
    "time",
    "timestamp|ts",
    "date/?time|timeutc|timestamputc",
    "(?:time,?(?:in)?)?cycles?",
    "date",
    "%time|xvalue",
)
# Beside a column of dates, this is a duration.
MEASURED_TIME = "time(?:stamp)?(?:[mun]?s|sec|seconds|h|hours|min|minutes)"
CLOCK = "timeofday|hour|clock|(?:local|utc|start|log|sample|clock)time|time(?:local|utc)"
FAILED, UNFINISHED = "failed|failure|finished", "censored|unfinished"
STATUS_WORDS = {"running", "failed"}
TAG = (
    "tag(?:name|id)?|var(?:iable)?(?:name)?|entityid|signal|sensor|channel|metric|parameter|point|field|name"
)
VALUE = "(?:var|tag)?value|val|reading"
UNIT_IN_TAG = "{unit}"


@dataclass(frozen=True)
class Roles:
    """The columns that are not channels."""

    unit: str | None  # or a pattern such as {unit}.{channel}, which finds the unit in a tag
    run: str | None
    time: str | None
    date: str | None  # where the day stands apart from the time of day
    failed: str | None
    tag: str | None  # with `value`, of a table that has a row for each value
    value: str | None

    def others(self, table: Table) -> list[str]:
        """The columns that have no role."""
        taken = astuple(self)
        return [name for name in table.columns if name not in taken]


def find_roles(table: Table, layout: Layout) -> Roles:
    """Give each role its column. No column gets two."""
    claims = (
        layout.unit,
        layout.time,
        layout.run,
        layout.failed,
        *(layout.channels or ()),
        *(layout.long or ()),
    )
    free = [
        name for name in table.columns if canonical(name) not in {canonical(claim or "") for claim in claims}
    ]

    def column(flag: str, given: str | None, remembered: str | None, *patterns: str) -> str | None:
        if given:
            return require([given], list(table.columns), table.name, "column", flag)[0]
        for pattern in (re.escape(canonical(remembered or "")), *patterns):
            found = [
                name for name in free if any(re.fullmatch(pattern, n) for n in (canonical(name), bare(name)))
            ]
            if len(found) > 1:
                raise InputError(
                    f"{table.name}: {flag} could be any of {listed(found)}. Say which with {flag}."
                )
            if found:
                free.remove(found[0])
                return found[0]
        return None

    tag, value = _long_form(table, layout, free)
    unit = layout.unit or layout.remembered_unit
    if not (tag and unit and UNIT_IN_TAG in unit):
        unit = column("--unit", layout.unit, layout.remembered_unit, *UNIT)
    run = column("--run", layout.run, None, *RUN)
    if unit is None and layout.run is None and not table.parts:
        unit, run = run, None
    time = column("--time", layout.time, layout.remembered_time, *TIME)
    time, date = _time_and_date(table, time, free, given=bool(layout.time))
    time = time or column("--time", None, None, MEASURED_TIME)
    failed = column("--failed", layout.failed, None, "failed", FAILED, UNFINISHED) or _status(table, free)
    return Roles(unit, run, time, date, failed, tag, value)


def _time_and_date(
    table: Table, time: str | None, free: list[str], given: bool
) -> tuple[str | None, str | None]:
    """The column of the time and, if that holds only the time of day, the column of the day."""
    dated = [name for name in dict.fromkeys([*free, time]) if name and holds_dates(table, name)]
    clocks = [name for name in dated if re.match(r"\d\d?:\d\d", table.first_cell(name))]
    days = [name for name in dated if name not in clocks]
    if len(clocks) == 1 and len(days) == 1 and time in (None, *days) and not given:
        cells = table.coded(days[0]).texts
        whole_days = not any(re.search(r"\d:\d\d", cell) for cell in set(map(without_midnight, cells)))
        # Beside a column named `date`, 7:30 could also be a duration.
        if whole_days and (time is None or re.fullmatch(CLOCK, bare(clocks[0]))):
            time = clocks[0]
    if time is None and len(dated) > 1:
        raise InputError(f"{table.name}: any of {listed(dated)} could be the time. Say which with --time.")
    time = time or next(iter(dated), None)
    if time not in clocks:
        return time, None
    days = [name for name in days if bare(name) in ("date", "day")] or days
    if len(days) > 1:
        raise InputError(
            f"{table.name}: any of {listed(days)} could be the day of {time!r}. Rename the right one 'date'."
        )
    return time, next(iter(days), None)


def _status(table: Table, free: list[str]) -> str | None:
    """A column of any name that says `running` and `failed`, and nothing else."""
    for name in free:
        if table.first_cell(name).lower() in STATUS_WORDS:
            words = {cell.lower() for cell in table.coded(name).texts if cell}
            if words == STATUS_WORDS:
                log.info("Column %r says which runs failed. --failed names another.", name)
                return name
    return None


def _long_form(table: Table, layout: Layout, free: list[str]) -> tuple[str | None, str | None]:
    if layout.long:
        tag, value = require(layout.long, list(table.columns), table.name, "column", "--long")
        return tag, value
    tags = [name for name in free if re.fullmatch(TAG, canonical(name))]
    values = [name for name in free if re.fullmatch(VALUE, canonical(name))]
    if "entityid" in map(canonical, tags):  # Home Assistant
        values = values or [name for name in free if canonical(name) == "state"]
    if not tags or not values:
        return None, None
    if len(tags) > 1 or len(values) > 1:
        raise InputError(
            f"{table.name} seems to have a row for each value, but which of {listed(tags + values)} are the "
            f"tag and the value? Say so, as in --long {tags[0]},{values[0]}."
        )
    # Beside a column of tags, `unit` often holds bar or rpm. Then each tag has one, and it names no machine.
    for name in [name for name in free if canonical(name) == "unit"]:
        pairs = grouped(table.coded(tags[0]), table.coded(name))
        if len({tag for tag, _ in pairs}) == len(pairs) and len({unit for _, unit in pairs}) > 1:
            free.remove(name)
    return tags[0], values[0]
