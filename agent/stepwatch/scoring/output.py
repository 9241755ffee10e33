"""Writes the readings of a recording as CSV, and its events as JSON Lines."""

import csv
import io
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np

from stepwatch.errors import InputError
from stepwatch.messages import Progress, Reading
from stepwatch.recordings.hub import is_lerobot
from stepwatch.recordings.recording import Run
from stepwatch.recordings.spreadsheet import as_text

COLUMNS = Progress.__struct_fields__
_fields = attrgetter(*COLUMNS)
BATCH_ROWS = 1000


def in_input_order(runs: Sequence[Run], readings: Sequence[Sequence[Reading]]) -> list[Reading]:
    """The readings of all runs, in the order of the rows that they came from."""
    flat = list(chain.from_iterable(readings))
    return [flat[at] for at in np.argsort(np.concatenate([run.rows for run in runs])).tolist()]


def write_readings(out: BinaryIO, readings: Sequence[Reading]) -> None:
    """A header, then a row for each reading. A null is an empty cell."""
    out.write(f"{','.join(COLUMNS)}\n".encode())
    for start in range(0, len(readings), BATCH_ROWS):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_cells, readings[start : start + BATCH_ROWS]))
        out.write(text.getvalue().encode(errors="replace"))


def _cells(reading: Reading) -> list[object]:
    return [
        as_text(field) if type(field) is str else str(field).lower() if type(field) is bool else field
        for field in _fields(reading)
    ]


def write_events(out: BinaryIO, readings: Sequence[Reading]) -> None:
    """Each event as the agent would publish it, one to a line."""
    out.write(msgspec.json.Encoder().encode_lines(event for reading in readings for event in reading.events))


def refuse_overwriting(outputs: Sequence[Path | None], source: Path, *in_use: Path) -> None:
    """No output may replace an input, or lie where it would be read as part of the recording next time."""
    taken = [*([source / "data", source / "meta"] if is_lerobot(source) else [source]), *in_use]
    for output in filter(None, outputs):
        for path in taken:
            if output.resolve().is_relative_to(path.resolve()):
                raise InputError(f"writing {output} would change {path}, which is in use. Name another file.")
        if not output.is_char_device():
            taken.append(output)
