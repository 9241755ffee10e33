"""The events of a machine that ages: phases, the two remaining-life alarms, and repair."""

from bisect import bisect

from stepwatch.arrays import Floats
from stepwatch.errors import InputError
from stepwatch.messages import AlarmName
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.rules import Rules, Signals, Thresholds, follow_progress, worst_channels
from stepwatch.monitor.unit_state import UnitState
from stepwatch.values.words import on_the_clock

# As shares of the horizon:
WARNING, CRITICAL = 0.48, 0.24
DEADBAND = 0.3
ON_DELAY = 0.02
REPAIR_DELAY = 0.06

# As shares of a run:
WORN, REPAIR_DROP = 0.8, 0.3  # a repair takes the angle from beyond WORN back by REPAIR_DROP
# A unit that has come as far as SPENT, and may be OLD, keeps its alarms while the angle is beyond WORN.
SPENT, OLD = 0.95, 2
OVERDUE = 0.9  # with its angle here, a unit that has outlived all of training gets both alarms

NAMED_CHANNELS = 3
SURE_OF_FAILURE_MODE = 0.9


class WearState(UnitState, gc=False):
    pending: int = 0  # steps for which `remaining` has called for other alarms than those standing
    peak: float = 0.0  # the furthest that the angle has been, as a share of a run
    repaired: int = 0  # by how many steps the angle has lately looked repaired more often than not


class WearRules(Rules[WearState]):
    state_type = WearState

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        horizon, self._named = manifest.horizon, Signals.picker(manifest)
        self._warning, critical = alarm_levels(manifest, thresholds)
        self._levels: list[tuple[AlarmName, float]] = [("warning", self._warning), ("critical", critical)]
        self._deadband = DEADBAND * horizon
        self._on_delay_steps = max(2, round(ON_DELAY * horizon / manifest.period))
        self._repair_steps = max(5, round(REPAIR_DELAY * horizon / manifest.period))
        self._old_steps = OLD * manifest.typical_run / manifest.period
        self._outlived_steps = max(self._old_steps, manifest.run_lengths[-1] / manifest.period)
        self._angles = manifest.calibration.angles

    def step(self, state: WearState, estimates: list[float], drift: Floats) -> bool:
        progress, remaining, state.remaining_low, state.remaining_high = self._named(estimates)
        state.remaining = remaining
        warming = state.steps < self.manifest.window
        if warming and state.mid_life:  # the first estimates of a worn machine are too rough to build on
            state.progress = state.progress if state.phase else progress
            return False
        follow_progress(state, progress)
        if state.phase is None:
            state.progress = progress
            state.emit("started", progress=state.progress)
        self.announce_phases(state)
        if self.anomaly:
            self.anomaly.step(state, estimates, drift)
        if warming:
            return False
        # Wear far slower than any in training looks like none to the tracker. The angle knows no pace.
        overdue = state.age > self._outlived_steps and self._share_by_angle(state) >= OVERDUE
        if overdue and "critical" in state.alarms:
            state.peak = max(state.peak, SPENT)
        if state.alarms or overdue or remaining <= self._warning:
            self._watch_remaining(state, remaining, overdue, estimates, drift)
        else:
            state.pending = 0
        return self._watch_for_repair(state)

    def _watch_remaining(
        self, state: WearState, remaining: float, overdue: bool, estimates: list[float], drift: Floats
    ) -> None:
        changes = []
        for name, level in self._levels:
            if name not in state.alarms:
                if overdue or remaining <= level:
                    changes.append(name)
            elif remaining > level + self._deadband and not self._lingers(state):
                changes.append(name)
        state.pending = state.pending + 1 if changes else 0
        if state.pending < self._on_delay_steps:
            return
        state.pending = 0
        for name in changes:
            if name in state.alarms:
                state.clear_alarm(name)
            else:
                state.raise_alarm(
                    name,
                    progress=state.progress,
                    remaining=remaining,
                    channels=worst_channels(self.manifest.channels, abs(drift), 0)[:NAMED_CHANNELS],
                    failure_mode=self._failure_mode(estimates),
                )

    def _lingers(self, state: WearState) -> bool:
        """The estimate of a machine that lingers near failure creeps up as its wear levels off."""
        old = state.mid_life or state.age > self._old_steps
        return old and state.peak >= SPENT and self._share_by_angle(state) >= WORN

    def _share_by_angle(self, state: WearState) -> float:
        return bisect(self._angles, state.theta) / len(self._angles)

    def _failure_mode(self, estimates: list[float]) -> str | None:
        named = dict(zip(self.manifest.signals, estimates, strict=False))
        modes = enumerate(self.manifest.failure_modes, start=1)
        return next(
            (name for n, name in modes if named.get(f"failure_mode_{n}", 0) >= SURE_OF_FAILURE_MODE), None
        )

    def _watch_for_repair(self, state: WearState) -> bool:
        """The angle has no memory, so it shows a repair long before the tracker's averages do."""
        share = self._share_by_angle(state)
        if share > state.peak < state.progress:
            state.peak = min(share, state.progress)  # both must agree that the unit was worn
        if state.peak >= WORN and share <= state.peak - REPAIR_DROP:
            state.repaired += 1
        elif state.repaired:
            state.repaired -= 1
        if state.repaired < self._repair_steps:
            return False
        state.reset("healthy again")
        state.age = self._repair_steps
        return True


def alarm_levels(manifest: Manifest, thresholds: Thresholds) -> tuple[float, float]:
    """The remaining life at which `warning` and `critical` are raised. A lone setting moves the other."""
    warning, critical, horizon = thresholds.warning, thresholds.critical, manifest.horizon
    if warning is None:
        warning = max(WARNING * horizon, min(2 * critical, (critical + horizon) / 2) if critical else 0)
    if critical is None:
        critical = min(CRITICAL * horizon, warning / 2)
    if not critical < warning < horizon:
        low, high, cap = (on_the_clock(amount, manifest.clock) for amount in (critical, warning, horizon))
        raise InputError(
            f"the thresholds are critical {low} and warning {high}. Set critical below warning, "
            f"and both below the model's horizon of {cap}."
        )
    return warning, critical
