"""Works out, once for each set of field names, which field holds the unit, the time and each channel."""

import re
from collections import defaultdict
from collections.abc import Container, Sequence

from msgspec import Struct

from stepwatch.messages import TIME_FIELDS
from stepwatch.model.manifest import Manifest
from stepwatch.payloads.fields import caseless, check_name, spellings
from stepwatch.payloads.rejects import UnusableError, listed, shown
from stepwatch.payloads.settings import Input

# An array under one of these keys holds the channels in order. Any other might be commands or targets.
ARRAY_KEYS = ("", "observation.state", "state", "values", "data")
# What describes a sample, and so is not offered as a channel.
DESCRIPTIONS = frozenset([*TIME_FIELDS, "stamp", "unit", "run", "seq", "bdseq", "frame_id"])

_ELEMENT = re.compile(r"(.*)\[[0-9]+\]", re.DOTALL)


class Plan(Struct, frozen=True):
    channels: dict[str, str]  # channel -> field, in the channels' order
    unit: str | None
    times: tuple[str, ...]  # several where each sensor carries its own
    spare: tuple[str, ...]  # fields that might be channels, but feed none


class Planner:
    """A name finds the field that it equals; failing that, the one whose path ends with it."""

    def __init__(self, settings: Input, manifest: Manifest | None, unit_in_fields: bool) -> None:
        own_unit, own_time = (manifest.unit_column, manifest.time_column) if manifest else (None, None)
        units = [settings.unit_field] if settings.unit_field else [own_unit, "unit"]
        times = [settings.time_field] if settings.time_field else [own_time, *TIME_FIELDS, "stamp"]
        self.unit_names = [name for name in units if name and unit_in_fields]
        self._time_names = [name for name in times if name]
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
        index = _Index([path for path in paths if path not in lookalikes])
        exact = set(sources.values()).intersection(paths)
        index.remove(exact)
        channels = {
            channel: path
            for channel, name in sources.items()
            if (path := name if name in exact else index.only(name))
        }
        channels = _nearest_claims(channels, sources) or self._by_position(paths, sources)
        channels |= {discovered[path]: path for path in paths if path in discovered}
        index.remove(set(channels.values()))
        unit = next(filter(None, map(index.only, self.unit_names)), None)
        times = next(filter(None, map(index.nearest, self._time_names)), [])
        used = {*channels.values(), unit, *times}
        spare = [path for path in paths if path and path not in used and not _describes(path)]
        return Plan(channels, unit, tuple(times), tuple(spare))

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


class _Index:
    """Paths by the names that they answer to."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = set(paths)
        self._by_name: dict[str, list[tuple[tuple[int, int], str]]] = defaultdict(list)
        for path in paths:
            check_name(path)
            for name, distance in spellings(path).items():
                self._by_name[name].append((distance, path))

    def remove(self, paths: set[str]) -> None:
        self._paths -= paths

    def nearest(self, name: str) -> list[str]:
        if name in self._paths:
            return [name]
        found = self._answering(name)
        least = min(found, default=(None,))[0]
        return [path for distance, path in found if distance == least]

    def only(self, name: str) -> str | None:
        """Of two paths that merely end with a name, neither is preferred, however deep they lie."""
        if name in self._paths:
            return name
        found = self._answering(name)
        paths = [path for (levels_dropped, _), path in found if levels_dropped == 0] or [p for _, p in found]
        if len(paths) > 1:
            raise UnusableError(
                "ambiguous",
                f"{shown(name)} could be any of {listed(paths)}. Give its full path in the settings.",
            )
        return paths[0] if paths else None

    def _answering(self, name: str) -> list[tuple[tuple[int, int], str]]:
        return [
            (distance, path)
            for distance, path in self._by_name.get(caseless(name), [])
            if path in self._paths
        ]


def _nearest_claims(channels: dict[str, str], sources: dict[str, str]) -> dict[str, str]:
    """With channels `temp` and `oil.temp`, the field `oil.temp` feeds only the second."""
    distances = {channel: spellings(path)[caseless(sources[channel])] for channel, path in channels.items()}
    least = {
        channels[channel]: distance
        for channel, distance in sorted(distances.items(), key=lambda item: item[1], reverse=True)
    }
    return {channel: path for channel, path in channels.items() if distances[channel] == least[path]}


def _describes(path: str) -> bool:
    return path.startswith("tags.") or caseless(path).rpartition(".")[2] in DESCRIPTIONS
