"""Turns samples that come at any rate into steps that come at the model's period."""

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.messages import Clock
from stepwatch.monitor.unit_state import UnitState

LONGEST_BRIDGE_STEPS = 20  # a longer silence is a machine that was off, or a clock that jumped
SLACK = 0.02  # of a period: a sample this near to a step is that step, so rounded timestamps do no harm
LARGEST_WHOLE = 2.0**53  # beyond this, a float skips whole numbers


def published(time: float, clock: Clock) -> float:
    """A whole count stays whole, so that cycle 143 is not published as 143.0."""
    time = float(time)
    return int(time) if clock == "counter" and time.is_integer() and abs(time) < LARGEST_WHOLE else time


def steps_until(state: UnitState, last: float, period: float) -> list[float]:
    """Move a seconds clock on from `last` to the unit's time.

    Gives the steps that fell since the last sample, each as a share of the way from that sample to this.
    """
    time, due = state.time, state.due
    if due is None or not -period < time - last <= LONGEST_BRIDGE_STEPS * period:
        state.due = time + period
        return [1.0]
    shares = []
    while due < time - SLACK * period:
        shares.append(max(0.0, due - last) / (time - last) if time > last else 1.0)
        due = max(due + period, float(np.nextafter(due, np.inf)))
    if due <= time + SLACK * period:
        shares.append(1.0)
        due = time + period
    state.due = due
    return shares


def ends_a_step(state: UnitState, elapsed: float, period: float, sample_period: float) -> bool:
    """Move on the clock of a model that averages. It counts running time; a silence is a period at most.

    A run's first sample is a step by itself, so that a reading need not wait for a period.
    """
    if not state.steps:
        state.run_time = 0.0
        return True
    before, slack = state.run_time, SLACK * sample_period
    state.run_time += min(elapsed, period)
    return (state.run_time + slack) // period > (before + slack) // period


def summands(values: Floats) -> Doubles:
    """What each row adds to the sum and to the count of a step (rows, 2, channels). Missing adds nothing."""
    known = np.isfinite(values)
    return np.stack((np.where(known, values, 0), known), axis=1, dtype=np.float64)


def means_of(totals: Doubles) -> Floats:
    with np.errstate(invalid="ignore"):
        means: Floats = (totals[:, 0] / totals[:, 1]).astype(np.float32)
    return means


def between(last: Floats, now: Floats, shares: Floats) -> Floats:
    """The values at `shares` (rows,) of the way from `last` to `now`.

    Where one of the two is missing the other stands in, or one empty cell would be missing for a whole gap.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        values: Floats = now + (1 - shares[:, None]) * (last - now)
    if np.isfinite(values).all():
        return values
    stand_in = np.where(np.isnan(now) & (shares[:, None] < 1), last, now)
    return np.where(np.isfinite(values), values, stand_in)
