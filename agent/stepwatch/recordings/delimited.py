"""Text tables: their encoding and their separator."""

import codecs
import csv
import logging
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from stepwatch.errors import InputError
from stepwatch.recordings.rows import HEAD_ROWS, NumberedRow, table_from_rows
from stepwatch.recordings.table import Table

log = logging.getLogger(__name__)

# UTF-32's marks come first, because UTF-16's are their beginnings.
ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Where two split the rows equally well the earlier wins: a comma beside a semicolon is a decimal comma.
SEPARATORS = "\t;|, "
SNIFFED_CHARACTERS = 1 << 18


def read_delimited(name: str, data: bytes, encoding: str | None) -> Table:
    """The table in a text file."""
    text = _decoded(name, data, encoding).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text table. Give CSV, xlsx or Parquet, or name its --encoding.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text[:SNIFFED_CHARACTERS])
    return table_from_rows(name, _rows(name, _without_torn_line(name, text, separator), separator), separator)


def _without_torn_line(name: str, text: str, separator: str) -> str:
    """A writer that was interrupted leaves a short last line, whose last number may lack digits."""
    end = text.rfind("\n") + 1
    last, before = text[end:], text[text.rfind("\n", 0, max(end - 1, 0)) + 1 : end]
    if last.strip() and last.strip(" ").count(separator) < before.strip(" \n").count(separator):
        widths = [len(cells) for _, cells in _rows(name, before + last, separator)]
        if len(widths) == 2 and widths[1] < widths[0]:
            log.warning("%s: left out the last line, which breaks off: %r.", name, last[:60])
            return text[:end]
    return text


def _decoded(name: str, data: bytes, encoding: str | None) -> str:
    marked = next((codec for mark, codec in ENCODING_OF_MARK.items() if data.startswith(mark)), None)
    head = data[:400]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown. Give a name such as cp1250.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        # Western text has an accent here and there. Other alphabets fill whole words with such bytes.
        if encoding or marked or re.search(rb"[\x80-\xff]{4}|[\x80-\x81\x83-\x84\x86-\x90\x9d]", data):
            raise InputError(
                f"{name}, line {line} is not {error.encoding} text. "
                "Name its encoding, such as --encoding cp1251 or --encoding shift_jis."
            ) from None
        word = re.findall(rb"[\w\x80-\xff]*[\x80-\xff][\w\x80-\xff]*", data[max(error.start - 20, 0) :][:60])[
            0
        ]
        log.warning(
            "%s is not UTF-8, so it is read as Windows-1252. If %r on line %d is wrong, name the --encoding.",
            name,
            word.decode("cp1252"),
            line,
        )
        return data.decode("cp1252")


def _separator(sample: str) -> str:
    """The separator that cuts the most rows into the same number of cells."""

    def agreement(separator: str) -> int:
        try:
            rows = [cells for _, cells in islice(_rows("", sample, separator), HEAD_ROWS)]
        except InputError:
            return 0
        return max(Counter(len(cells) for cells in rows if len(cells) > 1).values(), default=0)

    counts = {separator: agreement(separator) for separator in SEPARATORS}
    return (
        next(s for s in SEPARATORS if counts[s] >= max(counts.values()) / 2) if any(counts.values()) else ";"
    )


def _rows(name: str, text: str, separator: str) -> Iterator[NumberedRow]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = map(str.strip, lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Look for an unclosed quote above it."
        ) from None
