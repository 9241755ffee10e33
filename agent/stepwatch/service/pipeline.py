"""One model at work: the intakes that feed it, and its `Monitor`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple
from zlib import crc32

from msgspec import Struct

from stepwatch.model.folder import Model
from stepwatch.monitor.monitor import Monitor
from stepwatch.monitor.thresholds import read_thresholds, stale_after
from stepwatch.payloads import Intake, Rejects
from stepwatch.service.status import ModelStatus
from stepwatch.service.timing import LastSeen
from stepwatch.settings.schema import ModelSettings

MARK_BYTES = 4
MAX_DELAY = {"wear": 0.25, "task": 0.0}  # seconds: a robot may act on its reading, and an engine's can wait


class SavedUnit(Struct, array_like=True, gc=False):
    """The stored form of a unit."""

    model: str
    updated: float  # Unix seconds
    monitor: bytes | None  # None until a sample has been whole
    intakes: dict[str, bytes]  # by topic pattern
    channels: bytes = b""  # a checksum of each name, which tells apart models that read the same topics


class Claim(NamedTuple):
    """What a pipeline has in common with a saved unit, the weightiest first."""

    topic: bool
    model: bool
    channels: int


def load_monitor(settings: ModelSettings) -> Monitor:
    return _monitor(settings, Model.load(settings.folder))


def _monitor(settings: ModelSettings, model: Model) -> Monitor:
    limits = settings.warning, settings.critical, settings.stalled, settings.sensitivity, settings.idle
    return Monitor(model, read_thresholds(model.manifest, *limits), settings.mid_life)


class Pipeline:
    """Its intakes ask `admit` and `would_admit` about units that are new to them."""

    def __init__(
        self,
        settings: ModelSettings,
        model: Model,
        rejects: Rejects,
        admit: Callable[["Pipeline", str], bool],
        would_admit: Callable[["Pipeline", str], bool],
    ) -> None:
        self.settings, self.model = settings, model
        self.monitor = monitor = _monitor(settings, model)
        self.max_delay = MAX_DELAY[model.manifest.kind] if settings.max_delay is None else settings.max_delay
        self.topics = tuple(each.topic for each in settings.inputs)
        self.intakes = [
            Intake(
                each, monitor.manifest, rejects, partial(admit, self), would_admit=partial(would_admit, self)
            )
            for each in settings.inputs
        ]
        self._marks = [crc32(name.encode()).to_bytes(MARK_BYTES) for name in monitor.manifest.channels]
        self._channels = b"".join(self._marks)
        self.sampled = LastSeen()  # the units that may yet go stale
        self._stale_seconds = stale_after(monitor.manifest, settings.stale_seconds)

    def has_news(self) -> bool:
        """Whether anything has come since the last call but frames that only repeat a reading."""
        for intake in self.intakes:
            if intake.touched:
                return True
            for unit, time in intake.glance():
                if not self.monitor.only_repeats(unit, time):
                    return True
        return False

    def silent_units(self, now: float, listening_since: float) -> list[str]:
        """Those that have just become stale. Silence counts only while the agent could have heard them."""
        since = now - self._stale_seconds
        if not self._stale_seconds or since < listening_since:
            return []
        return [
            unit
            for unit in self.sampled.pop_all(since)
            if not any(unit in intake.units and intake.by_exception(unit) for intake in self.intakes)
        ]

    def save(self, unit: str, updated: float) -> SavedUnit:
        monitor, intakes = self.monitor, {}
        for topic, intake in zip(self.topics, self.intakes, strict=True):
            if unit in intake.units:
                intakes[topic] = intake.save(unit)
        tracked = monitor.save(unit) if unit in monitor.units else None
        return SavedUnit(monitor.manifest.id, updated, tracked, intakes, self._channels)

    def claim(self, unit: str, saved: SavedUnit) -> Claim:
        """A topic is no claim for a model that reads none of the unit's channels or metrics."""
        shared = sum(mark in saved.channels for mark in self._marks)
        topic = any(
            shared or not saved.channels or intake.reads_birth(unit, data)
            for intake, data in self._saved_intakes(unit, saved)
        )
        return Claim(topic, saved.model == self.monitor.manifest.id, shared)

    def has_heard(self, unit: str) -> bool:
        return any(unit in intake.units for intake in self.intakes)

    def restore(self, unit: str, saved: SavedUnit) -> None:
        if saved.monitor is not None:
            self.monitor.restore(unit, saved.monitor)
        for intake, data in self._saved_intakes(unit, saved):
            intake.restore(unit, data)

    def forget(self, unit: str) -> None:
        self.monitor.forget(unit)
        self.sampled.discard(unit)
        for intake in self.intakes:
            intake.forget(unit)

    def status(self) -> ModelStatus:
        manifest = self.monitor.manifest
        name, units = self.settings.folder.absolute().name, len(self.monitor.units)
        return ModelStatus(manifest.id, name, manifest.kind, manifest.clock, self.topics, units)

    def _saved_intakes(self, unit: str, saved: SavedUnit) -> Iterator[tuple[Intake, bytes]]:
        for each, intake in zip(self.settings.inputs, self.intakes, strict=True):
            if each.topic in saved.intakes and each.unit in (None, unit):
                yield intake, saved.intakes[each.topic]
