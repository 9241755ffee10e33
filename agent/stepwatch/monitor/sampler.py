"""From a batch of samples to the steps that they cause: none, one or several each."""

from collections.abc import Callable, Sequence

import numpy as np

from stepwatch.arrays import Doubles, Floats, Integers
from stepwatch.model.manifest import Idle, Manifest
from stepwatch.monitor.clock import between, ends_a_step, means_of, steps_until, summands
from stepwatch.monitor.idle import IdleRule
from stepwatch.monitor.skimming import skim
from stepwatch.monitor.unit_arrays import UnitArrays
from stepwatch.monitor.unit_state import UnitState

Step = Callable[[list[UnitState], Integers, Floats], None]


class Sampler:
    """Passes over the samples of machines at rest. The others are counted, interpolated or averaged."""

    def __init__(self, manifest: Manifest, idle: Idle, arrays: UnitArrays, step: Step) -> None:
        self._manifest, self._arrays, self._step = manifest, arrays, step
        self._counts = manifest.clock == "counter"
        self._idle = None
        if manifest.kind == "wear":
            self._idle = IdleRule(idle, manifest.channels, manifest.period, manifest.sample_period)
        self._work = (
            self._average if manifest.averaged else self._count if self._counts else self._interpolate
        )

    def __call__(
        self, states: list[UnitState], rows: Integers, values: Floats, lasts: list[float]
    ) -> list[bool]:
        """Whether each unit has a new reading. `lasts` are the times of their samples before these."""
        if self._idle is None:
            return self._work(states, rows, values, lasts)
        offs, rests = self._idle.off(values).tolist(), self._idle.rests
        elapsed = self._elapsed(states, lasts)
        were_off = [state.idle for state in states]
        resting = list(map(rests, states, offs, elapsed))
        if not any(resting):
            return self._work(states, rows, values, lasts)
        fresh = [not self._manifest.averaged or was != off for was, off in zip(were_off, offs, strict=True)]
        at_work = []
        for index, state in enumerate(states):
            if resting[index]:
                state.due = None  # nothing is interpolated across a rest
            else:
                at_work.append(index)
        their_states, their_lasts = [states[i] for i in at_work], [lasts[i] for i in at_work]
        stepped = self._work(their_states, rows[at_work], values[at_work], their_lasts)
        for index, is_fresh in zip(at_work, stepped, strict=True):
            fresh[index] = is_fresh
        return fresh

    def skim(self, state: UnitState, row: int, values: Floats, times: Doubles) -> int:
        """Take a unit's first samples, as far as they give no new reading. Gives how many those were."""
        if self._idle is None or not self._manifest.averaged:
            return 0
        return skim(state, self._arrays.totals[row], values, times, self._manifest, self._idle)

    def _elapsed(self, states: Sequence[UnitState], lasts: Sequence[float]) -> list[float]:
        """Since each unit's last sample. A run begins with no past."""
        if self._counts:
            return [1.0 if state.age else 0.0 for state in states]
        return [max(0.0, s.time - last) if s.age else 0.0 for s, last in zip(states, lasts, strict=True)]

    def _count(self, states: list[UnitState], rows: Integers, values: Floats, _: list[float]) -> list[bool]:
        if states:
            self._step(states, rows, values)
        return [True] * len(states)

    def _interpolate(
        self, states: list[UnitState], rows: Integers, values: Floats, lasts: list[float]
    ) -> list[bool]:
        period = self._manifest.period
        due = [steps_until(state, last, period) for state, last in zip(states, lasts, strict=True)]
        for turn in range(max(map(len, due), default=0)):
            going = [index for index, shares in enumerate(due) if len(shares) > turn]
            shares = [due[index][turn] for index in going]
            their_rows, resampled = rows.take(going), values.take(going, axis=0)
            if min(shares) < 1:
                resampled = between(self._arrays.last[their_rows], resampled, np.array(shares, np.float32))
            self._step([states[index] for index in going], their_rows, resampled)
        self._arrays.last[rows] = values
        return [bool(shares) for shares in due]

    def _average(
        self, states: list[UnitState], rows: Integers, values: Floats, lasts: list[float]
    ) -> list[bool]:
        totals, period, sample_period = (
            self._arrays.totals,
            self._manifest.period,
            self._manifest.sample_period,
        )
        totals[rows] += summands(values)
        ended = [
            ends_a_step(state, elapsed, period, sample_period)
            for state, elapsed in zip(states, self._elapsed(states, lasts), strict=True)
        ]
        if any(ended):
            their_rows = rows[ended]
            means, totals[their_rows] = means_of(totals[their_rows]), 0
            self._step([state for state, ends in zip(states, ended, strict=True) if ends], their_rows, means)
        return ended
