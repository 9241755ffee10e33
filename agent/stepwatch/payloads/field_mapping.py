"""Picks the unit, the time and the channels' values out of a sample's fields."""

import logging
import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.payloads.batch import Row, SampleSink, pack
from stepwatch.payloads.field_reader import FieldReader
from stepwatch.payloads.fields import Fields
from stepwatch.payloads.limits import MAX_FIELDS, MAX_NAME_CHARS
from stepwatch.payloads.plan import Plan, Planner
from stepwatch.payloads.rejects import UnusableError, listed, shown
from stepwatch.payloads.settings import Channel, Input
from stepwatch.values.names import answering, canonical, spellings
from stepwatch.values.numbers import read_number
from stepwatch.values.quality import find_flags, verdicts
from stepwatch.values.timestamps import time_fields

log = logging.getLogger(__name__)

MAX_PLANNED_FIELDS = 20_000


class Part(NamedTuple):
    """Some of a sample's channels, and the field that each came from."""

    values: dict[str, float]
    fields: dict[str, str]


# The unit if the fields name it, the time, and all the channels or some.
Sample = tuple[str | None, float | None, Row | Part]


class Channels:
    """The model's channels; without a model, every numeric field, in the order in which they turn up."""

    def __init__(
        self, settings: Input, manifest: Manifest | None, unit_in_fields: bool, marker: str | None
    ) -> None:
        self.settings = settings
        self._modelled = manifest is not None
        self._planner = Planner(settings, manifest, unit_in_fields)
        self._plans: dict[tuple[str, ...], Plan] = {}
        self._planned_fields = 0
        given = {
            name: Channel(how) if isinstance(how, str) else how for name, how in settings.channels.items()
        }
        if manifest is None:
            self.names = list(dict.fromkeys([*filter(None, [marker]), *given]))
        else:
            _check_known(list(given), manifest)
            self.names = list(dict.fromkeys([*manifest.channels, *filter(None, [marker])]))
        self._sources = {name: given.get(name, Channel()).field or name for name in self.names}
        self.sought = frozenset(filter(None, [*self._sources.values(), settings.time_field]))
        self.reader = FieldReader(settings, given, marker)
        self._as_they_come = self._modelled and not (self.reader.scaling or self.reader.registers or marker)
        self._discovered: dict[str, str] = {}  # field -> channel
        self.found: dict[str, str] = {}
        self.unused: dict[str, None] = {}
        self._describing: set[str] = set()  # numeric fields that have proved to be flags or times
        self.lookalikes: dict[str, None] = {}  # unused fields that answer to a channel's name

    def plan(self, fields: Fields) -> Plan:
        paths = tuple(fields)
        plan = self._plans.get(paths)
        if plan is None:
            plan = self._planner.plan(paths, self._sources, self._discovered, self.lookalikes)
            if self._planned_fields > MAX_PLANNED_FIELDS:
                self._forget_plans()
            self._plans[paths] = plan
            self._planned_fields += len(paths) + 1
        return plan

    def wanted(self, fields: Fields) -> bool:
        plan = self.plan(fields)
        return bool(plan.channels or (not self._modelled and _numeric(fields, plan.spare)))

    def lone(self, fields: Fields) -> bool:
        """Whether the fields hold one channel at most."""
        plan = self.plan(fields)
        return len(plan.channels) + (0 if self._modelled else len(self._measured(fields, plan.spare))) <= 1

    def enveloped(self, envelope: Fields, samples: list[Fields]) -> list[Fields]:
        """Listed samples with the fields that stand beside the list, whose time is when they were sent."""
        sent = _times_of_sending(tuple(envelope), self.settings.time_field) - self.sought
        timeless = {path: value for path, value in envelope.items() if path not in sent}
        return [(timeless if sent and self._has_time(sample) else envelope) | sample for sample in samples]

    def note_unused(self, paths: list[str]) -> None:
        if self._modelled:
            self.unused |= dict.fromkeys(paths[: MAX_FIELDS - len(self.unused)])

    def read(self, fields: Fields, sink: SampleSink, whole: bool = False) -> Sample | None:
        """None if the fields hold no channel. `whole` says that no other message will bring the rest."""
        plan = self.plan(fields)
        if plan.spare:
            new = [path for path in plan.spare if path not in self.unused and path not in self._describing]
            if new := _numeric(fields, new):
                plan = self._take_up(new, fields, whole)
        if not plan.channels:
            return None
        if len(self.found) < len(self.names):
            self._note_found(plan)
        unit, time = self._unit(fields, plan), self.reader.time(fields, plan)
        if plan.flags:
            fields = self.reader.vouched_for(fields, plan, sink)
        if self._as_they_come and not whole and len(plan.channels) == len(self.names):
            with suppress(struct.error, OverflowError):  # text, null, or a number that needs a closer look
                return unit, time, pack([fields[path] for path in plan.channels.values()])
        values = {name: self.reader.value(name, fields[path], sink) for name, path in plan.channels.items()}
        if self._modelled and len(values) == len(self.names):
            return unit, time, pack(list(values.values()))
        if not whole:
            return unit, time, Part(values, plan.channels)
        if self._modelled:
            absent = [name for name in self.names if name not in values]
            sink.notice("missing_value", f"there is no {listed(absent)}. Name its field under `channels`.")
        return unit, time, pack([values.get(name, math.nan) for name in self.names])

    def lacking(self, fields: Fields, may_be_extra: bool) -> str:
        """Why a sample is of no use, and the fix. One sensor's topic or a Sparkplug device `may_be_extra`."""
        if not self._modelled:
            return "the message holds no number."
        fix = (
            "That is harmless if the model does not need it. Otherwise name the field under `channels`."
            if may_be_extra
            else "Name their fields under `channels`, or put {channel} in the topic pattern. "
            "An array needs one value a channel, and a list of tags with other keys needs `tags`."
        )
        names = [*([] if may_be_extra else self.unused), *fields]
        return (
            f"none of the model's channels ({listed(list(self._sources.values()), 3)}) is among "
            f"the message's fields ({listed(list(dict.fromkeys(names)), 3)}). {fix}"
        )

    def note_lookalikes(self, unused: list[str]) -> None:
        """These must not stand in for a channel that a later message leaves out."""
        new = [path for path in unused if path not in self.lookalikes]
        alike = [
            path
            for path in new
            if not spellings(path).keys().isdisjoint(map(canonical, self._sources.values()))
        ]
        if alike := alike[: MAX_FIELDS - len(self.lookalikes)]:
            self.lookalikes |= dict.fromkeys(alike)
            self._forget_plans()

    def _take_up(self, paths: list[str], fields: Fields, whole: bool) -> Plan:
        """Numeric fields that feed no channel: noted for `check`, or new channels if there is no model."""
        measured = self._measured(fields, paths)
        self._describing.update(set(paths[: MAX_FIELDS - len(self._describing)]) - set(measured))
        if self._modelled:
            self.note_unused(measured)
            if not whole:
                self.note_lookalikes(measured)
            return self.plan(fields)
        paths = [path for path in measured if path not in self._sources]
        if not paths:
            return self.plan(fields)
        if len(self.names) + len(paths) > MAX_FIELDS:
            raise UnusableError(
                "too_large", f"there are more than {MAX_FIELDS:,} channels. Narrow the topic pattern."
            )
        taken = {*self.names, *fields}
        for path in paths:
            name = path if (short := path.removesuffix(".value")) in taken else short
            self._discovered[path] = name
            self.names += [name] * (name not in self.names)
        self._forget_plans()
        return self.plan(fields)

    def _measured(self, fields: Fields, paths: Sequence[str]) -> list[str]:
        """The numeric fields among `paths`, less those that read as a quality flag or as the time."""
        if not (paths := _numeric(fields, paths)):
            return []
        plan = self.plan(fields)
        flags = find_flags(
            paths, {*plan.channels.values(), *_numeric(fields, plan.spare)}, self.settings.quality
        )
        judged = zip(flags, verdicts(flags, fields, self.reader.seen), strict=True)
        others = {flag.path for flag, good in judged if good is not None}
        others.update(
            path for field in plan.times if self.reader.times.among([field], fields) for path in field.paths
        )
        return [path for path in paths if path not in others]

    def _has_time(self, fields: Fields) -> bool:
        times = self.plan(fields).times
        return any(field.sure for field in times) or self.reader.times.among(times, fields) is not None

    def _forget_plans(self) -> None:
        self._plans.clear()
        self._planned_fields = 0

    def _note_found(self, plan: Plan) -> None:
        new = {name: path for name, path in plan.channels.items() if name not in self.found}
        self.found |= new
        if guessed := [
            name for name, path in new.items() if not path.startswith(self._sources.get(name, name))
        ]:
            log.info("reading %s from %s", listed(guessed, 3), listed([new[name] for name in guessed], 3))

    def _unit(self, fields: Fields, plan: Plan) -> str | None:
        if not self._planner.unit_names:
            return None
        if plan.unit is None:
            raise UnusableError(
                "bad_unit",
                f"no field {shown(self._planner.unit_names[0])} names the unit. "
                "Put {unit} in the topic pattern, or set `unit_field` or `unit`.",
            )
        return unit_name(fields[plan.unit])


def unit_name(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    name = str(value) if type(value) in (str, int) else ""
    if not name.strip() or len(name) > MAX_NAME_CHARS:
        raise UnusableError(
            "bad_unit",
            f"{shown(value)} cannot name a unit. Use a whole number, or 1 to {MAX_NAME_CHARS} characters.",
        )
    return name


@lru_cache(maxsize=16)
def _times_of_sending(paths: tuple[str, ...], named: str | None) -> frozenset[str]:
    times = frozenset(path for field in time_fields(paths) for path in field.paths)
    return times.difference(answering(named or "", times))


def _numeric(fields: Fields, paths: Sequence[str]) -> list[str]:
    numbers = ((path, read_number(fields[path], path, set())) for path in paths)
    return [path for path, number in numbers if number is not None and math.isfinite(number)]


def _check_known(names: list[str], manifest: Manifest) -> None:
    """A recorded channel that training left out may stay in the settings: the next model may read it."""
    if unknown := [name for name in names if name not in (*manifest.channels, *manifest.recorded_channels)]:
        raise InputError(
            f"`channels` names {listed(unknown)}, which the model does not have. Each key is one of its "
            f"channels ({listed(list(manifest.channels), 30)}), and each value the field that holds it."
        )
