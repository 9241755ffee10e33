"""The settings of one input: where its messages arrive, and what cannot be told from them."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stepwatch.values.numbers import Decimal
from stepwatch.values.quality import Quality
from stepwatch.values.timestamps import TimeUnit, time_zone

Text = Annotated[str, Meta(min_length=1)]
Bit = Annotated[int, Meta(ge=0, le=4095)]


class Channel(Struct, frozen=True, forbid_unknown_fields=True):
    """Where a channel is read from, and how it is brought to the model's units: value * scale + offset."""

    field: Text | None = None  # the channel's own name, unless given
    scale: float = 1.0
    offset: float = 0.0
    hex: bool = False  # the field is text such as 0318
    bits: tuple[Bit, Bit] | None = None  # the lowest and the highest; bit 0 is the least significant
    signed: bool = False  # in two's complement

    def __post_init__(self) -> None:
        if self.scale == 0 or not math.isfinite(self.scale) or not math.isfinite(self.offset):
            raise ValueError("scale and offset must be finite numbers, and scale cannot be 0")
        if self.bits and self.bits[0] > self.bits[1]:
            raise ValueError("`bits` gives the lowest bit first, as in [2, 15]")
        if self.signed and not (self.hex or self.bits):
            raise ValueError("`signed` needs to know the width. Add `bits`, as in [0, 15]")


class Tags(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A list of objects that each hold one sensor's name and value. All three are paths."""

    name: Text
    value: Text
    list: Text | None = None  # any list, unless given


class Input(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One topic pattern. The format of its messages is told from each message."""

    topic: Text
    unit: Text | None = None  # the name of the only unit on this topic
    unit_field: Text | None = None
    time_field: Text | None = None
    time_unit: TimeUnit | None = None  # Unix times tell theirs by their size
    ignore_time: bool = False  # the device's clock is of no use, so arrival counts
    channels: dict[str, Text | Channel] = {}  # a plain text is the field
    max_age: Annotated[float, Meta(gt=0, le=1e9)] | None = None  # how long a partial message's values hold
    reorder: Annotated[float, Meta(ge=0, le=3600)] | None = None  # seconds to wait for a gap to fill
    rebirth: bool = False  # Sparkplug: may stepwatch command a node to send its births again?
    timezone: Text | None = None  # of dates that name none
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Decimal | None = None
    quality: Quality | bool = True  # a flag beside those that are known, or false for none at all
    tags: Tags | None = None

    def __post_init__(self) -> None:
        time_zone(self.timezone)
        if self.unit and (self.unit_field or "{unit}" in self.topic):
            raise ValueError("`unit` names the only unit, so it cannot go with `unit_field` or {unit}")
