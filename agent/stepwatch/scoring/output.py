"""Writes the readings of a recording as CSV, and its events as JSON Lines."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from stepwatch.arrays import Doubles, Integers
from stepwatch.errors import InputError
from stepwatch.messages import Clock, Progress, Reading
from stepwatch.monitor.clock import published
from stepwatch.recordings.hub import is_lerobot
from stepwatch.recordings.spreadsheet import as_text
from stepwatch.scoring.playback import Playback

COLUMNS = Progress.__struct_fields__
_fields = attrgetter(*COLUMNS)
BATCH_ROWS = 50_000


def write_readings(out: BinaryIO, playbacks: Sequence[Playback], clock: Clock) -> None:
    """A header, then a row for each sample, in the order of the input. A null is an empty cell."""
    out.write(f"{','.join(COLUMNS)}\n".encode())
    readings = [reading for playback in playbacks for reading in playback.readings]
    for times, in_force in _in_input_order(playbacks):
        # A row is its unit, its time and the rest, and many rows share all but their time.
        distinct, which = np.unique(in_force, return_inverse=True)
        cells = [_cells(readings[at]) for at in distinct.tolist()]
        parts = np.empty((len(times), 3), object)
        parts[:, 0] = _as_csv(([unit, ""] for unit, *_ in cells), "")[which]
        written = (
            times.tolist() if clock == "seconds" else [published(time, clock) for time in times.tolist()]
        )
        parts[:, 1] = list(map(repr, written))
        parts[:, 2] = _as_csv((["", *rest] for _, _, *rest in cells), "\n")[which]
        out.write("".join(parts.ravel().tolist()).encode(errors="replace"))


def _in_input_order(playbacks: Sequence[Playback]) -> Iterator[tuple[Doubles, Integers]]:
    """In batches, the time of each sample, and the position of its reading among those of all runs."""
    size = 1 + max(int(playback.run.rows.max()) for playback in playbacks)
    times, in_force, first = np.zeros(size), np.full(size, -1), 0
    for playback in playbacks:
        times[playback.run.rows], in_force[playback.run.rows] = playback.run.times, first + playback.in_force
        first += len(playback.readings)
    for start in range(0, size, BATCH_ROWS):
        rows = start + np.flatnonzero(in_force[start : start + BATCH_ROWS] >= 0)
        yield times[rows], in_force[rows]


def _as_csv(rows: Iterable[list[object]], ending: str) -> NDArray[np.object_]:
    lines: list[str] = []
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\n").writerows(rows)
    return np.array([line[:-1] + ending for line in lines], object)


def _cells(reading: Reading) -> list[object]:
    return [
        as_text(field) if type(field) is str else str(field).lower() if type(field) is bool else field
        for field in _fields(reading)
    ]


def write_events(out: BinaryIO, playbacks: Sequence[Playback]) -> None:
    """Each event as the agent would publish it, one to a line, in the order of the input."""
    eventful = {
        int(playback.run.rows[place]): reading.events
        for playback in playbacks
        for place, reading in zip(playback.places.tolist(), playback.readings, strict=True)
        if reading.events
    }
    out.write(
        msgspec.json.Encoder().encode_lines(event for row in sorted(eventful) for event in eventful[row])
    )


def refuse_overwriting(outputs: Sequence[Path | None], source: Path, *in_use: Path) -> None:
    """No output may replace an input, or lie where it would be read as part of the recording next time."""
    taken = [*([source / "data", source / "meta"] if is_lerobot(source) else [source]), *in_use]
    for output in filter(None, outputs):
        for path in taken:
            if output.resolve().is_relative_to(path.resolve()):
                raise InputError(f"writing {output} would change {path}, which is in use. Name another file.")
        if not output.is_char_device():
            taken.append(output)
