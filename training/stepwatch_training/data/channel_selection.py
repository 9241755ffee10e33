"""Leaves out the columns that a model cannot learn from, and those that it must not.

A column that gives the answer away makes a model that validates perfectly and is useless live. Such a column
is told by its values: it was computed from the clock, so it lacks the noise that every sensor has.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.recordings import Recording, Run
from stepwatch.recordings.names import listed, require
from stepwatch.values.names import bare

EMPTY, CONSTANT = "empty", "constant"
PER_RUN = "constant within each run, which tells runs apart but not how far they have come"
COUNTS_UP = "a row counter or a copy of the time, which gives the answer away"
COUNTS_DOWN = "remaining life or a label made from it, which gives the answer away"

REMAINING_NAMES = re.compile(r"(?:true|actual)?(?:rul|ttf|remaining(?:useful)?life|(?:time|cycles)tofailure)")
FEWEST_ON_A_LINE = 5  # distinct values: fewer lie on a line by chance
FEWEST_WHEN_ROUNDED = 10  # distinct values: with fewer, any slow drift is a line to within its rounding
FEWEST_RUNS_TO_AGREE = 3


def choose_channels(recording: Recording, named: bool) -> tuple[Recording, list[str]]:
    """The recording with the channels that are fit to train on, and a notice for each kind left out.

    Channels that the user `named` are left out only if they hold nothing; doubtful ones stay, with a notice.
    """
    faults = [_fault(name, recording.runs, at) for at, name in enumerate(recording.channels)]
    allowed = (None, PER_RUN, COUNTS_UP, COUNTS_DOWN) if named else (None,)
    notices = []
    for fault in dict.fromkeys(filter(None, faults)):
        names = listed((n for n, f in zip(recording.channels, faults, strict=True) if f == fault), most=40)
        if fault in allowed:
            notices.append(f"Kept {names}, as --channels asks, although it looks {_like(fault)}.")
        else:
            remedy = "" if fault in (EMPTY, CONSTANT) else " To keep a real sensor, name it in --channels."
            notices.append(f"Left out {names}: {fault}.{remedy}")
    kept = [at for at, fault in enumerate(faults) if fault in allowed]
    if not kept:
        raise InputError(f"no channel is left to learn from. {' '.join(notices)} Add sensor readings.")
    return _keeping(recording, kept), notices


def only_channels(recording: Recording, wanted: Sequence[str]) -> Recording:
    """The recording with the `wanted` channels alone, in its own order."""
    found = require(wanted, recording.channels, "the recording", "channel", "--channels or --feature")
    return _keeping(recording, [at for at, name in enumerate(recording.channels) if name in found])


def _keeping(recording: Recording, kept: list[int]) -> Recording:
    if len(kept) == len(recording.channels):  # a copy of a long history would double its memory
        return recording
    runs = tuple(replace(run, values=np.ascontiguousarray(run.values[:, kept])) for run in recording.runs)
    return replace(recording, channels=tuple(recording.channels[at] for at in kept), runs=runs)


def _like(fault: str) -> str:
    return fault if fault == PER_RUN else f"like {fault}"


def _fault(name: str, runs: Sequence[Run], channel: int) -> str | None:
    series = [(run, run.values[:, channel]) for run in runs if not np.isnan(run.values[:, channel]).all()]
    if not series:
        return EMPTY
    varying = [(run, values) for run, values in series if np.nanmin(values) < np.nanmax(values)]
    if not varying:
        return CONSTANT if len({np.nanmax(values) for _, values in series}) == 1 else PER_RUN
    if REMAINING_NAMES.fullmatch(bare(name)):
        return COUNTS_DOWN
    if all(_counts_rows(run, values) for run, values in series):
        return COUNTS_UP
    for sign, fault in ((1, COUNTS_UP), (-1, COUNTS_DOWN)):
        if all((sign * np.diff(values[~np.isnan(values)]) >= 0).all() for _, values in varying):
            finished = [(run, sign * values) for run, values in series if run.finished]
            if _on_lines(varying) or (not finished and _is_a_meter(varying)):
                return fault
            if _follows(finished, _from_start):
                return COUNTS_UP
            if any(
                _follows(finished, clock)
                for clock in (_to_end, _steps_to_end, _share_of_steps, _share_of_time)
            ):
                return COUNTS_DOWN
    return None


def _counts_rows(run: Run, values: Floats) -> bool:
    """Whether a column numbers the file's rows, however they were sorted."""
    return bool(np.ptp(values - run.rows) == 0)


def _is_a_meter(series: list[tuple[Run, Floats]]) -> bool:
    """Running hours or a total, which only ever grow: with no failure to learn, they would be an anomaly."""
    return all(len(np.unique(values)) >= FEWEST_WHEN_ROUNDED for _, values in series)


def _on_lines(series: list[tuple[Run, Floats]]) -> bool:
    """Whether every run is a straight line in time or in steps, once it has left its cap."""
    verdicts = []
    for run, values in series:
        known = np.flatnonzero(~np.isnan(values))
        moving = known[np.argmax(values[known] != values[known[0]]) :]
        levels = np.unique(values[moving])
        if len(levels) >= FEWEST_ON_A_LINE:
            rounding = np.diff(levels).min() if len(levels) >= FEWEST_WHEN_ROUNDED else 0
            tolerance = max(0.75 * rounding, 4 * np.spacing(np.abs(levels).max()), 1e-3 * np.ptp(levels))
            clocks = (run.times[moving], moving.astype(np.float64))
            verdicts.append(min(_distance_from_line(clock, values[moving]) for clock in clocks) <= tolerance)
    return 2 * len(verdicts) >= len(series) and all(verdicts)


def _distance_from_line(clock: Doubles, values: Floats) -> float:
    x, y = clock - clock.mean(), values - values.mean(dtype=np.float64)
    return float(np.abs(y - x * (x @ y) / (x @ x or 1)).max())


def _follows(series: list[tuple[Run, Floats]], clock: Callable[[Run], Doubles]) -> bool:
    """Whether all runs lie on one rising curve over `clock`: a capped, rounded or thresholded copy of it."""
    if len(series) < FEWEST_RUNS_TO_AGREE:
        return False
    positions = np.concatenate([clock(run) for run, _ in series])
    values = np.concatenate([values for _, values in series])
    values = values[np.lexsort((values, positions))]
    values = values[~np.isnan(values)]
    return bool(values[0] < values[-1] and (np.diff(values) >= 0).all())


def _from_start(run: Run) -> Doubles:
    return run.times - float(run.times[0])


def _to_end(run: Run) -> Doubles:
    return run.times - float(run.times[-1])


def _steps_to_end(run: Run) -> Doubles:
    return np.arange(-len(run.times), 0, dtype=np.float64)


def _share_of_time(run: Run) -> Doubles:
    return _from_start(run) / (float(np.ptp(run.times)) or 1)


def _share_of_steps(run: Run) -> Doubles:
    return np.arange(1, len(run.times) + 1, dtype=np.float64) / len(run.times)
