"""Which field holds a sample's time, and what that time is, however it is written."""

import math
import re
from collections.abc import Container, Iterable, Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal, NamedTuple

from stepwatch.errors import InputError
from stepwatch.messages import FIRST_UNIX_SECONDS, TIME_FIELDS
from stepwatch.values.dates import ORDERS, midnight, possible_orders, split_date
from stepwatch.values.names import answering, bare, canonical, sensor_of

TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d"]

SECONDS_IN: dict[TimeUnit, float] = {
    "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400
}  # fmt: skip
UNIX_SECONDS = (6e8, 1e10)  # 1989 to 2286: a unit that gives a time outside these was guessed wrongly
LAST_UNIX_SECONDS = 1e11  # a larger number is in a finer unit
# Unix time in ms, s and us; .NET's ticks, which would pass for ns in 1990; Windows' and OPC UA's; and ns.
DATE_SCALES = ((1e3, 0), (1, 0), (1e6, 0), (1e7, -62_135_596_800), (1e7, -11_644_473_600), (1e9, 0))
SEEN_COUNT = "counts"
SURE_NAMES = (*TIME_FIELDS, "stamp")

_MEASURES: dict[TimeUnit, str] = {
    "ns": "ns|nsec", "us": "[u\u03bc]s|usec", "ms": "ms|msec|millis(?:econds)?", "s": "s|secs?|seconds?",
    "min": "min(?:ute)?s?", "h": "h|hrs?|hours?", "d": "d|days?",
}  # fmt: skip
# These are the time only if they hold a date.
_LIKELY_NAME = re.compile(
    r"(?:@|source|server|event|sample|device|utc|local|date)?time(?:stamp)?(?:utc|local|[mun]?s)?"
    r"|(?:received|measured|recorded|sampled|observed|published)(?:at|time)|last(?:changed|updated)"
)


class Seconds(float):
    """A time whose format has settled its unit."""

    __slots__ = ()


class TimeField(NamedTuple):
    paths: tuple[str, ...]  # several where each sensor carries its own, and the latest counts
    unit: TimeUnit | None = None  # that its name gives
    sure: bool = True  # or it counts only if it holds a date


def time_fields(
    paths: Iterable[str], own: str | None = None, converted: bool = True, channels: Container[str] = ()
) -> list[TimeField]:
    """The fields that may be the time, other than `channels`: the one named `own`, or else outermost first.

    A time in minutes or longer is `converted` unless the model was trained on it as it stands.
    """
    paths = list(paths)
    sensors = {sensor_of(path) for path in paths if sensor_of(path) != canonical(path)}
    paths = [path for path in paths if path not in channels]
    # The sensors' own times are peers, however many parts their names have.
    peers = dict.fromkeys(path for path in paths if sensor_of(sensor_of(path).rpartition(".")[0]) in sensors)
    if own and (found := answering(own, paths)):
        if found[0] in peers and own not in paths:
            found = [path for path in peers if answering(own, [path])]
        return [TimeField(tuple(found), unit_in_name(own, converted))]
    ranked: dict[tuple[int, int, bool, str], list[str]] = {}
    peer_depth = min((sensor_of(path).count(".") for path in peers), default=0)
    for path in paths:
        *outer, name = sensor_of(path).split(".")
        name, depth = bare(name.rpartition("/")[2]), peer_depth if path in peers else len(outer)
        if name in SURE_NAMES:
            ranked.setdefault((depth, SURE_NAMES.index(name), False, name), []).append(path)
        elif _LIKELY_NAME.fullmatch(name) or (outer and name == "t"):
            second_hand = name.startswith(("server", "received"))
            ranked.setdefault((depth, len(SURE_NAMES), second_hand, name), []).append(path)
    # A count that is called `ts` gives way to a `time` further in.
    likeliest = min((rank[1] for rank in ranked if rank[1] < len(SURE_NAMES)), default=None)
    return [
        TimeField(tuple(found), unit_in_name(found[0], converted), rank[1] == likeliest)
        for rank, found in sorted(ranked.items())
    ]


def unit_in_name(name: str, converted: bool = True) -> TimeUnit | None:
    """The unit that ends a name, as in `time (h)` or `time_ms`, or that is all of it."""
    name = name.casefold()
    for unit, pattern in _MEASURES.items():
        if re.search(rf"(?:^|[\s_(\[]|time(?:stamp)?(?=..))(?:{pattern})[)\]]?$", name):
            return unit if converted or SECONDS_IN[unit] <= 1 else None
    return None


def date_scale(number: float) -> tuple[float, float] | None:
    """How many ticks make a second, and the Unix time of tick 0, if this number is a date."""
    for ticks, epoch in DATE_SCALES:
        if UNIX_SECONDS[0] <= number / ticks + epoch < UNIX_SECONDS[1]:
            return ticks, epoch
    return None


def time_zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    from zoneinfo import ZoneInfo  # an agent without a `timezone` never pays for it

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"the time zone {name!r:.60} is unknown. Give a name such as Europe/Berlin; "
            "on a system that lacks the list of zones, run: pip install tzdata"
        ) from None


def from_local(seconds: float, zone: tzinfo | None) -> float:
    """What a wall clock showed, as Unix seconds. Of an hour that comes twice, this is the first."""
    if zone is None:
        return seconds
    return (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)).timestamp()


def nearest_pass(time: float, expected: float, zone: tzinfo) -> float:
    """In the hour that comes twice as summer time ends, the reading that is nearer to the time expected."""
    if not 0 < time < UNIX_SECONDS[1]:
        return time
    second = datetime.fromtimestamp(time, zone).replace(fold=1).timestamp()
    return second if second - time > 1 and abs(second - expected) < abs(time - expected) else time


class TimeReader:
    """Reads the times of one source. `unit` and `zone` are by the user's word."""

    def __init__(self, seen: set[str], unit: TimeUnit | None = None, zone: tzinfo | None = None) -> None:
        self._seen, self._unit, self._zone = seen, unit, zone

    def among(self, candidates: list[TimeField], fields: Mapping[str, object]) -> tuple[str, float] | None:
        """The path that gives a sample its time, and that time, which is NaN if it cannot be read."""
        for paths, unit, sure in candidates:
            if sure and len(paths) == 1:  # as in most samples
                return None if (value := fields[paths[0]]) is None else (paths[0], self.read(value, unit))
            times = {path: self.read(fields[path], unit, sure) for path in paths if fields[path] is not None}
            if not sure:
                times = {path: time for path, time in times.items() if not math.isnan(time)}
            if times or sure:
                return max(times.items(), key=lambda item: (math.isnan(item[1]), item[1]), default=None)
        return None

    def read(self, value: object, unit: TimeUnit | None = None, sure: bool = True) -> float:
        """Seconds or a count, and NaN for what is no time. Unless the field is `sure`, a count is none."""
        if type(value) is float and abs(value) < 1e21:
            return self._number(value, unit, sure)
        if isinstance(value, Seconds):
            return float(value)
        if isinstance(value, str):
            if ":" in (text := value.strip()):
                return self._date(text)
            try:
                value = float(text)
            except ValueError:
                return self._date(text)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e21:
            return math.nan
        return self._number(value, unit, sure)

    def _number(self, value: float, unit: TimeUnit | None, sure: bool) -> float:
        if self._unit is None:
            if 1970e10 <= value < 2100e10:  # such as 20231114221320
                digits = f"{value:.3f}"
                return self._date(f"{digits[:8]}T{digits[8:]}")
            if value >= LAST_UNIX_SECONDS and (scale := date_scale(value)):
                return value / scale[0] + scale[1]
            # 20240131 is a date, unless its source has also sent a number that is none.
            may_be_day = 1970e4 <= value < 2100e4 and not value % 1 and sure and not unit
            if (
                may_be_day
                and SEEN_COUNT not in self._seen
                and not math.isnan(day := self._date(str(int(value))))
            ):
                return day
        if not sure:
            return float(value) if FIRST_UNIX_SECONDS <= value < UNIX_SECONDS[1] and not unit else math.nan
        self._seen.add(SEEN_COUNT)
        if unit := self._unit or unit:
            size = SECONDS_IN[unit]
            return value / round(1 / size) if size < 1 else float(value * size)
        return float(value) if abs(value) < LAST_UNIX_SECONDS else math.nan

    def _date(self, text: str) -> float:
        try:
            try:
                date = datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
            except ValueError:
                return self._written_out(text[:100])
            return (date if date.tzinfo else date.replace(tzinfo=self._zone or UTC)).timestamp()
        except (ValueError, OverflowError):
            return math.nan

    def _written_out(self, text: str) -> float:
        """01/02/2024 is read only once its source has shown which is the day."""
        day, since, zoned = split_date(text)
        known = [order for order in ORDERS if f"dates {order}" in self._seen]
        days = {
            order: at for order in known or possible_orders(day) if (at := midnight(day, order)) is not None
        }
        if not day or len(set(days.values())) != 1:
            return math.nan
        if len(days) == 1:
            self._seen.add(f"dates {next(iter(days))}")
        return from_local(next(iter(days.values())) + since, None if zoned else self._zone)
