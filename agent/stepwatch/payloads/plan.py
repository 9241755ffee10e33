"""Works out, once for each set of field names, which field holds the unit, the time and each channel."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence

from msgspec import Struct

from stepwatch.model.manifest import Manifest
from stepwatch.payloads.fields import check_name
from stepwatch.payloads.rejects import UnusableError, listed, shown
from stepwatch.payloads.settings import Input
from stepwatch.values.names import AmbiguousNameError, answering, assign
from stepwatch.values.quality import Flag, find_flags
from stepwatch.values.timestamps import SURE_NAMES, TimeField, time_fields

# An array under one of these keys holds the channels in order. Any other might be commands or targets.
ARRAY_KEYS = ("", "observation.state", "state", "values", "data")
# What describes a sample, and so is not offered as a channel.
DESCRIPTIONS = frozenset([*SURE_NAMES, "unit", "run", "seq", "bdseq", "frame_id"])

_ELEMENT = re.compile(r"(.*)\[[0-9]+\]", re.DOTALL)


class Plan(Struct, frozen=True):
    channels: dict[str, str]  # channel -> field, in the channels' order
    unit: str | None
    times: list[TimeField]  # the likeliest first
    flags: list[Flag]
    spare: tuple[str, ...]  # fields that might be channels, but feed none


class Planner:
    def __init__(self, settings: Input, manifest: Manifest | None, unit_in_fields: bool) -> None:
        own_unit, own_time = (manifest.unit_column, manifest.time_column) if manifest else (None, None)
        units = [settings.unit_field] if settings.unit_field else [own_unit, "unit"]
        self.unit_names = [name for name in units if name and unit_in_fields]
        self._settings, self._time_name = settings, settings.time_field or own_time
        self._converts = manifest is None or manifest.converts_hours
        self._orders = (manifest.channels, manifest.recorded_channels) if manifest else ()

    def plan(
        self,
        paths: Sequence[str],
        sources: dict[str, str],
        discovered: dict[str, str],
        lookalikes: Container[str],
    ) -> Plan:
        """`sources` gives each channel the name to look for. `discovered` gives fields their channels.

        `lookalikes`, such as `setpoint.speed` once seen beside `speed`, are found only by their full paths.
        """
        for path in paths:
            check_name(path)
        named = set(sources.values())
        found = _assigned(named, [path for path in paths if path in named or path not in lookalikes])
        channels = {channel: found[name] for channel, name in sources.items() if name in found}
        channels = channels or self._by_position(paths, sources)
        channels |= {discovered[path]: path for path in paths if path in discovered}
        taken = set(channels.values())
        rest = [path for path in paths if path not in taken]
        unit = next((path for name in self.unit_names for path in _assigned([name], rest).values()), None)
        times = time_fields(paths, self._time_name, self._converts, taken)
        if self._settings.time_field and not answering(self._settings.time_field, rest):
            times = []
        used = {unit, *(path for field in times if field.sure for path in field.paths)}
        spare = [path for path in rest if path and path not in used and not _describes(path)]
        flags = find_flags(rest, channels.values(), self._settings.quality)
        return Plan(channels, unit, times, flags, tuple(spare))

    def _by_position(self, paths: Sequence[str], sources: dict[str, str]) -> dict[str, str]:
        arrays = defaultdict(list)
        for path in paths:
            if found := _ELEMENT.fullmatch(path):
                arrays[found[1]].append(path)
        for key in ARRAY_KEYS:
            fitting = [array for array in arrays if array == key or (key and array.endswith(f".{key}"))]
            for order in self._orders:
                if len(fitting) == 1 and len(arrays[fitting[0]]) == len(order):
                    by_channel = dict(zip(order, arrays[fitting[0]], strict=True))
                    return {channel: by_channel[channel] for channel in sources if channel in by_channel}
        return {}


def _assigned(names: Iterable[str], paths: list[str]) -> dict[str, str]:
    try:
        return assign(sorted(names), paths)
    except AmbiguousNameError as error:
        raise UnusableError(
            "ambiguous",
            f"{shown(error.name)} could be any of {listed(error.paths)}. Give its full path in the settings.",
        ) from None


def _describes(path: str) -> bool:
    return path.startswith("tags.") or path.strip().casefold().rpartition(".")[2] in DESCRIPTIONS
