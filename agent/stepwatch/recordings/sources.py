"""Opens whatever holds the tables: a file, a workbook, a folder or a zip archive."""

import gzip
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path, PurePosixPath

from stepwatch.errors import InputError
from stepwatch.recordings.delimited import decoded, read_delimited
from stepwatch.recordings.hub import FILE_ENDINGS
from stepwatch.recordings.layout import Layout
from stepwatch.recordings.names import listed, natural_order
from stepwatch.recordings.rows import FIGURES, NoSamplesError, table_from_rows
from stepwatch.recordings.samples import stem
from stepwatch.recordings.table import Table, end_to_end
from stepwatch.recordings.workbook import read_sheets
from stepwatch.values.names import canonical

log = logging.getLogger(__name__)

Files = dict[str, Callable[[], bytes]]

NOT_DATA = re.compile(r"(?:^|/)(?:\.|~\$|__MACOSX/|(?:read_?me|licen[cs]e)[^/]*$)", re.IGNORECASE)
CMAPSS_FILE = re.compile(r"(?:train|test)_FD\d+", re.IGNORECASE)
LARGE_BYTES = 16_000_000
# How much larger a file is as text. Archives and workbooks cannot be read in pieces.
PACKED = {".gz": 3, ".parquet": 3, ".zip": 0, ".xlsx": 0, ".xlsm": 0}
DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError)


def open_table(path: Path, layout: Layout) -> Table:
    """The one table that a path holds, or its like tables end to end."""
    if not path.is_dir():
        large = None if layout.table else _from_large(str(path), {"": path}, layout)
        return large or _from_bytes(str(path), path.read_bytes(), layout, layout.table)
    if inner := sorted(info.parents[1].as_posix() for info in path.glob("*/meta/info.json")):
        raise InputError(f"{path} holds LeRobot data sets. Name one of them: {listed(inner)}.")
    files: Files = {
        file.relative_to(path).as_posix(): file.read_bytes for file in path.rglob("*") if file.is_file()
    }
    if any(re.match(r"data/chunk-\d+/", name) for name in files):
        raise InputError(
            f"{path} looks like a LeRobot data set without meta/info.json. Copy its meta folder too."
        )
    return _from_files(str(path), files, layout, layout.table, path)


def read_text(path: Path, encoding: str | None) -> str:
    """A text file that goes with a recording. Unless it is UTF-8, it shares the recording's `encoding`."""
    data = _without_gzip(str(path), path.read_bytes())
    is_utf8 = data.decode(errors="ignore").encode() == data
    return decoded(str(path), data, None if is_utf8 else encoding).replace("\ufeff", "")


def _from_large(name: str, files: dict[str, Path], layout: Layout) -> Table | None:
    """The quick way, if the files are large enough to need it and regular enough to take it."""
    size = sum(path.stat().st_size * PACKED.get(path.suffix.lower(), 1) for path in files.values())
    if size < LARGE_BYTES:
        return None
    try:
        from stepwatch.recordings.large.reading import read_large
    except ModuleNotFoundError:
        log.info("%s is large. With the train extra, it is read many times faster.", name)
        return None
    return read_large(name, files, layout)


def _from_bytes(name: str, data: bytes, layout: Layout, wanted: str | None = None) -> Table:
    data = _without_gzip(name, data)
    if data.startswith(b"PK\x03\x04"):
        files = _archive(name, data)
        if "xl/workbook.xml" in files:
            return _from_workbook(name, data, wanted)
        if "content.xml" not in files:
            return _from_files(name, files, layout, wanted)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        raise InputError(
            f"{name} is an xls, ods or locked workbook. Save it as xlsx or CSV, with no password."
        )
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if wanted:
        raise InputError(f"{name} is a single table, so --table has nothing to choose. Leave it out.")
    if data.startswith(b"PAR1"):
        from stepwatch.recordings.parquet import read_parquet

        return read_parquet(name, data)
    return read_delimited(name, data, layout.encoding)


def _without_gzip(name: str, data: bytes) -> bytes:
    return _unpacked(name, partial(gzip.decompress, data)) if data.startswith(b"\x1f\x8b") else data


def _unpacked(name: str, unpack: Callable[[], bytes]) -> bytes:
    try:
        return unpack()
    except DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Copy it again, or unpack it first.") from None


def _archive(name: str, data: bytes) -> Files:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked ({error}). Copy it again.") from None
    return {
        member: partial(_unpacked, f"{name}/{member}", partial(archive.read, member))
        for member in archive.namelist()
    }


def _from_files(
    name: str, files: Files, layout: Layout, wanted: str | None, folder: Path | None = None
) -> Table:
    if any(file.endswith("meta/info.json") for file in files):
        raise InputError(
            f"{name} holds a LeRobot data set. Unpack it, and name the folder that has meta/ in it."
        )
    found = [file for file in files if file.lower().endswith(FILE_ENDINGS) and not NOT_DATA.search(file)]
    if len(found) == 1 and found[0].lower().endswith((".zip", ".xlsx")):  # NASA packs its zip in another
        return _from_bytes(f"{name}/{found[0]}", files[found[0]](), layout, wanted)
    chosen = _choose(name, sorted(found, key=natural_order), wanted)
    subsets = [stem(PurePosixPath(file).name) for file in chosen if CMAPSS_FILE.search(file)]
    if len(subsets) > 1:  # they number their engines alike, and the test engines have not failed
        raise InputError(f"{name} holds several C-MAPSS files. Choose with --table: {listed(subsets)}.")
    if folder and (large := _from_large(name, {file: folder / file for file in chosen}, layout)):
        _report_parts(name, chosen)
        return large
    tables = {}
    for file in chosen:
        try:
            tables[file] = _from_bytes(f"{name}/{file}", files[file](), layout)
        except NoSamplesError:
            if not tables and file == chosen[-1]:
                raise
            log.warning("%s: left out %r, which has no rows of numbers.", name, file)
    return _as_one(name, tables)


def _from_workbook(name: str, data: bytes, wanted: str | None) -> Table:
    sheets = read_sheets(name, data)
    with_figures = [
        title
        for title, rows in sheets.items()
        if sum(any(map(FIGURES.fullmatch, row)) for _, row in rows) > 1
    ]
    chosen = _choose(name, with_figures, wanted)
    names = {title: f"{name}/{title}" if len(with_figures) > 1 else name for title in chosen}
    return _as_one(name, {title: table_from_rows(names[title], sheets[title]) for title in chosen})


def _choose(name: str, parts: list[str], wanted: str | None) -> list[str]:
    if not parts:
        raise InputError(f"{name} holds no table. Give CSV, xlsx or Parquet files, or a LeRobot data set.")
    if wanted is None:
        return parts
    chosen = [
        part
        for part in parts
        if any(fnmatch(canonical(alias), canonical(wanted)) for alias in _aliases(part))
    ]
    if not chosen and wanted not in parts:
        raise InputError(f"{name} has no table {wanted!r}. Give --table one of {listed(parts)}.")
    return [wanted] if wanted in parts else chosen


def _aliases(part: str) -> Iterable[str]:
    file = PurePosixPath(part).name
    return part, stem(part), file, stem(file)


def _as_one(name: str, tables: dict[str, Table]) -> Table:
    if len(tables) == 1:
        return next(iter(tables.values()))
    table = end_to_end(name, tables)
    _report_parts(name, list(tables))
    return table


def _report_parts(name: str, parts: list[str]) -> None:
    if len(parts) > 1:
        log.info(
            "Read %d tables of %s: %s. --table chooses among them.", len(parts), name, listed(parts, most=3)
        )
