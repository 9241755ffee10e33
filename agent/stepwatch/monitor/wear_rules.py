"""The events of a machine that ages: phases, the two remaining-life alarms, and repair."""

from bisect import bisect

from stepwatch.arrays import Floats
from stepwatch.errors import InputError
from stepwatch.messages import AlarmName
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.rules import Rules, Thresholds, worst_channels
from stepwatch.monitor.unit_state import Track
from stepwatch.values.words import on_the_clock

# As shares of the horizon:
WARNING, CRITICAL = 0.48, 0.24
DEADBAND = 0.3
ON_DELAY = 0.02
REPAIR_DELAY = 0.06

# As shares of a run:
SETBACK = 0.15  # progress holds its ground until the estimate has fallen this far behind it
WORN, REPAIR_DROP = 0.8, 0.3  # a repair takes the angle from beyond WORN back by REPAIR_DROP
# A unit that has come as far as SPENT, and may be OLD, keeps its alarms while the angle is beyond WORN.
SPENT, OLD = 0.95, 2

NAMED_CHANNELS = 3
SURE_OF_FAILURE_MODE = 0.9


class WearTrack(Track, gc=False):
    pending: int = 0  # steps for which `remaining` has called for other alarms than those standing
    peak: float = 0.0  # the furthest that the angle has been, as a share of a run
    repaired: int = 0  # by how many steps the angle has lately looked repaired more often than not


class WearRules(Rules[WearTrack]):
    track_type = WearTrack

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        super().__init__(manifest, thresholds)
        horizon = manifest.horizon
        self._warning, self._critical = alarm_levels(manifest, thresholds)
        self._deadband = DEADBAND * horizon
        self._on_delay_steps = max(2, round(ON_DELAY * horizon / manifest.period))
        self._repair_steps = max(5, round(REPAIR_DELAY * horizon / manifest.period))
        self._old_steps = OLD * manifest.typical_run / manifest.period
        self._angles = manifest.calibration.angles

    def step(self, track: WearTrack, estimates: list[float], drift: Floats) -> bool:
        progress, track.remaining, track.remaining_low, track.remaining_high = estimates[:4]
        warming = track.steps < self.manifest.window
        if warming and track.mid_life:  # the first estimates of a worn machine are too rough to build on
            track.progress = track.progress if track.phase else progress
            return False
        if progress > track.progress or track.phase is None:
            track.progress = progress
        elif progress < track.progress - SETBACK:
            track.progress = round(progress + SETBACK, 5)
        if track.phase is None:
            track.emit("started", progress=track.progress)
        self.announce_phases(track)
        if warming:
            return False
        if track.alarms or estimates[1] <= self._warning:
            self._watch_remaining(track, estimates, drift)
        else:
            track.pending = 0
        return self._watch_for_repair(track)

    def _watch_remaining(self, track: WearTrack, estimates: list[float], drift: Floats) -> None:
        remaining = estimates[1]
        levels: tuple[tuple[AlarmName, float], ...] = ("warning", self._warning), ("critical", self._critical)
        changes = [
            name
            for name, level in levels
            if (
                remaining > level + self._deadband and not self._lingers(track)
                if name in track.alarms
                else remaining <= level
            )
        ]
        track.pending = track.pending + 1 if changes else 0
        if track.pending < self._on_delay_steps:
            return
        track.pending = 0
        for name in changes:
            if name in track.alarms:
                track.clear_alarm(name)
            else:
                track.raise_alarm(
                    name,
                    progress=track.progress,
                    remaining=remaining,
                    channels=worst_channels(self.manifest.channels, drift, 0)[:NAMED_CHANNELS],
                    failure_mode=self._failure_mode(estimates[4:]),
                )

    def _lingers(self, track: WearTrack) -> bool:
        """The estimate of a machine that lingers near failure creeps up as its wear levels off."""
        old = track.mid_life or track.age > self._old_steps
        return old and track.peak >= SPENT and self._share_by_angle(track) >= WORN

    def _share_by_angle(self, track: WearTrack) -> float:
        return bisect(self._angles, track.theta) / len(self._angles)

    def _failure_mode(self, chances: list[float]) -> str | None:
        modes = zip(self.manifest.failure_modes, chances, strict=False)
        return next((name for name, chance in modes if chance >= SURE_OF_FAILURE_MODE), None)

    def _watch_for_repair(self, track: WearTrack) -> bool:
        """The angle has no memory, so it shows a repair long before the tracker's averages do."""
        share = self._share_by_angle(track)
        if share > track.peak < track.progress:
            track.peak = min(share, track.progress)  # both must agree that the unit was worn
        if track.peak >= WORN and share <= track.peak - REPAIR_DROP:
            track.repaired += 1
        elif track.repaired:
            track.repaired -= 1
        if track.repaired < self._repair_steps:
            return False
        track.reset("healthy again")
        track.age = self._repair_steps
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
