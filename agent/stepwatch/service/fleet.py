"""The units that an agent follows: which model each belongs to, who gets a place, and who gives it up."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence

import msgspec

from stepwatch.errors import InputError
from stepwatch.messages import Status
from stepwatch.service.pipeline import Pipeline, SavedUnit
from stepwatch.service.share import share_of
from stepwatch.service.store import Record
from stepwatch.service.timing import Instant, LastSeen
from stepwatch.settings.schema import Limits, Share

log = logging.getLogger(__name__)

COPY_PARTS = 32  # a new journal gets the whole fleet over so many commits

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(SavedUnit).decode


class Unit(msgspec.Struct, gc=False):
    """What the agent itself keeps for a unit."""

    pipeline: Pipeline
    updated: float = 0.0  # when its last sample arrived, in Unix seconds
    status: Status | None = None  # of its last reading
    unpublished: int = 0  # steps since its last progress message
    progress_topic: str = ""


class Fleet:
    """A name belongs to one model, because a unit's topics have room for one reading."""

    def __init__(self, limits: Limits, share: Share) -> None:
        self.units: dict[str, Unit] = {}
        self.changed: set[str] = set()  # to be stored whole
        self._uncopied: list[str] = []
        self._copied_at_once = 1
        self._limits, self._share = limits, share
        self._heard = LastSeen()
        self._leaving: list[str] = []
        # Saved units that no model claims. They are kept, so that a slip in the settings costs no history.
        self._unclaimed: dict[str, bytes] = {}

    def is_ours(self, name: str) -> bool:
        return self._share.of == 1 or share_of(name, self._share.of) == self._share.number

    def has_room(self, now: float) -> bool:
        oldest = next(iter(self._heard.stamps.values()), math.inf)
        return not self._full or oldest <= now - self._limits.evict_after_seconds

    def admit(self, name: str, pipeline: Pipeline, now: float) -> bool:
        """Give a new unit a place: a free one, or that of the unit that has been silent longest."""
        if self._full:
            silent = self._heard.pop_oldest(now - self._limits.evict_after_seconds)
            if silent is None:
                return False
            self._leaving.append(silent)
        self.hand_over(name, pipeline, now)
        return True

    def hand_over(self, name: str, pipeline: Pipeline, now: float) -> None:
        """Give a unit to the pipeline that hears it, with any age and alarms from earlier settings."""
        data = self._take_out(name)
        self.units[name] = Unit(pipeline)
        self.hear([name], now)
        self.changed.add(name)
        if data is None:
            return
        saved = _decode(data)
        try:
            pipeline.restore(name, msgspec.structs.replace(saved, intakes={}))
        except InputError as error:
            log.warning("unit %r starts afresh: %s", name, error)
        self.units[name].updated = saved.updated
        pipeline.sampled.stamp([name], now)

    def hear(self, names: Iterable[str], now: float) -> None:
        self._heard.stamp(names, now)

    def evict(self) -> list[str]:
        """Forget the units whose places were given away. This waits until no batch refers to them."""
        names, self._leaving = list(dict.fromkeys(self._leaving)), []
        for name in names:
            self.units.pop(name).pipeline.forget(name)
            self._heard.discard(name)
        self.changed.update(names)
        return names

    def records(self, everything: bool) -> Iterator[Record]:
        for name in [*self.units, *self._unclaimed] if everything else self.changed:
            yield "unit", name, self._saved(name)

    def begin_copy(self) -> None:
        self._uncopied = [*self.units, *self._unclaimed]
        self._copied_at_once = 1 + len(self._uncopied) // COPY_PARTS

    def copy(self) -> bool:
        """Have some more units stored whole. True once that has been done for all since `begin_copy`."""
        most = self._copied_at_once
        self.changed.update(self._uncopied[-most:])
        del self._uncopied[-most:]
        return not self._uncopied

    def mark_stored(self) -> None:
        self.changed.clear()

    def restore(self, name: str, data: bytes, pipelines: Sequence[Pipeline], now: Instant) -> bool:
        """Hand a saved unit to the pipeline that has the best claim to it. False if it cannot be read."""
        try:
            self._restore(name, data, pipelines, now)
        except (InputError, msgspec.DecodeError) as error:
            log.warning("unit %r starts afresh: %s", name, error)
            for pipeline in pipelines:
                pipeline.forget(name)
            return False
        return True

    def move_to(self, pipelines: Sequence[Pipeline], now: Instant) -> None:
        """Carry every unit over to new pipelines, with the time for which it has been silent."""
        heard = dict(self._heard.stamps) | dict.fromkeys(self._unclaimed, now.steady)
        self._heard = LastSeen()
        for name, moment in heard.items():  # one at a time, so that the fleet is never in memory twice
            self.restore(name, self._take_out(name) or b"", pipelines, Instant(now.unix, moment))
        self.changed.update(heard)

    @property
    def _full(self) -> bool:
        return len(self.units) - len(self._leaving) >= self._limits.units

    def _restore(self, name: str, data: bytes, pipelines: Sequence[Pipeline], now: Instant) -> None:
        saved = _decode(data)
        pipeline = max(pipelines, key=lambda each: each.claim(name, saved))
        claim = pipeline.claim(name, saved)
        if not ((claim.topic or claim.model) and self.is_ours(name) and len(self.units) < self._limits.units):
            self._unclaimed[name] = data
            return
        pipeline.restore(name, saved)
        self.units[name] = Unit(pipeline, saved.updated)
        self._heard.stamp([name], now.steady)
        pipeline.sampled.stamp([name], now.steady)

    def _take_out(self, name: str) -> bytes | None:
        data = self._saved(name)
        self._unclaimed.pop(name, None)
        if unit := self.units.pop(name, None):
            unit.pipeline.forget(name)
        return data

    def _saved(self, name: str) -> bytes | None:
        unit = self.units.get(name)
        return _encode(unit.pipeline.save(name, unit.updated)) if unit else self._unclaimed.get(name)
