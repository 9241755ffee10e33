"""Reads how long each unit went on after its recording ends."""

import logging
import re
from collections.abc import Sequence
from math import isnan
from pathlib import Path

from stepwatch.errors import InputError
from stepwatch.model.manifest import Manifest
from stepwatch.recordings.names import listed, tidy
from stepwatch.recordings.sources import read_text
from stepwatch.values.durations import plain_is_seconds, read_duration, split_duration
from stepwatch.values.words import count, on_the_clock

log = logging.getLogger(__name__)

FORMS = "Give one value a line, in the order of the units, or lines of `unit,remaining`."


def read_truth(
    path: Path, units: Sequence[str], manifest: Manifest, encoding: str | None = None
) -> dict[str, float]:
    """On the model's clock. C-MAPSS's RUL files are the first of the two forms."""
    lines = [line.strip() for line in read_text(path, encoding).splitlines() if line.strip(" \t,;")]
    rows = [[cell.strip('"') for cell in re.split(r"\s*[,;\t]\s*", line)] for line in lines]
    if rows and not _is_amount(rows[0][-1]):
        rows = rows[1:]  # a header
    for row in rows:
        if not _is_amount(row[-1]) or len(row) > 2 or len(row) != len(rows[0]):
            raise InputError(
                f"{path} has the line {','.join(row)!r:.60}, which is no remaining life. {FORMS}"
            )
    if rows and len(rows[0]) == 2:
        names = [tidy(row[0]) for row in rows]
    elif len(rows) == len(units):
        names = list(units)
    else:
        raise InputError(f"{path} has {count(len(rows), 'value')} for {count(len(units), 'unit')}. {FORMS}")
    if absent := [unit for unit in units if unit not in names]:
        raise InputError(f"{path} has no line for {listed(absent)}. {FORMS}")
    return dict(zip(names, _on_the_clock(path, [row[-1] for row in rows], manifest), strict=True))


def _is_amount(text: str) -> bool:
    return not isnan(split_duration(text)[0])


def _on_the_clock(path: Path, texts: list[str], manifest: Manifest) -> list[float]:
    """One unit may be within a step of its end. If all plain numbers are, they were not meant as seconds."""
    amounts, clock = [split_duration(text) for text in texts], manifest.clock
    largest = max((number for number, unit in amounts if not unit), default=0)
    if largest and clock == "seconds":
        if largest < manifest.period:
            raise InputError(
                f"the plain numbers in {path} reach only {largest:g} s, less than one step of "
                f"{on_the_clock(manifest.period, clock)}. {plain_is_seconds(largest, manifest.period)}"
            )
        log.info("Plain numbers in %s are read as seconds: up to %s.", path, on_the_clock(largest, clock))
    return [
        number and read_duration(f"a remaining life in {path}", text, clock)
        for text, (number, _) in zip(texts, amounts, strict=True)
    ]
