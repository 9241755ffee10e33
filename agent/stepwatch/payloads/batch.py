"""Gathers what the intake has to hand over."""

import math
import struct
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import Struct

from stepwatch.arrays import Floats
from stepwatch.payloads.rejects import Notice, Reason, Rejects

# A sample's values travel as packed float32: they compare, save and join into an array at almost no cost.
Row = bytes
VALUE_BYTES = 4
MISSING = struct.pack("<f", math.nan)


def pack(values: Sequence[object]) -> Row:
    return struct.pack(f"<{len(values)}f", *values)


def unpack(row: Row) -> tuple[float, ...]:
    return struct.unpack(f"<{len(row) // VALUE_BYTES}f", row)


class Batch(Struct, frozen=True):
    """Samples for `Monitor.update_many`, each unit's in time order, and what came with them."""

    units: list[str]
    values: Floats  # (samples, channels), NaN where a value is missing
    times: list[float | None]
    touched: set[str]  # units whose state in the intake changed in a way that `marks` do not tell
    dead: set[str]  # units whose Sparkplug death came after their samples
    awaited: set[str]  # units whose node was born again, and whose own birth should follow
    requests: list[tuple[str, bytes]]  # Sparkplug rebirth commands to publish: topic and payload
    marks: list[bytes | None]  # the fingerprint of each sample's message, if it came alone and straight out


class SampleSink:
    """Takes samples and complaints about the message in hand, whose unit, topic and arrival it is told."""

    def __init__(self, rejects: Rejects) -> None:
        self._rejects = rejects
        self.unit = ""
        self.topic = ""
        self.now = 0.0
        self._glanced = 0
        self._empty()

    def emit(self, time: float | None, row: Row) -> None:
        self._units.append(self.unit)
        self._times.append(time)
        self._rows.append(row)
        self._marks.append(None)

    def mark(self, row: object, mark: bytes) -> bool:
        """Note the message of the last sample, if that is this very row."""
        if fits := bool(self._rows) and self._rows[-1] is row:
            self._marks[-1] = mark
        return fits

    def glance(self) -> Iterable[tuple[str, float | None]]:
        unseen = zip(self._units[self._glanced :], self._times[self._glanced :], strict=True)
        self._glanced = len(self._units)
        return unseen

    def reject(self, reason: Reason, detail: str) -> None:
        self._rejects.add(reason, self.topic, detail, self.now)

    def notice(self, notice: Notice, detail: str) -> None:
        self._rejects.notice(notice, self.topic, detail, self.now)

    def discard(self, unit: str) -> None:
        """Stop reporting on a unit that has been forgotten. Its samples still go out."""
        self.touched.discard(unit)
        self.dead.discard(unit)
        self.awaited.discard(unit)

    def take(self, channels: int) -> Batch:
        packed = bytearray().join(self._rows)
        if len(packed) != len(self._rows) * channels * VALUE_BYTES:
            # Without a model, channels are added as they are found, so an earlier row may be shorter.
            packed = bytearray().join(
                row + MISSING * (channels - len(row) // VALUE_BYTES) for row in self._rows
            )
        values = np.frombuffer(packed, np.float32).reshape(len(self._rows), channels)
        batch = Batch(
            self._units,
            values,
            self._times,
            self.touched,
            self.dead,
            self.awaited,
            self.requests,
            self._marks,
        )
        self._empty()
        return batch

    def _empty(self) -> None:
        self._units: list[str] = []
        self._times: list[float | None] = []
        self._rows: list[Row] = []
        self._marks: list[bytes | None] = []
        self._glanced = 0
        self.touched: set[str] = set()
        self.dead: set[str] = set()
        self.awaited: set[str] = set()
        self.requests: list[tuple[str, bytes]] = []
