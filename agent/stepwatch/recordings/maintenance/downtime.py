"""Finds in a machine's readings the downtime that a log gives only roughly.

A repair shows in two ways. The machine stops: samples are missing, or channels fall to nearly nothing. And
its wear is undone: channels jump back towards where they began, by more than they do at any other time.
"""

from dataclasses import dataclass

import numpy as np

from stepwatch.arrays import Doubles, Flags, Floats, Integers
from stepwatch.recordings.maintenance.entries import Span

CONTEXT = 3  # tolerances on each side of the search, which show what is ordinary
AHEAD = 1 / 3  # of the tolerance: entries are made late more often than early
NEARLY_NOTHING = 0.2  # of a channel's level at work
STOPPED_CHANNELS = 0.25  # the share of the channels that must fall so low
FAR_BELOW = 2  # times a channel's usual range
GAP_PERIODS = 2.5
STANDS_OUT = 1.5  # times the largest ordinary jump, or the longest ordinary stop
AS_GOOD = 0.8  # a jump at a stop wins if it is this large beside the largest
SCALES = (
    1,
    4,
    16,
    64,
)  # jumps are measured between means over a third of the tolerance, and these parts of it
FEWEST_SAMPLES = 8
LEVEL_SAMPLES = 10_000


@dataclass(frozen=True)
class History:
    """All samples of one unit, in time order."""

    times: Doubles
    values: Floats
    period: float
    tolerance: float  # how far off a logged time may be


def find_downtime(history: History, began: Span, ended: Span, first: int, last: int) -> tuple[int, int]:
    """The first sample that is not of the old run, and the first of the new. Both lie in `first`..`last`."""
    tolerance = history.tolerance
    reach = (began.earliest - (1 + CONTEXT) * tolerance, ended.latest + (1 + CONTEXT) * tolerance)
    low, high = np.searchsorted(history.times, reach).clip(first, last).tolist()
    # One sample beyond each end shows a gap that is longer than the reach.
    low, high = max(first, low - 1), min(last, high + 1)
    logged = int(np.searchsorted(history.times, began.earliest))
    young = _some(history.values[first : first + max(FEWEST_SAMPLES, (logged - first) // 4)])
    floors = _floors(young, _some(history.values[first:last]))
    searched = Span(began.earliest - tolerance, ended.latest + tolerance)
    rows = low + _at_work(history.times[low:high], history.values[low:high], floors, searched)
    if not len(rows):
        return low, high
    times, values = history.times[rows], history.values[rows]
    # Place n is between working samples n - 1 and n, and has a pause from `before[n]` to `after[n]`.
    before = np.append(history.times[low] - history.period, times)
    after = np.append(
        times, history.times[high - 1] + history.period if high < len(history.times) else np.inf
    )
    stops = np.where(after - before > GAP_PERIODS * history.period, after - before, 0)
    long_repair = ended.earliest > began.latest
    near = (after >= searched.earliest) & (before <= began.latest + (0 if long_repair else AHEAD * tolerance))
    ordinary = (after < searched.earliest) | (before > searched.latest)
    jumps = _jumps_back(values, _quantile(young[~_stopped(young, floors)], 0.5), _samples_in(history, AHEAD))
    # A failing machine jumps about too. Where no work follows it, only a stop can show a repair.
    place = _at_jump(jumps, stops, near & (stops > 0) if near[-1] else near, ordinary)
    if place is None:
        place = _at_stop(stops, near, ordinary, (before < began.latest) & (after >= began.earliest))
    stop, start = (place, place) if place is not None else _as_logged(times, began)
    if ended != began:
        restart = np.flatnonzero((stops > 0) & (after >= ended.earliest) & (before < ended.latest))
        start = max(start, int(restart[0]) if len(restart) else int(np.searchsorted(times, ended.latest)))
    if start < len(times):
        settled = np.searchsorted(times, max(times[start], ended.latest) + tolerance)
        start += _unsettled(values[start:settled], values[settled:])
    return int(rows[stop - 1]) + 1 if stop else low, int(rows[start]) if start < len(rows) else high


def _samples_in(history: History, tolerances: float) -> int:
    return max(FEWEST_SAMPLES // 2, round(tolerances * history.tolerance / history.period))


def _some(values: Floats) -> Floats:
    return values[:: max(1, len(values) // LEVEL_SAMPLES)]


def _quantile(values: Floats | Doubles, share: float) -> Doubles:
    """Of each channel's known values, or 0 if it has none."""
    known = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.quantile(column, share) if len(column) else 0.0 for column in known])


def _floors(young: Floats, whole: Floats) -> Doubles:
    """Below what each channel is nearly nothing, or NaN if it has a sign. Wear may raise a level manyfold."""
    level = np.minimum(_quantile(young, 0.95), _quantile(whole, 0.75))
    floors = NEARLY_NOTHING * level
    return np.where((level > 0) & (_quantile(whole, 0.01) > -floors), floors, np.nan)


def _stopped(values: Floats, floors: Doubles) -> Flags:
    enough = max(1, STOPPED_CHANNELS * np.isfinite(floors).sum())
    stopped: Flags = ((values < floors).sum(axis=1) >= enough) | np.isnan(values).all(axis=1)
    return stopped


def _at_work(times: Doubles, values: Floats, floors: Doubles, searched: Span) -> Integers:
    """Neither stopped nor, as in a trial without load, far below the usual in most channels."""
    working, apart = ~_stopped(values, floors), (times < searched.earliest) | (times > searched.latest)
    if len(usual := _some(values[working & apart])) >= FEWEST_SAMPLES:
        low, high = _quantile(usual, 0.01), _quantile(usual, 0.99)
        far_below = (values < low - FAR_BELOW * (high - low))[:, high > low]
        working &= apart | (2 * far_below.sum(axis=1) <= far_below.shape[1])
    return np.flatnonzero(working)


def _jumps_back(values: Floats, young: Doubles, longest: int) -> Doubles:
    """At each place, how far the channels move back towards their `young` levels, in their usual changes."""
    places, jumps = np.arange(len(values) + 1), np.zeros(len(values) + 1)
    for column, level in zip(values.T, young, strict=True):
        known = np.flatnonzero(np.isfinite(column))
        if len(known) < FEWEST_SAMPLES:
            continue
        sums = np.append(0, np.cumsum(np.interp(places[:-1], known, column[known] - level)))
        for width in {max(1, longest // scale) for scale in SCALES}:
            left, right = _mean(sums, places - width, places), _mean(sums, places, places + width)
            usual = np.quantile(np.abs(left - right), 0.8) + 1e-3 * np.std(left) + 1e-30
            # A mean that an end cuts short is noisier.
            whole = np.minimum(np.minimum(places, places[::-1]) / width, 1)
            jumps += whole * np.maximum((left - right) * np.sign(left) / usual, 0) ** 2
    return np.sqrt(jumps)


def _mean(sums: Doubles, starts: Integers, stops: Integers) -> Doubles:
    starts, stops = starts.clip(0), stops.clip(max=len(sums) - 1)
    means: Doubles = (sums[stops] - sums[starts]) / np.maximum(stops - starts, 1)
    return means


def _at_jump(jumps: Doubles, stops: Doubles, near: Flags, ordinary: Flags) -> int | None:
    largest = jumps[near].max(initial=0)
    if ordinary.sum() < FEWEST_SAMPLES or largest <= STANDS_OUT * jumps[ordinary].max():
        return None
    at_stops = near & (stops > 0) & (jumps >= AS_GOOD * largest)
    return int(np.argmax(jumps * (at_stops if at_stops.any() else near)))


def _at_stop(stops: Doubles, near: Flags, ordinary: Flags, logged: Flags) -> int | None:
    """A stop that is longer than the nights and weekends around it, or else one at the logged time."""
    unusual = near & (stops > STANDS_OUT * stops[ordinary & np.isfinite(stops)].max(initial=0))
    for candidates in (unusual & logged, unusual, logged & (stops > 0)):
        if candidates.any():
            return int(np.argmax(np.where(candidates, stops, 0)))
    return None


def _as_logged(times: Doubles, when: Span) -> tuple[int, int]:
    """Of a whole day, nobody can say which samples came before the repair."""
    if when.earliest == when.latest:
        return (int(np.searchsorted(times, when.latest, side="right")),) * 2
    return int(np.searchsorted(times, when.earliest)), int(np.searchsorted(times, when.latest))


def _unsettled(values: Floats, later: Floats) -> int:
    """How many samples at the start of a run are mostly unlike all `later` ones: trials, and warming up."""
    if len(later) < max(FEWEST_SAMPLES, len(values)):
        return 0
    low, high = _quantile(_some(later), 0.01), _quantile(_some(later), 0.99)
    margin = np.where(high > low, high - low, np.inf)
    strange = ((values < low - margin) | (values > high + margin)).any(axis=1)
    return int(np.argmax(np.append(0, np.cumsum(strange - 0.5))))
