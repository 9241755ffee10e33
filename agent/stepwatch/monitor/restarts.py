"""What a time that goes back does to a unit.

A clock may suggest that a machine was replaced, but a PLC that reboots starts its count again too. So the run
of a machine that is worn or alarmed ends only once its own readings agree.
"""

from bisect import bisect
from typing import Any

import numpy as np

from stepwatch.arrays import Floats
from stepwatch.model.folder import Model
from stepwatch.monitor.anomaly import CLEARING_LEVEL
from stepwatch.monitor.rules import Rules
from stepwatch.monitor.task_rules import TaskRules, TaskState
from stepwatch.monitor.unit_state import UnitState
from stepwatch.monitor.wear_rules import WearState
from stepwatch.values.setbacks import CERTAIN, setback

GUARDED = frozenset(["warning", "critical", "anomaly"])  # never cleared on the word of a clock

# As shares of a run:
START_OF_RUN = 0.05  # a time within this of its first value has missed nothing
YOUNG = 0.5
SAMPLE_DROP, WINDOW_DROP = 0.5, 0.2  # by which the angle of one sample, or of a window, shows a new machine


class Restarts:
    def __init__(self, model: Model, rules: Rules[Any]) -> None:
        self._model, self._rules = model, rules
        self._manifest = manifest = model.manifest
        self._counts = manifest.clock == "counter"
        self._slack = max(manifest.sample_period, START_OF_RUN * manifest.typical_run)
        self.start = (manifest.first_count or 0) + self._slack
        self.reason = "counter restarted" if self._counts else "time restarted"

    def ends_run(self, state: UnitState, last: float, values: Floats) -> bool:
        """Whether the unit's time has started again since `last`, and its new sample begins another run."""
        starts = (self.start, state.began + self._slack)
        at_start = any(state.time <= start < last for start in starts)
        if not at_start or setback(last, state.time, self._manifest.sample_period) != "restart":
            return False
        state.began = state.time
        if isinstance(state, TaskState) and isinstance(self._rules, TaskRules):
            state.time = last
            self._rules.abandon(state)
            state.time = state.began
            return True
        state.restarted = state.age
        return self._looks_new(state, self._share_alone(values), SAMPLE_DROP)

    def proves_new(self, state: UnitState) -> bool:
        """Whether a machine that was in doubt as its time started again has since shown itself to be new."""
        since = state.age - (state.restarted or 0)
        if since < self._manifest.window or "unfamiliar" in state.alarms:
            return False
        if self._looks_new(state, self._share(state.theta), WINDOW_DROP):
            return True
        if not self._manifest.healthy:  # one that has no angle to go by waits for `anomaly` to clear
            state.restarted = None
        return False

    def carry_on(self, state: UnitState, last: float) -> float:
        """Let one sample period have passed over a jump of the clock. Gives `last` as this clock would."""
        manifest = self._manifest
        if (
            0 < last - state.time < manifest.period
            and setback(last, state.time, manifest.sample_period) not in CERTAIN
        ):
            return last
        before = state.time - manifest.sample_period
        if state.due is not None:
            state.due += before - last
        return before

    def looks_young(self, values: Floats) -> bool:
        return self._manifest.kind == "wear" and self._share_alone(values) < YOUNG

    def _looks_new(self, state: UnitState, share: float, drop: float) -> bool:
        peak = state.peak if isinstance(state, WearState) else 0.0
        if share <= peak - drop:
            return True
        alarmed = not GUARDED.isdisjoint(state.alarms) or (state.anomaly or 0) >= CLEARING_LEVEL
        return not alarmed and min(share, peak) < YOUNG

    def _share(self, theta: float) -> float:
        """The share of a run at which an angle lies. A model that knows no failure cannot call any early."""
        angles = self._manifest.calibration.angles
        return 1.0 if self._manifest.healthy else bisect(angles, theta) / len(angles)

    def _share_alone(self, values: Floats) -> float:
        """That of one sample. It is no evidence if a value is missing or out of range, as a PLC starts up."""
        _, theta, _, _, _, fault = self._model.encoder(window=np.tile(values, (1, self._manifest.window, 1)))
        return 1.0 if fault.any() else self._share(float(theta[0]))
