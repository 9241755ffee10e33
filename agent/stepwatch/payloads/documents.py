"""Finds the samples in JSON: flat or nested, one or many, Telegraf's or ROS's."""

import json
from typing import Any

import msgspec

from stepwatch.messages import TIME_FIELDS
from stepwatch.payloads.field_mapping import Channels
from stepwatch.payloads.fields import Fields, check_name, check_size, measurement_fields
from stepwatch.payloads.limits import MAX_DEPTH, MAX_FIELDS, MAX_VALUES
from stepwatch.payloads.rejects import UnusableError, shown
from stepwatch.payloads.settings import Tags
from stepwatch.payloads.tags import VALUE_KEYS, tag_of, under_its_name
from stepwatch.values.names import JOINT_ARRAYS, answering
from stepwatch.values.quality import OF_A_SAMPLE, OF_A_VALUE
from stepwatch.values.timestamps import Seconds

# A list under one of these keys holds samples even if channels stand beside it.
SAMPLE_KEYS = frozenset(["", "samples", "metrics", "values", "vals", "data", "readings", "records", "tags"])
STAMP_KEYS = {"sec": "nanosec", "secs": "nsecs", "seconds": "nanos"}  # ROS 2, ROS 1, protobuf
TIME_COLUMNS = (*TIME_FIELDS, "cycle")
HEADER_KEYS = ("columns", "names")
ROW_KEYS = ("data", "values", "rows", "state", "observation.state")
STATUS_KEYS = frozenset(["StatusCode", "SourceTimestamp", "ServerTimestamp"])
MAX_CONTAINERS = MAX_VALUES // 4  # a parsed object takes some 60 times the bytes of its text

_CONTAINERS = frozenset([dict, list])
_TELLING_KEYS = frozenset(["name", *HEADER_KEYS, *TIME_COLUMNS])


def parse(payload: bytes) -> object:
    """JSON, also as devices bend it: NaN, a byte order mark, a closing NUL, UTF-16, a document a line."""
    if len(payload) > MAX_CONTAINERS and payload.count(b"{") + payload.count(b"[") > MAX_CONTAINERS:
        raise UnusableError(
            "too_large", f"there are more than {MAX_CONTAINERS:,} objects. Send fewer at a time."
        )
    try:
        try:
            return msgspec.json.decode(payload)
        except (msgspec.DecodeError, UnicodeError):
            return _parse_leniently(payload)
    except RecursionError:
        raise _too_deep() from None
    except (msgspec.DecodeError, ValueError, OverflowError) as error:
        raise UnusableError(
            "malformed", f"{shown(payload)} is not JSON ({error}). Correct what the device sends."
        ) from None


def samples_in(document: object, channels: Channels, channel: str | None = None) -> list[Fields]:
    """The fields of each sample. A channel that the topic names goes in front of their paths."""
    return _Walk(channels, channel or "").samples(document, channel or "", 0)


def is_flat(document: dict[str, Any]) -> bool:
    """Whether an object's fields are its keys and values as they stand."""
    return _CONTAINERS.isdisjoint(map(type, document.values())) and document.keys().isdisjoint(VALUE_KEYS)


def _parse_leniently(payload: bytes) -> object:
    text = payload.decode(json.detect_encoding(payload), errors="replace").strip("\0 \t\r\n")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        document = [json.loads(line) for line in text.split("\n") if line.strip()]
    # Through the strict parser after all: NaN becomes null, and text that is not Unicode is refused.
    return msgspec.json.decode(msgspec.json.encode(document))


def _too_deep() -> UnusableError:
    return UnusableError("too_large", f"the message is nested more than {MAX_DEPTH} deep. Flatten it.")


class _Walk:
    """One pass over a document, which stops as soon as the message proves too large."""

    def __init__(self, channels: Channels, channel: str) -> None:
        self._channels = channels
        self._channel = channel
        self._values = 0

    def samples(self, value: object, path: str, depth: int) -> list[Fields]:
        """A value's own fields, or those of each sample listed inside it, with its own added."""
        if not path and isinstance(value, dict) and is_flat(value):
            self._values += len(value)
            check_size(0, len(value), self._values)
            return [value]
        own: Fields = {}
        lists: list[tuple[str, list[Any], int]] = []
        self._gather(value, path, depth, own, lists)
        listed: list[Fields] = []
        has_channels = None
        for at, items, items_depth in lists:
            if not self._holds_samples(at) and self._setting_for(at) is None:
                has_channels = self._channels.wanted(own) if has_channels is None else has_channels
                if has_channels:
                    continue
            check_size(len(listed) + len(items), 0)
            names, samples = self._listed(at, items, items_depth)
            if (scan := self._one_scan(names, samples)) and scan.keys().isdisjoint(own):
                own, has_channels = own | scan, bool(has_channels)
                check_size(0, len(own))
            else:
                listed += samples
        if own and listed:
            self._values += len(own) * len(listed)
            check_size(len(listed), len(own) + max(map(len, listed)), self._values)
            return self._channels.enveloped(own, listed)
        return listed or [own]

    def _holds_samples(self, path: str) -> bool:
        return path == self._channel or path.rpartition(".")[2] in SAMPLE_KEYS

    def _setting_for(self, path: str) -> Tags | None:
        tags = self._channels.settings.tags
        fits = tags and (not tags.list or tags.list.endswith(f".{path}") or answering(tags.list, [path]))
        return tags if fits else None

    def _listed(self, path: str, items: list[Any], depth: int) -> tuple[list[str | None], list[Fields]]:
        """The samples in a list that hold a channel, and the name of each that is a tag."""
        names: list[str | None] = []
        samples: list[Fields] = []
        setting, others = self._setting_for(path), []
        for item in items:
            name = None
            if isinstance(item, dict) and not self._channel:
                name, item = tag_of(item, self._channels.sought, setting)
            for sample in self.samples(item, self._channel, depth):
                if self._channels.wanted(sample):
                    names.append(name)
                    samples.append(sample)
                elif name is not None:
                    others.append(name)
            check_size(len(samples), 0)
        self._channels.note_unused(others)
        return names, samples

    def _one_scan(self, names: list[str | None], tags: list[Fields]) -> Fields:
        """Tags of one unit, each with another channel, are one sample, whenever each last changed."""
        if None in names or len(set(names)) < len(names):
            return {}
        plans = [self._channels.plan(tag) for tag in tags]
        channels = [channel for plan in plans for channel in plan.channels]
        units = {str(tag[plan.unit]) for tag, plan in zip(tags, plans, strict=True) if plan.unit}
        if len(units) > 1 or len(set(channels)) < len(channels) or not all(map(self._channels.lone, tags)):
            return {}
        scan: Fields = {}
        for name, tag, plan in zip(names, tags, plans, strict=True):
            scan |= under_its_name(name or "", tag, plan.unit)
        return scan

    def _gather(
        self,
        value: object,
        path: str,
        depth: int,
        own: Fields,
        lists: list[tuple[str, list[Any], int]],
    ) -> None:
        if not isinstance(value, dict | list):
            own[path] = value
            return
        if depth >= MAX_DEPTH:
            raise _too_deep()
        check_name(path)
        self._values += len(value) if isinstance(value, dict) else min(len(value), MAX_FIELDS)
        check_size(0, len(own), self._values)
        if isinstance(value, list):
            if value and (
                isinstance(value[0], dict) or (isinstance(value[0], list) and self._holds_samples(path))
            ):
                lists.append((path, value, depth + 1))
            elif len(value) <= MAX_FIELDS // 8 or not path:  # a longer one is a waveform or an image
                own.update({f"{path}[{i}]": v for i, v in enumerate(value) if type(v) not in _CONTAINERS})
        elif (stamp := _stamp(value)) is not None:
            own[path] = stamp or None  # ROS leaves a stamp at zero if nobody set it
        else:
            prefix = f"{path}." if path else ""
            if not self._channel and not value.keys().isdisjoint(VALUE_KEYS):
                value = tag_of(value, self._channels.sought)[1]
            for inner_key, inner in _plain(value).items():
                if type(inner) in _CONTAINERS:
                    self._gather(inner, prefix + inner_key, depth + 1, own, lists)
                else:
                    own[prefix + inner_key] = inner
        check_size(0, len(own))


def _stamp(value: dict[str, Any]) -> Seconds | None:
    for whole, fraction in STAMP_KEYS.items() if len(value) == 2 else ():
        parts = value.get(whole), value.get(fraction)
        if all(type(part) is int and abs(part) < 1 << 63 for part in parts):
            return Seconds(value[whole] + value[fraction] / 1e9)
    return None


def _plain(value: dict[str, Any]) -> dict[str, Any]:
    """An object of a well-known layout, rewritten so that its keys say what its values are."""
    if _TELLING_KEYS.isdisjoint(value):
        failed = "StatusCode" in value and value.keys() <= STATUS_KEYS  # OPC UA leaves a bad value out
        return value | {"Value": None} if failed else value
    name = value.get("name")
    if isinstance(name, str) and isinstance(value.get("fields"), dict):
        tags = value["tags"] if isinstance(value.get("tags"), dict) else {}
        check_size(0, len(tags) + len(value["fields"]))
        return measurement_fields(name, tags, value["fields"]) | {"timestamp": value.get("timestamp")}
    if isinstance(name, list) and not value.keys().isdisjoint(JOINT_ARRAYS):
        return _joints(value)
    if any(isinstance(value.get(key), list) for key in (*TIME_COLUMNS, *HEADER_KEYS)):
        return _table(value)
    return value


def _joints(state: dict[str, Any]) -> dict[str, Any]:
    """A ROS JointState. Drivers order the joints as they like, and leave unused arrays empty."""
    names = state["name"]
    check_size(0, len(names))
    plain = {key: value for key, value in state.items() if key != "name" and key not in JOINT_ARRAYS}
    for array, ending in JOINT_ARRAYS.items():
        if not (values := state.get(array)):
            continue
        if (
            not isinstance(values, list)
            or len(values) != len(names)
            or len(set(map(str, names))) < len(names)
        ):
            raise UnusableError(
                "malformed", f"`{array}` must hold one value for each of {len(names)} distinct joint names."
            )
        plain |= {f"{name}.{ending}": value for name, value in zip(names, values, strict=True)}
    return plain


def _table(table: dict[str, Any]) -> dict[str, Any]:
    """Samples as an array for each field, or as one row or many under a list of their names."""
    header, body, times = (_list_among(keys, table) for keys in (HEADER_KEYS, ROW_KEYS, TIME_COLUMNS))
    alone = False
    if header and body and table[body] and not isinstance(table[body][0], dict):
        alone = not isinstance(table[body][0], list)
        columns, rows, used = table[header], [table[body]] if alone else table[body], {header, body}
        if times and not any(key in columns for key in TIME_COLUMNS):
            if len(table[times]) != len(rows):
                raise UnusableError("malformed", f"`{times}` must hold one time for each row of `{body}`.")
            columns, used = [times, *columns], used | {times}
            rows = [
                [time, *row] if isinstance(row, list) else row
                for time, row in zip(table[times], rows, strict=True)
            ]
    elif not times:
        return table
    else:
        length = len(table[times])
        columns = [key for key, value in table.items() if isinstance(value, list) and len(value) == length]
        check_size(length, len(columns))
        rows, used = list(zip(*(table[key] for key in columns), strict=True)), set(columns)
    check_size(len(rows), len(columns), len(rows) * len(columns))
    if not all(isinstance(row, list | tuple) and len(row) == len(columns) for row in rows):
        raise UnusableError(
            "malformed", f"each row must hold one value for each of the {len(columns)} columns."
        )
    names = [str(column) for column in columns]
    rest = {key: value for key, value in table.items() if key not in used}
    samples = [dict(zip(names, row, strict=True)) for row in rows]
    for key in [key for key in rest if alone and key.lower() in (*OF_A_SAMPLE, *OF_A_VALUE)]:
        if isinstance(codes := rest[key], list) and len(codes) == len(names):  # a flag for each value
            samples[0] |= {f"{name}.{key}": code for name, code in zip(names, rest.pop(key), strict=True)}
    return rest | (samples[0] if alone else {"samples": samples})


def _list_among(keys: tuple[str, ...], table: dict[str, Any]) -> str | None:
    return next((key for key in keys if isinstance(table.get(key), list)), None)
