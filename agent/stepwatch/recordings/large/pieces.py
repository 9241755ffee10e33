"""A text or Parquet file as its first rows, read in the ordinary way, and as pieces for pyarrow."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from stepwatch.errors import InputError
from stepwatch.recordings.delimited import read_delimited, warn_of_torn_line
from stepwatch.recordings.large.columns import IrregularError
from stepwatch.recordings.names import tidy
from stepwatch.recordings.parquet import holds_vectors, opened, table_of
from stepwatch.recordings.table import Table

HEAD_BYTES, PIECE_BYTES = 1 << 16, 1 << 22
HEAD_ROWS, PIECE_ROWS = 1000, 1 << 16

Piece = dict[str, Any]  # an Arrow array for each column


class TextFile:
    """Plain or gzipped, in UTF-8 or another encoding that has ASCII's digits and line ends."""

    def __init__(self, name: str, path: Path, encoding: str | None) -> None:
        self.name, self._path, self._encoding = name, path, encoding
        with self._opened() as (file, _):
            data = file.read(HEAD_BYTES)
        if b"\0" in data or b"\n" not in data:
            raise IrregularError("its encoding or its line ends")
        data = data[: data.rfind(b"\n") + 1]
        self.head = read_delimited(name, data, encoding)
        lines = data.splitlines(keepends=True)
        self.first_line = int(self.head.lines[0])
        self._start = sum(map(len, lines[: self.first_line - 1]))
        self._titles = self._header(lines[: self.first_line - 1])

    def pieces(self, advance: Callable[[int], object]) -> Iterator[Piece]:
        """`advance` is told how many bytes of the file each piece took."""
        with self._opened() as (file, stored):
            file.seek(self._start)
            rest, done = b"", 0
            while more := file.read(PIECE_BYTES):
                data = rest + more
                end = data.rstrip(b"\r\n").rfind(b"\n") + 1  # the last line waits, since it may be torn
                data, rest = data[:end], data[end:]
                if len(rest) > PIECE_BYTES:
                    raise IrregularError("its line ends")
                if data:
                    yield self._parsed(data)
                advance(stored.tell() - done)
                done = stored.tell()
        if not rest.endswith(b"\n") and rest.count(self.head.separator.encode()) < len(self._titles) - 1:
            warn_of_torn_line(self.name, rest.decode(errors="replace"))
        else:
            yield self._parsed(rest.rstrip(b"\r\n") + b"\n")

    @contextmanager
    def _opened(self) -> Iterator[tuple[io.BufferedIOBase, io.BufferedIOBase]]:
        with self._path.open("rb") as stored:
            try:
                yield gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored, stored
            except (EOFError, zlib.error, gzip.BadGzipFile):
                raise IrregularError("damage") from None

    def _header(self, above: list[bytes]) -> list[str]:
        """The name of each cell of a row. It is empty for a column that the ordinary reader leaves out."""
        wanted, separator = list(self.head.columns), self.head.separator
        for line in reversed(above):
            for encoding in (self._encoding or "utf-8", "cp1252"):
                text = (
                    line.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace").removeprefix("# ")
                )
                titles = [tidy(cell.strip().strip('"')) for cell in text.split(separator)]
                titles[0] = titles[0] or "index"
                titles = [title if title in wanted else "" for title in titles]
                if separator != " " and [title for title in titles if title] == wanted:
                    return titles
        raise IrregularError("its header")

    def _parsed(self, data: bytes) -> Piece:
        names = [title or f"\0{at}" for at, title in enumerate(self._titles)]
        try:
            if self._encoding and not data.isascii():
                data = data.decode(self._encoding).encode()
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(delimiter=self.head.separator),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except (pa.ArrowInvalid, UnicodeError):
            raise IrregularError("a row of another length, or text that is not UTF-8") from None
        if table.num_rows != data.count(b"\n") or b"\0" in data:
            raise IrregularError("an empty line, or a cell of several lines")
        piece = {title: table[title].combine_chunks() for title in self._titles if title}
        if (spaced := f"{self.head.separator} ".encode()) not in data:
            return piece
        if spaced + b'"' in data:
            raise IrregularError("spaces before its quotes")
        return {title: pc.ascii_trim_whitespace(cells) for title, cells in piece.items()}


class ParquetFile:
    first_line = 1

    def __init__(self, name: str, path: Path) -> None:
        self.name, self._path = name, path
        with opened(name, path) as file:
            schema = file.schema_arrow
            first = pa.Table.from_batches(
                [next(file.iter_batches(HEAD_ROWS))] if file.metadata.num_rows else [], schema
            )
        self.head: Table = table_of(name, first)
        self._titles = {title: tidy(title) for title in schema.names if tidy(title) in self.head.columns}
        if len(self._titles) < len(self.head.columns) or any(map(holds_vectors, schema.types)):
            raise IrregularError("a column of vectors, or without a name")

    def pieces(self, advance: Callable[[int], object]) -> Iterator[Piece]:
        size = self._path.stat().st_size
        with opened(self.name, self._path) as file:
            for batch in file.iter_batches(PIECE_ROWS, columns=list(self._titles), use_threads=False):
                yield {tidied: _plain(batch.column(title)) for title, tidied in self._titles.items()}
                advance(size * batch.num_rows // file.metadata.num_rows)


def _plain(piece: Any) -> Any:
    if pa.types.is_boolean(piece.type):
        return piece.cast(pa.int8())
    if pa.types.is_floating(piece.type):
        return pc.if_else(pc.is_nan(piece), None, piece)
    return piece.dictionary_decode() if pa.types.is_dictionary(piece.type) else piece


def open_file(name: str, path: Path, encoding: str | None) -> TextFile | ParquetFile:
    with path.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    try:
        return ParquetFile(name, path) if is_parquet else TextFile(name, path, encoding)
    except InputError:  # the whole file may settle what these leave open
        raise IrregularError(f"the first rows of {name}") from None
