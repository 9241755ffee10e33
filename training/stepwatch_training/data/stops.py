"""Finds in a recording how a machine looks when it is off, and how long it takes to warm up again."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import structs

from stepwatch.arrays import Doubles, Flags, Floats
from stepwatch.model.manifest import Idle
from stepwatch.monitor.idle import TEMPERATURE, IdleRule, collapse_of
from stepwatch.recordings.recording import Run

MOST_SAMPLES, MOST_TRIED = 20_000, 64
RAREST_STOPS = 0.002  # of the samples
SHORTEST_STOPS = 3  # samples: an operating condition that comes and goes at random is no stop
FALLEN = 0.15  # of the least that a channel reads on the running machine
AGREEING = 0.75  # of the channels that fall, so that a pump which runs dry is not taken to be off
FEWEST_RESTARTS, MOST_RESTARTS = 2, 200
LOW = 0.05  # a reading below this quantile of those on the warm machine is still cold
LONGEST_WARM_UP = 0.25  # of the usual time between stops


def find_idle(runs: Sequence[Run], channels: Sequence[str]) -> Idle:
    """The rule that the recording's own stops give, or without any, the one for a general collapse."""
    stride = max(1, sum(len(run.times) for run in runs) // MOST_SAMPLES)
    values = _finite(np.concatenate([run.values[::stride] for run in runs]))
    high = _quantiles(values, 0.98)
    able = np.array([not TEMPERATURE.search(name) for name in channels]) & (high > 0)
    rules = []
    for channel in np.flatnonzero(able)[:MOST_TRIED].tolist():
        off, running = (
            side(values[:, channel], FALLEN * high[channel]) for side in (np.less, np.greater_equal)
        )
        if off.mean() >= RAREST_STOPS:
            rule = _rule_of(values[off], values[running], able, channels)
            rules += [rule] * (channels[channel] in rule.below)
    best = max(rules, key=lambda rule: len(rule.below), default=None)
    if best and _interrupts_work(IdleRule(best, channels, 1, 1), runs):
        return best
    return collapse_of(channels, _quantiles(values, 0.02).tolist())


def _rule_of(off: Floats, running: Floats, able: Flags, channels: Sequence[str]) -> Idle:
    """In a stop, a good share of the channels fall to almost nothing, and hardly any rises."""
    lowest, at_rest = _quantiles(running, 0.02), _quantiles(np.abs(off), 0.75)
    fallen = able & (lowest > 0) & (at_rest <= FALLEN * lowest)
    risen = _quantiles(off, 0.5) > _quantiles(running, 0.98)
    if fallen.sum() < max(min(2, able.sum()), able.sum() / 3) or 2 * risen.sum() >= fallen.sum():
        return Idle()
    levels = (at_rest + lowest) / 3
    below = {channels[at]: float(f"{levels[at]:.3g}") for at in np.flatnonzero(fallen).tolist()}
    return Idle(below, int(np.ceil(AGREEING * len(below))))


def _interrupts_work(rule: IdleRule, runs: Sequence[Run]) -> bool:
    """Stops follow work, and last. A machine that was quiet until it wore out was not off."""
    in_stops = in_all = 0
    for run in runs:
        off = rule.off(run.values)
        lengths = [stop - start for start, stop in _spells(off) if start and off[start]]
        in_stops, in_all = in_stops + sum(n for n in lengths if n >= SHORTEST_STOPS), in_all + int(off.sum())
    return 3 * in_stops > in_all


class Restart(NamedTuple):
    before: Floats  # the spell of work before the stop
    after: Floats  # and the one after it
    times: Doubles  # of that one, from the stop's last sample


def with_warm_up(idle: Idle, rule: IdleRule, runs: Sequence[Run], elapsed: Iterable[Doubles]) -> Idle:
    """`idle` with the time after a restart for which a channel is usually lower than before and later on."""
    restarts = [
        each for run, times in zip(runs, elapsed, strict=True) for each in _restarts(run, times, rule)
    ]
    restarts = restarts[:: 1 + len(restarts) // MOST_RESTARTS]
    length = int(np.median([len(each.after) for each in restarts])) if len(restarts) >= FEWEST_RESTARTS else 0
    restarts, longest = (
        [each for each in restarts if len(each.after) >= length],
        int(LONGEST_WARM_UP * length),
    )
    if not longest:
        return idle
    stride, lows = 1 + length // 1000, []
    for before, after, _ in restarts:
        sides = _finite(before[-length::stride]), _finite(after[longest:length:stride])
        lows.append(_finite(after[:longest]) - np.fmin(*(_quantiles(side, LOW) for side in sides)))
    cold = (_quantiles(np.array(lows), 0.5) < 0).any(axis=1)
    samples = int(np.argmin(np.append(cold, False)))
    lasted = np.median([each.times[samples] for each in restarts])
    return structs.replace(idle, warm_up=float(f"{lasted:.6g}") if samples else 0.0)


def _restarts(run: Run, elapsed: Doubles, rule: IdleRule) -> list[Restart]:
    off = rule.off(run.values)
    stopped = off | (elapsed > rule.silence)
    spells = [(start, stop) for start, stop in _spells(stopped) if not stopped[start]]
    return [
        Restart(run.values[first:end], run.values[start:stop], elapsed[start:stop].cumsum())
        for (first, end), (start, stop) in pairwise(spells)
        if start - end >= SHORTEST_STOPS or not off[end]
    ]


def _spells(flags: Flags) -> Iterable[tuple[int, int]]:
    """Where each series of equal flags starts and stops."""
    return pairwise([0, *(np.flatnonzero(np.diff(flags)) + 1).tolist(), len(flags)])


def resting(values: Floats, elapsed: Doubles, rule: IdleRule) -> Flags:
    """What `IdleRule.rests` says of each sample of a run, for all of them at once."""
    rests = rule.off(values)
    if not rule.warm_up:
        return rests
    stopped, cold = rests | (elapsed > rule.silence), 0.0
    for start, stop in _spells(stopped):
        if stopped[start]:
            cold = min(rule.warm_up, cold + elapsed[start:stop].sum())
            rests[start:stop] |= cold > 0
        elif cold:
            left = cold - elapsed[start:stop].cumsum()
            rests[start:stop] = left > rule.warm
            cold = left[-1] if rests[stop - 1] else 0.0
    return rests


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _quantiles(values: Floats, share: float) -> Doubles:
    """Along the first axis, and NaN where nothing is known."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found: Doubles = np.nanquantile(values, share, axis=0)
    return found
