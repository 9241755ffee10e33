"""Parquet files, through pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stepwatch.arrays import Doubles
from stepwatch.errors import InputError
from stepwatch.recordings.names import tidy
from stepwatch.recordings.table import BETWEEN_CELLS, Column, Table, named_columns


@contextmanager
def opened(name: str, source: Any) -> Iterator[Any]:
    """A Parquet file, whose damage is reported as a mistake in the input."""
    try:
        with pq.ParquetFile(source) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{name} cannot be read as Parquet ({error}). Copy it again; in a git clone, run `git lfs pull`."
        ) from None


def read_parquet(name: str, data: bytes) -> Table:
    """The table in a Parquet file. A column of vectors becomes a column for each element."""
    with opened(name, pa.BufferReader(data)) as file:
        table = file.read()
    return table_of(name, table)


def table_of(name: str, table: Any) -> Table:
    """An Arrow table as one of ours."""
    if not table.num_rows:
        raise InputError(f"{name} has no rows. Give a recording with samples in it.")
    columns: list[tuple[str, Column]] = []
    for title, column in zip(table.column_names, table.columns, strict=True):
        kind = column.type
        if holds_vectors(kind):
            matrix = vectors(f"{name}, column {title!r}", column)
            columns.extend((f"{title}_{at}", element) for at, element in enumerate(matrix.T))
        elif pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
            columns.append((title, column.to_numpy()))
        elif _is_number(kind):
            columns.append((title, (column if pa.types.is_integer(kind) else _doubles(column)).to_numpy()))
        elif not (pa.types.is_nested(kind) or "binary" in str(kind)):
            cells = column.cast(pa.string()).fill_null("").to_pylist()
            columns.append((title, BETWEEN_CELLS.join(cell.replace(BETWEEN_CELLS, "") for cell in cells)))
    named = named_columns(name, [title for title, _ in columns], (column for _, column in columns))
    zoned = {tidy(field.name): "UTC" for field in table.schema if getattr(field.type, "tz", None)}
    return Table(name, named, np.arange(1, table.num_rows + 1), measures=zoned)


def holds_vectors(kind: Any) -> bool:
    """Whether an Arrow type is a list of numbers, of a fixed length or not."""
    return "list" in str(kind) and _is_number(getattr(kind, "value_type", pa.null()))


def vectors(place: str, column: Any) -> Doubles:
    """A column of numbers, or of lists of them, as (rows, elements). A null is a row of NaN."""
    column = column.combine_chunks()
    present = column.drop_null()
    lengths = {1}
    if holds_vectors(column.type):
        lengths = set(present.value_lengths().unique().to_pylist()) or lengths
        present = present.flatten()
    if len(lengths) > 1 or not _is_number(present.type):
        raise InputError(f"{place} does not hold the same count of numbers in every row. Read another one.")
    matrix = np.full((len(column), lengths.pop()), np.nan)
    valid = column.is_valid().to_numpy(zero_copy_only=False)
    matrix[valid] = _doubles(present).to_numpy(zero_copy_only=False).reshape(valid.sum(), matrix.shape[1])
    return matrix


def _is_number(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def _doubles(column: Any) -> Any:
    return column.cast(pa.float64(), safe=False)
