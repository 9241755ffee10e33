"""What the rules of both kinds share: they turn the tracker's estimates into a reading and events."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from operator import itemgetter
from typing import Generic, TypeVar

from msgspec import Struct

from stepwatch.arrays import Floats
from stepwatch.errors import InputError
from stepwatch.model.manifest import Idle, Manifest, Phase
from stepwatch.monitor.anomaly import AnomalyAlarm
from stepwatch.monitor.unit_state import UnitState

KindOfState = TypeVar("KindOfState", bound=UnitState)
KIND_OF_THRESHOLD = {"warning": "wear", "critical": "wear", "stalled": "task"}
SETBACK = 0.15  # of a run: progress holds its ground until the estimate has fallen this far behind it


class Signals(Struct, gc=False):
    """The tracker's estimates for one step, found by their names in the manifest. A kind adds its own."""

    progress: float
    remaining: float  # this and its bounds are on the model's clock
    remaining_low: float
    remaining_high: float

    @classmethod
    def picker(cls, manifest: Manifest) -> Callable[[list[float]], tuple[float, ...]]:
        """Takes these fields, in order, from a row of the model's estimates."""
        return itemgetter(*map(manifest.signals.index, cls.__struct_encode_fields__))


@dataclass(frozen=True)
class Thresholds:
    """When alarms are raised, on the model's clock. None takes a default that scales with the model."""

    warning: float | None = None
    critical: float | None = None
    stalled: float | None = None
    sensitivity: float = 1.0  # a factor on `anomaly`
    idle: Idle | None = None


class Rules(ABC, Generic[KindOfState]):
    """The rules of one kind of model. All that they remember is in the unit's state."""

    state_type: type[KindOfState]

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        for name, kind in KIND_OF_THRESHOLD.items():
            if kind != manifest.kind and getattr(thresholds, name) is not None:
                raise InputError(
                    f"`{name}` is an alarm of {kind} models, and {manifest.id} is a {manifest.kind} model. "
                    "Leave the threshold out, or choose another model."
                )
        self.manifest = manifest
        knows_normal = "anomaly" in manifest.signals
        self.anomaly = AnomalyAlarm(manifest, thresholds.sensitivity) if knows_normal else None
        ends = [phase.start for phase in manifest.phases[1:]] + [inf]
        self._phase_ends: dict[str | None, float] = {
            phase.name: end for phase, end in zip(manifest.phases, ends, strict=False)
        }

    @abstractmethod
    def step(self, state: KindOfState, estimates: list[float], drift: Floats) -> bool:
        """Bring `state` up to date after a step on familiar input. True starts the tracker afresh.

        `estimates` follow the manifest's `signals`. `drift` says how far each channel is from normal.
        """

    def doubt(self, state: KindOfState, estimates: list[float], drift: Floats) -> bool:
        """Like `step`, while some channel is not trusted. The others may still show a fault."""
        if self.anomaly:
            self.anomaly.step(state, estimates, drift)
        return False

    def resume(self, state: KindOfState) -> None:
        """The input is familiar again, after steps that the rules did not see."""
        state.clear_alarm("unfamiliar")

    def reached(self, progress: float) -> list[Phase]:
        return [phase for phase in self.manifest.phases if phase.start <= progress]

    def announce_phases(self, state: UnitState) -> None:
        """Enter each phase that progress has reached. Within a run, phases only go forward."""
        end = self._phase_ends.get(state.phase)
        if end is not None and state.progress < end:
            return
        reached = self.reached(state.progress)
        for phase in reached[-1:] if end is None else [phase for phase in reached if phase.start >= end]:
            state.phase = phase.name
            state.emit("phase", phase=phase.name, progress=state.progress)


def follow_progress(state: UnitState, progress: float) -> None:
    if progress > state.progress:
        state.progress = progress
    elif progress < state.progress - SETBACK:
        state.progress = round(progress + SETBACK, 5)


def worst_channels(channels: tuple[str, ...], scores: Floats, floor: float) -> tuple[str, ...]:
    """The channels that score above `floor`, highest first."""
    return tuple(channels[index] for index in (-scores).argsort(kind="stable") if scores[index] > floor)
