"""Splits the samples of an intake into runs, and writes them as a CSV file that `train` reads."""

import csv
import math
import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, TextIO

from msgspec import Struct

from stepwatch.errors import InputError
from stepwatch.messages import FIRST_UNIX_SECONDS
from stepwatch.payloads.batch import Batch
from stepwatch.recordings.spreadsheet import as_text
from stepwatch.values.setbacks import YEARS, setback
from stepwatch.values.words import count

HEADING = ("unit", "run", "time")
BUFFER_BYTES = 1 << 22  # more than a batch, so that a kill falls between two rows


class _Unit(Struct):
    run: int = 0
    time: float | None = None  # of the last sample; None between runs
    marker: float = math.nan
    step: float = 1.0  # from the sample before the last
    dated: bool = False  # it has had a date, so a small time is that of a clock which is not set


class Recorder:
    """Appends to a new file. Whenever `write` returns, its rows are on the disk."""

    def __init__(self, path: Path, marker: str | None, gap: float | None) -> None:
        if path.suffix.lower() not in (".csv", ".txt", ""):
            raise InputError(f"a recording is written as CSV. Name it {path.with_suffix('.csv')}.")
        self.samples = 0
        self.channels: list[str] = []
        self._path, self._marker, self._gap = path, marker, gap
        self._units: dict[str, _Unit] = {}
        try:
            self._file = _open(path, "x")
        except FileExistsError:
            raise InputError(
                f"{path} exists, and a recording is never overwritten. Choose another name."
            ) from None

    @property
    def units(self) -> int:
        return len(self._units)

    @property
    def runs(self) -> int:
        return sum(unit.run for unit in self._units.values())

    def write(self, batch: Batch, channels: Sequence[str], now: float) -> None:
        try:
            if batch.units:
                self._append(batch, channels, now)
        except OSError as error:
            raise InputError(
                f"cannot write to {self._path}: {error.strerror}. It holds {count(self.samples, 'sample')}."
            ) from None

    def _append(self, batch: Batch, channels: Sequence[str], now: float) -> None:
        if new := [name for name in channels if name != self._marker and name not in self.channels]:
            self._widen(new)
        places = {name: place for place, name in enumerate(channels)}
        columns = [places.get(name) for name in self.channels]
        writer = csv.writer(self._file)
        for name, time, values in zip(batch.units, batch.times, batch.values, strict=True):
            unit = self._units.setdefault(name, _Unit())
            self._advance(unit, time, float(values[places[self._marker]]) if self._marker else math.nan, now)
            cells = [
                "" if place is None or math.isnan(values[place]) else str(values[place]) for place in columns
            ]
            writer.writerow([as_text(name), unit.run, repr(unit.time).removesuffix(".0"), *cells])
        _to_disk(self._file)
        self.samples += len(batch.units)

    def end_run(self, unit: str) -> None:
        if unit in self._units:
            self._units[unit].time = None

    def close(self) -> None:
        """A file with nothing in it would only stand in the way of the next attempt."""
        with suppress(OSError):  # only a failed `write` leaves anything to flush, and it has said so
            self._file.close()
        if not self._path.stat().st_size:
            self._path.unlink()

    def _advance(self, unit: _Unit, time: float | None, marker: float, now: float) -> None:
        last = unit.time
        if last is not None and abs(marker - unit.marker) > 0:  # false while either is unknown
            last = None
        if time is None:  # a counter model counts arrivals; otherwise the sample shared its message
            time = now if last is not None and last >= FIRST_UNIX_SECONDS else (last or 0.0) + 1
        if last is None or (self._gap or math.inf) < time - last < YEARS:
            unit.run += 1
        elif time < last:
            kind = setback(last, time, unit.step)
            unit.run += kind == "restart" and not unit.dated
        elif 0 < time - last < YEARS:
            unit.step = time - last
        unit.time, unit.dated = time, unit.dated or time >= FIRST_UNIX_SECONDS
        unit.marker = unit.marker if math.isnan(marker) else marker

    def _widen(self, new: list[str]) -> None:
        """Add columns, in a copy that replaces the file only once it is whole."""
        self.channels += new
        header = [*HEADING, *(as_text(name) for name in self.channels)]
        if not self.samples:
            csv.writer(self._file).writerow(header)
            return
        descriptor, name = tempfile.mkstemp(dir=self._path.parent, prefix=f".{self._path.name}.")
        os.close(descriptor)
        copy = Path(name)
        try:
            with _open(self._path, "r") as before, _open(copy, "w") as after:
                rows, writer = csv.reader(before), csv.writer(after)
                next(rows)
                writer.writerow(header)
                writer.writerows(row + [""] * len(new) for row in rows)
                _to_disk(after)
            shutil.copymode(self._path, copy)
            self._file.close()
            copy.replace(self._path)
        finally:
            copy.unlink(missing_ok=True)
        self._file = _open(self._path, "a")


def _open(path: Path, mode: Literal["r", "w", "x", "a"]) -> TextIO:
    return path.open(mode, encoding="utf-8", newline="", buffering=BUFFER_BYTES)


def _to_disk(file: TextIO) -> None:
    file.flush()
    os.fsync(file.fileno())
