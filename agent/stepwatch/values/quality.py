"""Quality flags as plants send them: which fields are flags, what each vouches for, and its verdict."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct

from stepwatch.values.names import VALUE_KEYS, canonical, sensor_of

OF_A_SAMPLE = ("quality", "opcquality", "qualitycode", "statuscode")  # these may stand for all beside them
OF_A_VALUE = (
    "q",
    "qc",
    "validity",
    "valid",
    "good",
    "success",
    "status",
)  # these mean other things elsewhere
# Scales that a flag's name settles, with the verdict of each code. Siemens' 1 is uncertain.
SCALES = {"qc": (False, False, True, True), "validity": (False, True, False)}
DA_GOOD, DA_GOOD_CODES = 192, ("192", "216")  # the two top bits; and good, or overridden by hand
UA_UNCERTAIN = 0x40000000  # and from twice that on, bad

_PART = re.compile(r"\.(?:code|symbol|name|value)$")  # OPC UA's status may be an object
_BAD = re.compile(r"(?:status)?(?:bad|uncertain|invalid|questionable|doubtful)|(?:false|no)$")
_GOOD = re.compile(r"(?:status)?good|(?:ok|valid|true|yes)$")


class Quality(Struct, frozen=True, forbid_unknown_fields=True):
    """A flag that is not known unaided, and the codes that mean good."""

    field: Annotated[str, Meta(min_length=1)]
    good: Annotated[tuple[str | bool | int, ...], Meta(min_length=1)]


class Flag(Struct, frozen=True):
    path: str
    key: str  # its canonical name, without that of its sensor
    values: tuple[str, ...]  # the paths that it vouches for
    good: frozenset[str] | None = None  # by the user's word

    def note_scale(self, code: object, seen: set[str]) -> None:
        """0 is bad in OPC DA and good in OPC UA, so a small code is read only once DA's 192 has been seen."""
        if _text(code) in DA_GOOD_CODES:
            seen.add(f"OPC DA {self.key}")

    def verdict(self, code: object, seen: set[str]) -> bool | None:
        """Whether the values are good, or None if the code does not tell."""
        if code is None or code == "":
            return None
        if self.good is not None:
            return _text(code) in self.good
        return _verdict(self.key, _text(code), f"OPC DA {self.key}" in seen)


def find_flags(paths: Iterable[str], values: Iterable[str], setting: Quality | bool = True) -> list[Flag]:
    """The flags among `paths`. `inlet.quality` or `inlet_quality` vouches for `inlet`; `quality` for all."""
    if setting is False:
        return []
    sensors = {path: sensor_of(path) for path in values}
    if len(sensors) == 1 and (only := next(iter(sensors))).lower() in VALUE_KEYS:
        sensors = {only: ""}
    owned = defaultdict(list)
    for path, sensor in sensors.items():
        owned[sensor].append(path)
    named = {} if setting is True else {canonical(setting.field): frozenset(map(_text, setting.good))}
    flags = []
    for path in paths:
        whole = canonical(path).removeprefix("tags.")  # Influx's tags describe the whole point
        for key in (*named, *OF_A_SAMPLE, *OF_A_VALUE):
            name = whole if key in named else _PART.sub("", whole)
            if not name.endswith(key):
                continue
            owner = name.removesuffix(key)
            # A single letter must be set apart, or `Iq` would be the quality of `I`.
            apart = len(key) > 1 or re.search(r"[\W_].$", path)
            own = owned.get(sensor_of(owner.rstrip("./")), []) if apart else []
            if not own and (key in named or key in OF_A_SAMPLE) and owner[-1:] in ("", ".", "/"):
                own = [value for value, sensor in sensors.items() if sensor.startswith(owner)]
            if own := [value for value in own if value != path]:
                flags.append(Flag(path, key, tuple(own), named.get(key)))
                break
    return flags


def verdicts(flags: list[Flag], fields: Mapping[str, object], seen: set[str]) -> list[bool | None]:
    """That of each flag of one sample."""
    for flag in flags:
        flag.note_scale(fields[flag.path], seen)
    return [flag.verdict(fields[flag.path], seen) for flag in flags]


def _text(code: object) -> str:
    text = str(code)[:100].strip().lower()
    return text[:-2] if text.endswith((".0", ",0")) else text


@lru_cache(maxsize=1024)
def _verdict(key: str, text: str, opc_da: bool) -> bool | None:
    if key == "status" and text in ("true", "false", "yes", "no"):  # a switch, as likely as not
        return None
    if _BAD.match(text) or _GOOD.match(text):
        return not _BAD.match(text)
    if found := re.search(r"0x[0-9a-f]+", text):  # as in Telegraf's `The operation failed. (0x80000000)`
        code = int(found[0], 16)
    elif re.fullmatch(r"-?[0-9]+", text):
        code = int(text)
    else:
        return None
    if UA_UNCERTAIN <= abs(code) < 1 << 32:  # whether it was kept in a signed integer or not
        return False
    if key == "statuscode" or (found and not code and len(text) > len("0x0000")):
        return True
    if key in SCALES and 0 <= code < len(SCALES[key]) and not opc_da:
        return SCALES[key][code]
    if key in ("valid", "good", "success") and code in (0, 1):
        return bool(code)
    return code & DA_GOOD == DA_GOOD if opc_da and code >= 0 else None
