"""A recording in memory, whatever file it came from."""

from dataclasses import dataclass, replace
from typing import Literal

from stepwatch.arrays import Doubles, Floats, Integers

Source = Literal["table", "cmapss", "lerobot", "bag"]


@dataclass(frozen=True)
class Run:
    """One life or one episode of a unit, in time order."""

    unit: str
    times: Doubles  # (samples,) counts or seconds; 1, 2, 3 ... where the file has no time
    values: Floats  # (samples, channels), NaN where a value is missing
    rows: Integers  # (samples,) where each sample stood among the file's data rows
    finished: bool = True  # False for a unit that has not failed yet


@dataclass(frozen=True)
class Recording:
    """Runs over the same channels. A unit's runs stand in the order in which they happened."""

    source: Source
    channels: tuple[str, ...]
    runs: tuple[Run, ...]
    unit_column: str | None
    time_column: str | None
    dated: bool = False  # the times are known to be seconds: dates, or a robot's timestamps
    encoding: str | None = None  # of its text, if the user named one
    between: tuple[Run, ...] = ()  # samples of no run: the downtime of a repair


def part(run: Run, start: int | None, stop: int | None = None) -> Run:
    span = slice(start, stop)
    return replace(run, times=run.times[span], values=run.values[span], rows=run.rows[span])
