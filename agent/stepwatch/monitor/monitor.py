"""The `Monitor`: the one path from samples to readings, for the agent, `score`, `evaluate` and Python."""

import os
from collections.abc import KeysView, Sequence
from datetime import datetime
from math import ceil
from typing import Any

import numpy as np

from stepwatch.arrays import Doubles, Floats
from stepwatch.errors import InputError
from stepwatch.messages import FIRST_UNIX_SECONDS, Estimate, Event, Health, Reading, Status
from stepwatch.model.folder import Model
from stepwatch.monitor import saving
from stepwatch.monitor.clock import SLACK, published
from stepwatch.monitor.healthy_rules import HealthyRules
from stepwatch.monitor.idle import idle_of
from stepwatch.monitor.restarts import Restarts
from stepwatch.monitor.rules import Rules, Thresholds
from stepwatch.monitor.sample import Sample, SampleReader, checked_times, checked_unit, rows_of
from stepwatch.monitor.sampler import Sampler
from stepwatch.monitor.stepper import Stepper
from stepwatch.monitor.task_rules import TaskRules
from stepwatch.monitor.thresholds import read_thresholds
from stepwatch.monitor.unit_arrays import UnitArrays
from stepwatch.monitor.unit_state import UnitState
from stepwatch.monitor.wear_rules import WearRules
from stepwatch.values.durations import Duration
from stepwatch.values.setbacks import YEARS

USUAL_BATCH = 256  # larger ones are no faster, and ONNX Runtime keeps the memory of its largest
AT_THE_HORIZON = 0.98  # a mean of capped lives comes close to the cap, and never quite reaches it


class Monitor:
    """Follows any number of units with one model. It reads no clock and no socket, and is not thread-safe."""

    def __init__(self, model: Model, thresholds: Thresholds | None = None, mid_life: bool = False) -> None:
        self.manifest = manifest = model.manifest
        thresholds = thresholds or Thresholds()
        kind = TaskRules if manifest.kind == "task" else HealthyRules if manifest.healthy else WearRules
        self._rules: Rules[Any] = kind(manifest, thresholds)
        self._mid_life, self._healthy = mid_life, manifest.healthy
        self._samples = SampleReader(manifest)
        self._states: dict[str, UnitState] = {}
        self._arrays = UnitArrays(
            manifest.window, len(manifest.channels), model.state_size, manifest.averaged
        )
        step = Stepper(model, self._rules, self._arrays)
        self._sampler = Sampler(manifest, thresholds.idle or idle_of(manifest), self._arrays, step)
        self._at_least = AT_THE_HORIZON * manifest.horizon
        self._restarts = Restarts(model, self._rules)

    @classmethod
    def load(
        cls,
        folder: str | os.PathLike[str],
        *,
        warning: Duration | None = None,
        critical: Duration | None = None,
        stalled: Duration | None = None,
        mid_life: bool = False,
        sensitivity: float = 1.0,
        idle: str | None = None,
    ) -> "Monitor":
        """Open a model folder.

        `warning` and `critical` are the remaining life at which those alarms are raised, and `stalled` is
        how long a robot may stand still in mid-task, each a number on the model's clock or a duration such
        as "48h". `mid_life` says that units may be worn already when they are first seen. `sensitivity`
        multiplies `anomaly`, so 2 alarms at half the usual departure from normal. `idle` says when a
        machine is off, such as "speed < 100", or "never".
        """
        model = Model.load(folder)
        thresholds = read_thresholds(model.manifest, warning, critical, stalled, sensitivity, idle)
        return cls(model, thresholds, mid_life)

    @property
    def units(self) -> KeysView[str]:
        return self._states.keys()

    def update(self, unit: str, sample: Sample, time: float | datetime | None = None) -> Reading:
        """Take one sample: a mapping by channel name, or numbers in channel order.

        Without `time`, the sample's own time field is used. Without that, samples are taken to come at the
        rate of the training data.
        """
        unit = checked_unit(unit)
        values, moment = self._samples.read(sample, time, first=unit not in self._states)
        return self._advance([unit], values, [moment])[0]

    def update_many(
        self, units: Sequence[str], values: Floats, times: Sequence[float | datetime | None]
    ) -> list[Reading]:
        """Take a row of `values` for each of `units`, with NaN for a missing value; give a reading for each.

        A unit may appear many times, in time order. How rows are batched never changes a result.
        """
        values, times = rows_of(values), list(times)  # a column of a data frame is indexed by its labels
        units = [unit if type(unit) is str else checked_unit(unit) for unit in units]
        if len(times) != len(units) or values.shape != (len(units), len(self.manifest.channels)):
            raise InputError(
                f"{len(units)} units came with {len(times)} times and values of shape {values.shape}. "
                f"Give a time and a row of {len(self.manifest.channels)} values for each."
            )
        numbers = checked_times(times)
        if len(units) <= USUAL_BATCH and len(set(units)) == len(units):
            return self._advance(units, values, numbers)
        readings: list[Any] = [None] * len(units)
        for batch in _batches(units):
            results = self._advance([units[i] for i in batch], values[batch], [numbers[i] for i in batch])
            for index, reading in zip(batch, results, strict=True):
                readings[index] = reading
        return readings

    def skim(self, unit: str, values: Floats, times: Doubles) -> int:
        """Internal, for recordings: take samples of a known unit for as long as its reading only repeats."""
        state = self._states[unit]
        if state.restarted is not None or "stale" in state.alarms:
            return 0
        taken = self._sampler.skim(state, self._arrays.rows[unit], values, times)
        if taken:
            state.time = published(times[taken - 1], self.manifest.clock)
        return taken

    def only_repeats(self, unit: str, time: float | None) -> bool:
        """Internal: whether a robot's frame falls between two steps, so that nobody waits for its reading."""
        state = self._states.get(unit)
        if state is None or state.due is None or time is None or self.manifest.kind != "task":
            return False
        return state.time <= time < state.due - SLACK * self.manifest.period and "stale" not in state.alarms

    def reset(self, unit: str) -> tuple[Event, ...]:
        """Begin a new run, after maintenance or between episodes. An unknown unit has no run to end."""
        state = self._states.get(checked_unit(unit))
        if state is None:
            return ()
        self._reset(state, "command")
        return state.take_events()

    def mark_stale(self, unit: str) -> tuple[Event, ...]:
        """Raise `stale` for a unit that has fallen silent. Its next sample clears the alarm."""
        state = self._states.get(checked_unit(unit))
        if state is None:
            return ()
        state.raise_alarm("stale")
        return state.take_events()

    def health(self, unit: str, agent: str = "", updated: float = 0.0) -> Health | None:
        """The unit's last reading with its standing alarms, or None for an unknown unit."""
        state, manifest = self._states.get(checked_unit(unit)), self.manifest
        if state is None:
            return None
        reading = self._reading(state, repeated=True)
        return Health(
            **{name: getattr(reading, name) for name in Estimate.__struct_fields__},
            state="critical" if "critical" in state.alarms else "warning" if state.alarms else "ok",
            alarms=state.alarms,
            agent=agent,
            updated=updated,
            kind=manifest.kind,
            clock=manifest.clock,
            horizon=manifest.horizon,
            anomaly=state.anomaly,
            deviations=dict(state.deviations or {}) if "anomaly" in state.alarms else {},
        )

    def forget(self, unit: str) -> None:
        unit = checked_unit(unit)
        if self._states.pop(unit, None) is not None:
            self._arrays.remove(unit)

    def save(self, unit: str) -> bytes:
        """All that is known of a unit, for `restore`."""
        unit = checked_unit(unit)
        if unit not in self._states:
            raise InputError(f"there is no unit {unit!r} to save. Choose one of `monitor.units`.")
        return saving.pack(self.manifest, self._states[unit], self._arrays.dump(unit))

    def restore(self, unit: str, data: bytes) -> None:
        """Continue a saved unit. Under another model it keeps its age and alarms, and warms up again."""
        unit = checked_unit(unit)
        state, packed = saving.unpack(data, self.manifest, self._rules.state_type)
        if packed is not None and not self._arrays.fits(packed):
            raise InputError(f"the saved state of {unit!r} is damaged. Let it start afresh.")
        self.forget(unit)
        if state is None:
            return
        state.unit = unit
        state.time = published(state.time, self.manifest.clock)
        self._states[unit] = state
        self._arrays.add(unit)
        if packed is None:
            state.steps, state.due, state.mid_life = 0, None, state.mid_life or state.age > 0
            state.anomaly, state.latched = None, "anomaly" in state.alarms
            if self._healthy:
                state.phase = state.remaining = state.remaining_low = state.remaining_high = None
        else:
            self._arrays.fill(unit, packed)

    def _advance(self, units: Sequence[str], values: Floats, times: Sequence[float | None]) -> list[Reading]:
        """Take one sample each for units that all differ."""
        known, row_of = self._states, self._arrays.rows
        states = [known.get(unit) or self._meet(unit, times[at], values[at]) for at, unit in enumerate(units)]
        rows = np.array([row_of[unit] for unit in units], np.int64)
        lasts = [state.time for state in states]
        for index, (state, time) in enumerate(zip(states, times, strict=True)):
            self._tell_time(state, time)
            if not 0 <= state.time - lasts[index] < YEARS:
                lasts[index] = self._jump(state, lasts[index], values[index])
            elif state.restarted is not None and self._restarts.proves_new(state):
                age = state.age - state.restarted
                self._reset(state, self._restarts.reason)
                state.age = 0 if self._healthy else age
        fresh = self._sampler(states, rows, values, lasts)
        return [self._reading(state, not is_fresh) for state, is_fresh in zip(states, fresh, strict=True)]

    def _tell_time(self, state: UnitState, time: float | None) -> None:
        if time is not None:
            state.time = published(time, self.manifest.clock)
        elif self.manifest.clock == "counter":
            state.time += 1
        else:
            begun = state.steps or state.run or state.age or state.idle
            state.time = state.time + self.manifest.sample_period if begun else 0.0
        if "stale" in state.alarms:
            state.clear_alarm("stale")

    def _jump(self, state: UnitState, last: float, values: Floats) -> float:
        """The time has gone back, or the clock has been set. Gives `last` on the clock as it is now."""
        if not (state.age or state.steps):
            state.began = state.time
        elif state.began <= last < FIRST_UNIX_SECONDS <= state.time and not state.alarms:
            if state.age > state.steps > 0:  # its first time was no count after all
                state.age, state.mid_life = state.steps, self._mid_life
        elif self._restarts.ends_run(state, last, values):
            self._reset(state, self._restarts.reason)
        return self._restarts.carry_on(state, last)

    def _meet(self, unit: str, time: float | None, values: Floats) -> UnitState:
        state: UnitState = self._rules.state_type(unit, mid_life=self._mid_life, began=float(time or 0))
        first = self.manifest.first_count
        if first is not None and time is not None and self._restarts.start < time < FIRST_UNIX_SECONDS:
            if time - first < self.manifest.run_lengths[-1]:
                state.age, state.mid_life = int(time - first), True
            elif not self._restarts.looks_young(values):  # the count spans several lives, and tells no age
                state.mid_life = True
        self._states[unit] = state
        self._arrays.add(unit)
        return state

    def _reset(self, state: UnitState, reason: str) -> None:
        state.reset(reason)
        state.steps, state.due = 0, None
        row = self._arrays.rows[state.unit]
        self._arrays.tracker_states[row] = self._arrays.totals[row] = 0

    def _reading(self, state: UnitState, repeated: bool) -> Reading:
        status: Status = "idle" if state.idle else "ok"
        if not state.idle or self.manifest.kind == "task":  # that a machine is off says more than these
            if "unfamiliar" in state.alarms:
                status = "unfamiliar"
            elif state.steps < self.manifest.window or state.cold:
                status = "warming"
        remaining = state.remaining
        return Reading(
            state.unit,
            state.time,
            state.theta,
            state.radius,
            state.mode,
            None if self._healthy else state.progress,
            state.phase,
            remaining,
            state.remaining_low,
            state.remaining_high,
            status,
            self.manifest.id,
            remaining is not None and remaining >= self._at_least,
            state.take_events() if state.events else (),
            repeated,
            state.anomaly,
        )


def _batches(units: Sequence[str]) -> list[list[int]]:
    """Positions in `units`, grouped so that no batch holds a unit twice and each unit keeps its order."""
    turns: list[list[int]] = []
    seen: dict[str, int] = {}
    for index, unit in enumerate(units):
        turn = seen.get(unit, 0)
        seen[unit] = turn + 1
        if turn == len(turns):
            turns.append([])
        turns[turn].append(index)
    batches = []
    for places in turns:  # a few left over would cost as much as fifty, so they are shared out
        size = ceil(len(places) / max(1, round(len(places) / USUAL_BATCH)))
        batches += [places[at : at + size] for at in range(0, len(places), size)]
    return batches
