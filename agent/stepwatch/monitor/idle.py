"""A machine that is switched off while its sensors go on reporting, and its warm-up afterwards."""

import re
from collections.abc import Sequence
from math import isfinite

import numpy as np
from msgspec import structs

from stepwatch.arrays import Flags, Floats
from stepwatch.errors import InputError
from stepwatch.model.manifest import Idle, Manifest
from stepwatch.monitor.clock import LONGEST_BRIDGE_STEPS
from stepwatch.monitor.unit_state import UnitState
from stepwatch.values.words import significant

NEVER = "never"
IDLE_HELP = f"When a machine is off, such as 'speed < 100', or {NEVER}."
COLLAPSED = 0.1  # of the least that a channel reads on a running machine
WARM = 0.25  # of a sample period: what is left of a warm-up that has ended, at most
TEMPERATURE = re.compile(r"temp|therm|°|(?:^|[^a-z])deg(?:c|f|[^a-z]|$)", re.IGNORECASE)


class IdleRule:
    """Tells the samples of a machine at rest from those of a machine at work."""

    def __init__(self, idle: Idle, channels: Sequence[str], period: float, sample_period: float) -> None:
        self._levels = np.array([idle.below.get(name, np.nan) for name in channels], np.float32)
        self._spared = len(idle.below) - idle.at_least
        self.warm_up, self.warm = idle.warm_up, WARM * sample_period
        self.silence = LONGEST_BRIDGE_STEPS * period  # a machine that is silent for longer was off

    def off(self, values: Floats) -> Flags:
        """For each row of `values`. A missing value speaks for neither side."""
        low = values < self._levels
        if not low.any():
            return np.zeros(len(values), bool)
        high = (values >= self._levels).sum(axis=1)
        off: Flags = (high <= self._spared) & (low.sum(axis=1) > high)
        return off

    def rests(self, state: UnitState, off: bool, elapsed: float) -> bool:
        """Whether a sample is no step. A machine warms up for as long as it was off, up to `warm_up`."""
        state.idle = off
        if off or elapsed > self.silence:
            state.cold = min(self.warm_up, state.cold + elapsed)
        elif state.cold:
            state.cold = state.cold - elapsed if state.cold - elapsed > self.warm else 0.0
        return off or state.cold > 0


def collapse_of(channels: Sequence[str], lowest: Sequence[float]) -> Idle:
    """The rule where no stop is on record: most channels have all but vanished, temperatures aside."""
    below = {
        name: float(f"{COLLAPSED * least:.3g}")
        for name, least in zip(channels, lowest, strict=True)
        if least > 0 and not TEMPERATURE.search(name)
    }
    # Signed channels may be all there is to see. They cannot collapse, so the rest must not be few.
    enough = 3 * len(below) > sum(not TEMPERATURE.search(name) for name in channels)
    return Idle(below, len(below) // 2 + 1) if enough else Idle()


def read_idle(text: str, channels: Sequence[str], name: str = "`idle`") -> Idle:
    """A user's rule: `never`, or comparisons such as `speed < 100 and current < 2`, which must all hold."""
    if str(text).strip().lower() == NEVER:
        return Idle()
    below = {}
    for comparison in re.split(r"\s+and\s+", str(text)):
        channel, _, number = (part.strip() for part in comparison.rpartition("<"))
        try:
            level = float(number)
        except ValueError:
            level = np.nan
        if not (channel and isfinite(level)):
            raise InputError(f"{name} is {text!r:.80}. Write it as '{channels[0]} < 10', or give {NEVER}.")
        if channel not in channels:
            raise InputError(
                f"{name} names {channel!r:.60}, which the model does not read. "
                f"Choose from: {', '.join(channels)}."
            )
        below[channel] = level
    return Idle(below, len(below))


def idle_of(manifest: Manifest, setting: str | None = None) -> Idle:
    """The rule in force: the user's, or the one that training found."""
    if manifest.kind == "task":
        if setting is not None:
            raise InputError(f"`idle` is for machines, and {manifest.id} is a task model. Leave it out.")
        return Idle()
    # A model of format 1 has no rule, and tells of one sample, which need not be its lowest.
    found = manifest.idle or collapse_of(manifest.channels, [value / 2 for value in manifest.example])
    if setting is None:
        return found
    return structs.replace(read_idle(setting, manifest.channels), warm_up=found.warm_up)


def idle_in_words(idle: Idle) -> str:
    comparisons = [f"{name} < {significant(level)}" for name, level in idle.below.items()]
    if idle.at_least >= len(comparisons):
        return " and ".join(comparisons) or NEVER
    shown = ", ".join(comparisons[:5]) + (", ..." if len(comparisons) > 5 else "")
    return f"{idle.at_least} of {len(comparisons)} hold: {shown}"
