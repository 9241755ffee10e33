"""Many samples of one unit at once, for a model that averages: those up to the next that changes its reading.

This does to a unit exactly what the `Sampler` would do a sample at a time, down to the order of each sum.
"""

import numpy as np

from stepwatch.arrays import Doubles, Flags, Floats
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.clock import SLACK, summands
from stepwatch.monitor.idle import IdleRule
from stepwatch.monitor.unit_state import UnitState


def skim(
    state: UnitState, totals: Doubles, values: Floats, times: Doubles, manifest: Manifest, idle: IdleRule
) -> int:
    """Take the first samples, as far as they end no step, stop or warm-up. Gives how many those were."""
    gaps = np.diff(times, prepend=state.time)
    elapsed = (np.ones(len(gaps)) if manifest.clock == "counter" else gaps) * bool(state.age)
    alike = (idle.off(values) == state.idle) & (gaps >= 0) & (gaps <= idle.silence)
    if state.idle:
        taken = _leading(alike)
        state.cold = min(idle.warm_up, float(_sums(state.cold, elapsed)[taken]))
    elif state.cold:
        cold = _sums(state.cold, -elapsed)
        taken = _leading(alike & (cold[1:] > idle.warm))
        state.cold = float(cold[taken])
    else:
        run_time = _sums(state.run_time, np.minimum(elapsed, manifest.period))
        steps = (run_time + SLACK * manifest.sample_period) // manifest.period
        taken = _leading(alike & (steps[1:] == steps[0])) if state.steps else 0
        state.run_time = float(run_time[taken])
        totals[:] = np.cumsum(np.concatenate([totals[None], summands(values[:taken])]), axis=0)[-1]
    return taken


def _sums(start: float, changes: Doubles) -> Doubles:
    return np.cumsum(np.append(start, changes))


def _leading(flags: Flags) -> int:
    return len(flags) if flags.all() else int(flags.argmin())
