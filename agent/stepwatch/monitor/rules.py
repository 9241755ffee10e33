"""What the rules of both kinds share: they turn the tracker's estimates into a reading and events."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar

from stepwatch.arrays import Floats
from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.unit_state import Track

KindOfTrack = TypeVar("KindOfTrack", bound=Track)
KIND_OF_THRESHOLD = {"warning": "wear", "critical": "wear", "stalled": "task"}


@dataclass(frozen=True)
class Thresholds:
    """When alarms are raised, on the model's clock. None takes a default that scales with the model."""

    warning: float | None = None
    critical: float | None = None
    stalled: float | None = None


class Rules(ABC, Generic[KindOfTrack]):
    """The rules of one kind of model. They hold no state of their own: that is in the track."""

    track_type: type[KindOfTrack]

    def __init__(self, manifest: Manifest, thresholds: Thresholds) -> None:
        for name, kind in KIND_OF_THRESHOLD.items():
            if kind != manifest.kind and getattr(thresholds, name) is not None:
                raise InputError(
                    f"`{name}` is an alarm of {kind} models, and {manifest.id} is a {manifest.kind} model. "
                    "Leave the threshold out, or choose another model."
                )
        self.manifest = manifest
        ends = [phase.start for phase in manifest.phases[1:]] + [inf]
        self._phase_ends: dict[str | None, float] = {
            phase.name: end for phase, end in zip(manifest.phases, ends, strict=True)
        }

    @abstractmethod
    def step(self, track: KindOfTrack, estimates: list[float], drift: Floats) -> bool:
        """Bring `track` up to date after a step on familiar input. True starts the tracker afresh.

        `estimates` follow the manifest's `signals`, with the three `remaining` on the model's clock.
        `drift` says how far each channel has moved.
        """

    def resume(self, track: KindOfTrack) -> None:
        """The input is familiar again, after steps that the rules did not see."""
        track.clear_alarm("unfamiliar")

    def announce_phases(self, track: Track) -> None:
        """Enter each phase that progress has reached. Within a run, phases only go forward."""
        end = self._phase_ends.get(track.phase)
        if end is not None and track.progress < end:
            return
        reached = [phase for phase in self.manifest.phases if phase.start <= track.progress]
        for phase in reached[-1:] if end is None else [phase for phase in reached if phase.start >= end]:
            track.phase = phase.name
            track.emit("phase", phase=phase.name, progress=track.progress)


def worst_channels(channels: tuple[str, ...], scores: Floats, floor: float) -> tuple[str, ...]:
    """The channels that score above `floor`, highest first."""
    return tuple(channels[index] for index in (-scores).argsort(kind="stable") if scores[index] > floor)
