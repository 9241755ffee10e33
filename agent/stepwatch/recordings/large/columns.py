"""Columns that grow by a piece at a time: of words, of numbers and of dates."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from stepwatch.arrays import Doubles
from stepwatch.recordings.coded import Coded
from stepwatch.recordings.numbers import as_floats
from stepwatch.values.dates import DAY_SECONDS, split_date
from stepwatch.values.numbers import Decimal, number

MOST_REMARKS = 100_000  # different texts in a column that nothing reads
MICROSECONDS = 1_000_000
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d(?::?\d\d)?)?)?")
DAY_AND_CLOCK = re.compile(r"\S+ \d\d?:\d\d.*")


class IrregularError(Exception):
    """Something that only the ordinary reader can judge. The message says what."""


class Growing:
    """An array that grows in place, so that its pieces and their whole are never in memory together."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._bytes, self._dtype = bytearray(), np.dtype(dtype)

    def add(self, piece: NDArray[Any]) -> None:
        self._bytes += piece.astype(self._dtype, copy=False).tobytes()

    @property
    def array(self) -> NDArray[Any]:
        return np.frombuffer(self._bytes, self._dtype)


def is_text(piece: Any) -> bool:
    return bool(pa.types.is_string(piece.type) or pa.types.is_large_string(piece.type))


def distinct(piece: Any) -> tuple[list[str], NDArray[Any]]:
    """The different cells of a piece, and which of them each row has."""
    encoded = piece.cast(pa.string()).fill_null("").dictionary_encode()
    return [cell.strip() for cell in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()


class Words:
    """Text as it was written. Of `remarks`, which nothing reads, only the first ones are told apart."""

    def __init__(self, remarks: bool = False) -> None:
        self._remarks = remarks
        self._numbers: dict[str, int] = {}
        self._codes = Growing(np.uint32)

    def add(self, piece: Any) -> None:
        if self._remarks and len(self._numbers) > MOST_REMARKS:
            self._codes.add(np.zeros(len(piece)))
            return
        cells, codes = distinct(piece)
        self._codes.add(
            np.array([self._numbers.setdefault(cell, len(self._numbers)) for cell in cells])[codes]
        )

    def whole(self) -> Coded:
        return Coded(list(self._numbers), self._codes.array.astype(np.min_scalar_type(len(self._numbers))))


class Figures:
    """Numbers with one decimal mark, or with none if the table has not shown which it uses."""

    def __init__(self, name: str, mark: Decimal | None, exact: bool = False) -> None:
        self._name, self._mark, self._exact = name, mark, exact
        self._values = Growing(np.float64 if exact else np.float32)
        self._rows = self._known = 0
        self.words, self.first_word = 0, (0, "")  # cells that are no numbers, and the row and text of one

    def add(self, piece: Any) -> None:
        values = self._parsed(piece) if is_text(piece) else self._cast(piece)
        if self._exact and not np.isfinite(values).all():
            raise IrregularError(f"a row without a time in {self._name!r}")
        self._values.add(values if self._exact else as_floats(values))
        self._rows, self._known = self._rows + len(values), self._known + int(np.isfinite(values).sum())

    def whole(self) -> NDArray[Any]:
        if self.words > self._known:
            raise IrregularError(f"more words than numbers in {self._name!r}")
        values = self._values.array
        whole_times = self._exact and np.abs(values).max() < 2**63 and not (values % 1).any()
        return values.astype(np.int64) if whole_times else values  # 20240131 must not become 20240131.0

    def _parsed(self, piece: Any) -> Doubles:
        written = piece.buffers()[2].to_pybytes() if piece.buffers()[2] else b""
        for sign, mark in ((".", "point"), (",", "comma")):
            foreign = mark != self._mark and sign.encode() in written
            if foreign and pc.any(pc.match_substring_regex(piece, rf"[{sign}]\d")).as_py():
                raise IrregularError(f"a number with {sign!r} in {self._name!r}")
        points = pc.replace_substring(piece, ",", ".") if self._mark == "comma" else piece
        try:
            return self._cast(pc.if_else(pc.equal(points, ""), None, points))
        except pa.ArrowInvalid:
            cells, codes = distinct(points)
        meanings = [number(cell) for cell in cells]
        words = np.flatnonzero(np.array([meaning is None for meaning in meanings])[codes])
        if len(words) and not self.words:
            self.first_word = self._rows + int(words[0]), piece[words[0]].as_py().strip()
        self.words += len(words)
        values: Doubles = np.array(meanings, np.float64)[codes]
        return values

    @staticmethod
    def _cast(piece: Any) -> Doubles:
        values: Doubles = piece.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return values


class Instants:
    """ISO 8601 dates, or Parquet's own, to the microsecond. Either all name their zone, or none does."""

    def __init__(self, name: str, zoned: bool) -> None:
        self._name, self.zoned = name, zoned
        self._microseconds = Growing(np.int64)

    def add(self, piece: Any) -> None:
        try:
            piece = piece.cast(pa.timestamp("ns", "UTC" if self.zoned else None))
        except pa.ArrowInvalid:
            raise IrregularError(f"a time in {self._name!r} that is unlike the first") from None
        if piece.null_count:
            raise IrregularError(f"a row without a time in {self._name!r}")
        self._microseconds.add((piece.cast(pa.int64()).to_numpy() + 500) // 1000)

    def whole(self) -> NDArray[Any]:
        return self._microseconds.array.view("datetime64[us]")


class DaysAndClocks:
    """Dates in any other spelling. Days repeat and so do times of day, so each is read only once."""

    def __init__(self, name: str) -> None:
        self._name, self.days, self.clocks = name, Words(), Words()

    def add(self, piece: Any) -> None:
        halves = pc.split_pattern(piece.fill_null(""), " ", max_splits=1)
        if pc.min(pc.list_value_length(halves)).as_py() < 2:
            raise IrregularError(f"a time in {self._name!r} that is unlike the first")
        self.days.add(pc.list_element(halves, 0))
        self.clocks.add(pc.list_element(halves, 1))


def joined(name: str, midnights: Doubles, days: Coded, clocks: Coded) -> tuple[NDArray[Any], bool]:
    """The dates, given when each of the different `days` began, and whether they name their zone."""
    rests, seconds, zoned = zip(*map(split_date, clocks.texts), strict=True)
    regular = all(clocks.texts) and not any(rests) and len(set(zoned)) == 1
    if not (regular and (midnights % DAY_SECONDS == 0).all()):
        raise IrregularError(f"a time in {name!r} that is unlike the first")
    microseconds = (midnights.astype(np.int64) * MICROSECONDS)[days.codes]
    microseconds += (np.array(seconds) * MICROSECONDS).round().astype(np.int64)[clocks.codes]
    return microseconds.view("datetime64[us]"), zoned[0]
