"""The stored form of what the intake remembers of a unit."""

import zlib

import msgspec
from msgspec import Struct

from stepwatch.errors import InputError
from stepwatch.payloads.batch import VALUE_BYTES
from stepwatch.payloads.births import Birth
from stepwatch.payloads.inbox import Inbox

FORMAT = 2  # 1 lacks the last fields of a unit and of its order, which then take their defaults


class _Saved(Struct, array_like=True, gc=False):
    format: int
    signature: int  # of the channels' names, which are spelled out only while samples are held
    channels: list[str]
    inbox: Inbox
    birth: Birth | None
    lookalikes: list[str] = []  # those of the whole input
    seen: list[str] = []  # likewise: what it has shown of how it writes its values


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Saved).decode


class Saver:
    """Saves and restores inboxes for one list of channels."""

    def __init__(self, channels: list[str]) -> None:
        self._channels = channels
        self._signature = zlib.crc32(_encode(channels))

    def save(self, inbox: Inbox, birth: Birth | None, lookalikes: list[str], seen: list[str]) -> bytes:
        channels = self._channels if inbox.order.waiting or inbox.order.behind else []
        return _encode(_Saved(FORMAT, self._signature, channels, inbox, birth, lookalikes, seen))

    def restore(self, unit: str, data: bytes) -> tuple[Inbox, Birth | None, list[str], list[str]]:
        try:
            saved = _decode(data)
            self._check(saved)
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError(f"the saved intake of unit {unit!r} cannot be read: {error}.") from None
        if saved.signature != self._signature:
            saved.inbox.move(saved.channels, self._channels)
        return saved.inbox, saved.birth, saved.lookalikes, saved.seen

    def _check(self, saved: _Saved) -> None:
        if not 1 <= saved.format <= FORMAT:
            raise ValueError(f"it has format {saved.format}, and this release reads up to {FORMAT}")
        order, birth = saved.inbox.order, saved.birth
        widths = {len(row) / VALUE_BYTES for _, row in order.waiting + order.behind}
        if widths - {len(saved.channels)} or len(order.row) % VALUE_BYTES:
            raise ValueError("its samples do not fit its channels")
        if birth is not None and birth.types.keys() != birth.values.keys():
            raise ValueError("its metrics do not fit their types")
