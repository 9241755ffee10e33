"""Samples in the journal, and the way from them back to whole units.

A unit is some kilobytes and a sample a hundred bytes, so between two whole copies of a unit only its samples
are stored. After a crash they go through the model and the settings that they met the first time, which are
stored with them. What comes out is what a clean stop would have left, whatever has been changed since.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from stepwatch.messages import Event
from stepwatch.model.folder import Model
from stepwatch.model.manifest import Manifest
from stepwatch.payloads import Rejects
from stepwatch.payloads.batch import Batch
from stepwatch.service.journal import Record
from stepwatch.service.pipeline import Pipeline, SavedUnit
from stepwatch.settings.schema import ModelSettings

log = logging.getLogger(__name__)

Subject = tuple[str, str, str | None]  # an event without its time: the unit, the type, the alarm or phase


class SavedModel(Struct, array_like=True):
    settings: ModelSettings
    manifest: Manifest
    graphs: tuple[bytes, bytes]


class Stretch(Struct, array_like=True):
    """Samples that one input gave in a row, and what followed them."""

    model: int  # places in the settings
    input: int
    updated: float = 0.0  # Unix seconds
    units: list[str] = []
    times: list[float | None] = []
    marks: list[bytes | None] = []
    values: bytearray = bytearray()  # float32, a row to a sample
    stale: list[str] = []
    held: dict[str, bytes] = {}  # the intake's state, where the samples do not tell it
    events: list[Subject] = []


# The model's folder is never opened again, so its name may lose what UTF-8 cannot hold.
_encode = msgspec.msgpack.Encoder(enc_hook=lambda path: ascii(str(path))[1:-1]).encode
_decode_model = msgspec.msgpack.Decoder(SavedModel, dec_hook=lambda _, text: Path(text)).decode
_decode_stretch = msgspec.msgpack.Decoder(Stretch).decode
_decode_unit = msgspec.msgpack.Decoder(SavedUnit).decode


def _subject(event: Event) -> Subject:
    return event.unit, event.type, event.name or (event.phase if event.type == "phase" else None)


class SampleLog:
    """What these pipelines have been through since the last commit."""

    def __init__(self, pipelines: Sequence[Pipeline]) -> None:
        self.samples = 0
        self._pipelines = pipelines
        self._stretches: list[Stretch] = []
        self._touched: dict[tuple[int, int], set[str]] = {}
        self._stored = 0  # stretches, which are named by their number

    def add(self, model: int, input: int, batch: Batch, now: float) -> None:
        if batch.touched:
            self._touched.setdefault((model, input), set()).update(batch.touched)
        if batch.units:
            last = self._stretches[-1] if self._stretches else None
            if last is None or last.stale or last.model != model or last.input != input:
                self._stretches.append(last := Stretch(model, input))
            last.updated = now
            last.units += batch.units
            last.times += batch.times
            last.marks += batch.marks
            last.values += batch.values.astype("<f4", copy=False).tobytes()
            self.samples += len(batch.units)

    def add_stale(self, model: int, unit: str) -> None:
        if not self._stretches or self._stretches[-1].model != model:
            self._stretches.append(Stretch(model, 0))
        self._stretches[-1].stale.append(unit)

    def add_events(self, events: Iterable[Event]) -> None:
        """Those of what was added last."""
        self._stretches[-1].events += map(_subject, events)

    def records(self, everything: bool) -> Iterator[Record]:
        if everything:  # the units are whole, and samples to come will need their models
            for number, pipeline in enumerate(self._pipelines):
                saved = SavedModel(pipeline.settings, pipeline.model.manifest, pipeline.model.graphs)
                yield "model", str(number), _encode(saved)
            return
        for number, stretch in enumerate([*self._stretches, *self._held()], self._stored):
            yield "samples", str(number), _encode(stretch)

    def mark_stored(self) -> None:
        self._stored += len(self._stretches) + len(self._touched)
        self._stretches, self._touched, self.samples = [], {}, 0

    def _held(self) -> Iterator[Stretch]:
        for (model, input), units in self._touched.items():
            intake = self._pipelines[model].intakes[input]
            yield Stretch(model, input, held={it: intake.save(it) for it in units if it in intake.units})


class Replay:
    """Turns what the journal holds into records with whole units. `stored` is gone through twice."""

    def __init__(self, stored: Iterable[tuple[str, str, bytes]]) -> None:
        self.whole = True  # unless samples could not be used
        # The events were stored on their own, and are not raised again. But a later release may find one
        # that was not found then, and its unit would hold an alarm that nobody had been told of.
        self.unannounced: list[Event] = []
        self._stored = stored
        self._models: dict[int, bytes] = {}
        self._pipelines: dict[int, Pipeline] = {}
        self._saved: dict[str, bytes] = {}  # units that no sample has followed so far
        self._live: dict[str, tuple[Pipeline, float]] = {}  # the others, and when each was updated
        self._announced: Counter[Subject] = Counter()
        self._raised: list[Event] = []

    def records(self) -> Iterator[tuple[str, str, bytes]]:
        crashed = False
        for kind, name, data in self._stored:
            crashed |= kind == "samples"
            if kind == "model":
                self._models[int(name)] = data
        for kind, name, data in self._stored:
            if kind == "unit" and crashed:
                self._saved[name] = data
            elif kind == "samples":
                self._try(data)
            elif kind != "model":
                yield kind, name, data
        for name in list(self._saved):
            yield "unit", name, self._saved.pop(name)
        for name, (pipeline, updated) in self._live.items():
            yield "unit", name, _encode(pipeline.save(name, updated))
            pipeline.forget(name)
        for event in self._raised:
            self._announced[_subject(event)] -= 1
            if self._announced[_subject(event)] < 0:
                self.unannounced.append(event)

    def _try(self, data: bytes) -> None:
        try:
            self._follow(_decode_stretch(data))
        except Exception as error:  # whatever it is, it would be met again at every start
            if self.whole:
                log.warning("the samples since the units were last stored whole cannot be used: %r", error)
            self.whole = False

    def _follow(self, stretch: Stretch) -> None:
        """A unit that has not been met yet is stored further on, with these samples in it, or is gone."""
        pipeline = self._pipeline(stretch.model)
        intake, monitor = pipeline.intakes[stretch.input], pipeline.monitor
        if places := [place for place, unit in enumerate(stretch.units) if self._wake(unit, pipeline)]:
            values = np.frombuffer(stretch.values, "<f4").reshape(len(stretch.units), -1)[places]
            units, times = [stretch.units[it] for it in places], [stretch.times[it] for it in places]
            intake.retrace(units, values, times, [stretch.marks[it] for it in places])
            for reading in monitor.update_many(units, values, times):
                self._live[reading.unit] = pipeline, stretch.updated
                self._raised += reading.events
        for unit in stretch.stale:
            if self._wake(unit, pipeline):
                self._raised += monitor.mark_stale(unit)
        for unit, data in stretch.held.items():
            if self._wake(unit, pipeline):
                intake.restore(unit, data)
        self._announced.update(subject for subject in stretch.events if subject[0] in self._live)

    def _wake(self, unit: str, pipeline: Pipeline) -> bool:
        if unit in self._saved:
            saved = _decode_unit(self._saved[unit])
            pipeline.restore(unit, saved)
            self._live[unit] = pipeline, saved.updated
            del self._saved[unit]
        return unit in self._live

    def _pipeline(self, number: int) -> Pipeline:
        if number not in self._pipelines:
            saved = _decode_model(self._models[number])
            model = Model(saved.manifest, *saved.graphs)
            self._pipelines[number] = Pipeline(saved.settings, model, _Unheard(), _always, _always)
        return self._pipelines[number]


class _Unheard(Rejects):
    """What was amiss in these samples was logged when they came."""

    def _log(self, *_: object) -> None:
        pass


def _always(*_: object) -> bool:
    return True
