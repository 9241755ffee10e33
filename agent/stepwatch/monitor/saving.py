"""The stored form of one unit: MessagePack, with a version."""

from typing import Any

import msgspec

from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.monitor.unit_state import UnitState

FORMAT = 2  # 1 lacks some fields, which then take their defaults


class Saved(msgspec.Struct, array_like=True, gc=False):
    format: int
    model: str
    kind: str
    clock: str
    state: Any
    arrays: bytes


class _Versioned(msgspec.Struct, array_like=True):
    format: int


_encode = msgspec.msgpack.Encoder().encode


def pack(manifest: Manifest, state: UnitState, arrays: bytes) -> bytes:
    return _encode(Saved(FORMAT, manifest.id, manifest.kind, manifest.clock, state, arrays))


def unpack(
    data: bytes, manifest: Manifest, state_type: type[UnitState]
) -> tuple[UnitState | None, bytes | None]:
    """The state if this kind of model can continue it, and the arrays if this very model wrote them."""
    try:
        if msgspec.msgpack.decode(data, type=_Versioned).format > FORMAT:
            raise InputError("a unit's state was saved by a newer stepwatch. Upgrade stepwatch.")
        saved = msgspec.msgpack.decode(data, type=Saved)
        if (saved.kind, saved.clock) != (manifest.kind, manifest.clock):
            return None, None
        return msgspec.convert(saved.state, state_type), saved.arrays if saved.model == manifest.id else None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"a unit's saved state is damaged ({error}). Let it start afresh.") from None
