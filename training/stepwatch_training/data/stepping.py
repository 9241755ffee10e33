"""A whole run turned into steps at once, just as the Monitor does it a sample at a time."""

from dataclasses import dataclass, replace

import numpy as np

from stepwatch.arrays import Doubles, Flags, Integers
from stepwatch.messages import Clock
from stepwatch.model.manifest import Idle, Manifest
from stepwatch.monitor.clock import SLACK, means_of, summands
from stepwatch.monitor.idle import IdleRule, idle_of
from stepwatch.recordings.recording import Run
from stepwatch_training.data.steps import resampled
from stepwatch_training.data.stops import resting

AVERAGED_AT_ONCE = 500_000  # samples, to bound the memory


@dataclass(frozen=True)
class Stepping:
    clock: Clock
    period: float
    sample_period: float
    channels: tuple[str, ...]
    averaged: bool = False
    idle: Idle | None = None

    @classmethod
    def of(cls, model: Manifest) -> "Stepping":
        return cls(
            model.clock, model.period, model.sample_period, model.channels, model.averaged, idle_of(model)
        )

    @property
    def rule(self) -> IdleRule:
        return IdleRule(self.idle or Idle(), self.channels, self.period, self.sample_period)

    def steps(self, run: Run) -> Run:
        """The run's steps, without its rests. Each has the row of its last sample."""
        elapsed = self.elapsed(run)
        working = ~resting(run.values, elapsed, self.rule)
        if self.averaged:
            return self._averaged(run, np.flatnonzero(working), elapsed)
        if self.clock == "seconds" and working.any():
            return resampled(run, self.period, working)
        return replace(run, times=run.times[working], values=run.values[working], rows=run.rows[working])

    def running_time(self, run: Run) -> Doubles:
        """For how long the unit has worked at each sample, on the model's clock. A silence is one period."""
        elapsed = self.elapsed(run)
        counted = np.where(
            elapsed > (self.period if self.averaged else self.rule.silence), self.period, elapsed
        )
        return np.where(resting(run.values, elapsed, self.rule), 0, counted).cumsum()

    def elapsed(self, run: Run) -> Doubles:
        """Since the sample before. Time begins with the first sample of a machine at work."""
        count = len(run.times)
        elapsed = np.ones(count) if self.clock == "counter" else np.diff(run.times, prepend=0).clip(min=0)
        working: Flags = ~self.rule.off(run.values)
        elapsed[: int(working.argmax()) + 1 if working.any() else count] = 0
        return elapsed

    def _averaged(self, run: Run, working: Integers, elapsed: Doubles) -> Run:
        run_time = elapsed[working].clip(max=self.period).cumsum()
        ends = np.flatnonzero(np.diff((run_time + SLACK * self.sample_period) // self.period, prepend=-1))
        starts = np.append(0, ends + 1)[:-1]
        values = np.zeros((len(ends), len(self.channels)), np.float32)
        at_once = max(1, int(AVERAGED_AT_ONCE * len(ends) / max(1, len(working))))
        for first in range(0, len(ends), at_once):
            some = slice(first, first + at_once)
            samples = run.values[working[starts[first] : ends[some][-1] + 1]]
            values[some] = means_of(np.add.reduceat(summands(samples), starts[some] - starts[first]))
        times = np.arange(len(ends), dtype=np.float64) * self.period
        return replace(run, times=times, values=values, rows=run.rows[working[ends]])
