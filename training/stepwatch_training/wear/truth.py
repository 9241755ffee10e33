"""Reads how long each unit went on after its recording ends."""

import gzip
import re
import zlib
from collections.abc import Sequence
from math import inf
from pathlib import Path

from stepwatch.errors import InputError

FORMS = "Give one number a line, in the order of the units, or lines of `unit,remaining`."


def read_truth(path: Path, units: Sequence[str]) -> dict[str, float]:
    """C-MAPSS's RUL files are the first of the two forms."""
    rows = [
        re.split(r"\s*[,;\t]\s*", line.strip()) for line in _text(path).splitlines() if line.strip(" \t,;")
    ]
    if rows and _number(rows[0][-1]) is None:
        rows = rows[1:]  # a header
    numbers = [_number(row[-1]) for row in rows]
    for row, number in zip(rows, numbers, strict=True):
        if number is None or len(row) > 2 or len(row) != len(rows[0]):
            raise InputError(
                f"{path} has the line {','.join(row)!r:.60}, which is no remaining life. {FORMS}"
            )
    if rows and len(rows[0]) == 2:
        names = [row[0].strip('"') for row in rows]
    elif len(rows) == len(units):
        names = list(units)
    else:
        raise InputError(f"{path} has {len(rows)} values for {len(units)} units. {FORMS}")
    if absent := [unit for unit in units if unit not in names]:
        raise InputError(f"{path} has no line for {', '.join(absent[:8])}. {FORMS}")
    return {name: number or 0.0 for name, number in zip(names, numbers, strict=True)}


def _text(path: Path) -> str:
    content = path.read_bytes()
    try:
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, EOFError, zlib.error, UnicodeDecodeError):
        raise InputError(f"{path} is damaged, or is not UTF-8 text. {FORMS}") from None


def _number(text: str) -> float | None:
    try:
        number = float(text.strip('"'))
    except ValueError:
        return None
    return number if 0 <= number < inf else None
