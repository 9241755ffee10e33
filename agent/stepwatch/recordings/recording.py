"""A recording in memory, whatever file it came from."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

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
    restarted: bool = False  # only a time that starts again parts it from the run before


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
    stamps: Doubles | None = None  # each row's time as it was written, if a run has carried it over a setback

    def as_written(self) -> list[Run]:
        """The runs as they would come live: with their own times, and parted by nothing but those."""
        runs: list[Run] = []
        for run in self.runs:
            run = run if self.stamps is None else replace(run, times=self.stamps[run.rows])
            if run.restarted and runs and runs[-1].unit == run.unit:
                before = runs.pop()
                times, values = np.append(before.times, run.times), np.vstack([before.values, run.values])
                run = Run(run.unit, times, values, np.append(before.rows, run.rows), run.finished)
            runs.append(run)
        return runs


def part(run: Run, start: int | None, stop: int | None = None) -> Run:
    span = slice(start, stop)
    return replace(run, times=run.times[span], values=run.values[span], rows=run.rows[span])
