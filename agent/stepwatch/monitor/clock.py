"""Turns samples that come at any rate into steps that come at the model's period."""

import numpy as np

from stepwatch.arrays import Floats
from stepwatch.monitor.unit_state import UnitState

LONGEST_BRIDGE_STEPS = 20  # a longer silence is a machine that was off, or a clock that jumped
SLACK = 0.02  # of a period: a sample this near to a step is that step, so rounded timestamps do no harm


def steps_until(state: UnitState, time: float, period: float) -> list[float]:
    """Move a seconds clock on to `time`.

    Gives the steps that fell since the last sample, each as a share of the way from that sample to this.
    """
    last, due = state.time, state.due
    state.time = time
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


def between(last: Floats, now: Floats, shares: Floats) -> Floats:
    """The values at `shares` (rows,) of the way from `last` to `now`.

    Where one of the two is missing the other stands in, or one empty cell would be missing for a whole gap.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        values = now + (1 - shares[:, None]) * (last - now)
    stand_in = np.where(np.isnan(now) & (shares[:, None] < 1), last, now)
    return np.where(np.isfinite(values), values, stand_in)
