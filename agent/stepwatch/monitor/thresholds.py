"""The thresholds that a user sets, and those that are then in force."""

from math import inf
from numbers import Real

from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.idle import idle_of
from stepwatch.monitor.rules import Thresholds
from stepwatch.monitor.task_rules import stall_level
from stepwatch.monitor.wear_rules import alarm_levels
from stepwatch.values.durations import Duration, read_duration
from stepwatch.values.words import on_the_clock

STALE_SECONDS, STALE_SAMPLES = 300, 3


def read_thresholds(
    manifest: Manifest,
    warning: Duration | None,
    critical: Duration | None,
    stalled: Duration | None,
    sensitivity: float = 1.0,
    idle: str | None = None,
) -> Thresholds:
    """A remaining life of less than one step would never be seen, so it is refused."""

    def read(name: str, given: Duration | None, period: float) -> float | None:
        return (
            None if given is None else read_duration(f"the threshold `{name}`", given, manifest.clock, period)
        )

    if not (isinstance(sensitivity, Real) and 0 < float(sensitivity) < inf):
        raise InputError(f"the sensitivity is {sensitivity!r:.60}. Give a number above 0: 1 is the default.")
    if sensitivity != 1 and "anomaly" not in manifest.signals:
        raise InputError(
            f"{manifest.id} has no `anomaly` to be sensitive to. Train it again with this stepwatch."
        )
    step = manifest.period
    return Thresholds(
        read("warning", warning, step),
        read("critical", critical, step),
        read("stalled", stalled, 0),
        float(sensitivity),
        idle_of(manifest, idle),
    )


def stale_after(manifest: Manifest, seconds: float | None) -> float:
    """The seconds of silence that raise `stale`, or 0 for never. A counter does not tell its pace."""
    usual = STALE_SAMPLES * manifest.sample_period if manifest.clock == "seconds" else 0
    return max(STALE_SECONDS, usual) if seconds is None else seconds


def alarms_in_words(manifest: Manifest, thresholds: Thresholds, stale_seconds: float | None) -> str:
    """When each alarm is raised, with the defaults filled in."""
    own = [f"anomaly at sensitivity {thresholds.sensitivity:g}"] if "anomaly" in manifest.signals else []
    if manifest.kind == "wear" and not manifest.healthy:
        warning, critical = (
            on_the_clock(left, manifest.clock) for left in alarm_levels(manifest, thresholds)
        )
        own += [f"warning at {warning} left", f"critical at {critical} left"]
    elif manifest.kind == "task":
        own.append(f"stalled after {on_the_clock(stall_level(manifest, thresholds), manifest.clock)}")
    silence = stale_after(manifest, stale_seconds)
    return ", ".join([*own, f"stale after {on_the_clock(silence, 'seconds')}" if silence else "never stale"])
