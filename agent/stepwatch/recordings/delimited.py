"""Text tables: their encoding and their separator."""

import codecs
import csv
import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from stepwatch.errors import InputError
from stepwatch.recordings.rows import HEAD_ROWS, NumberedRow, header_position, table_from_rows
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
END = "\uffff"  # no text holds this
SNIFFED_CHARACTERS = 1 << 18


def read_delimited(name: str, data: bytes, encoding: str | None) -> Table:
    """The table in a text file."""
    return table_from_rows(name, *split_rows(name, decoded(name, data, encoding)))


def split_rows(name: str, text: str) -> tuple[Iterator[NumberedRow], str]:
    """The cells of each line, and the separator between them."""
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text table. Give CSV, xlsx or Parquet, or name its --encoding.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text[:SNIFFED_CHARACTERS])
    return _rows(name, _without_torn_line(name, text, separator), separator), separator


def _without_torn_line(name: str, text: str, separator: str) -> str:
    """A writer that was interrupted leaves a short last line, whose last number may lack digits."""
    end = text.rfind("\n") + 1
    last, before = text[end:], text[text.rfind("\n", 0, max(end - 1, 0)) + 1 : end]
    if last.strip() and last.strip(" ").count(separator) < before.strip(" \n").count(separator):
        widths = [len(cells) for cells in csv.reader([before.strip(" \n"), last], delimiter=separator)]
        if len(widths) == 2 and widths[1] < widths[0]:
            warn_of_torn_line(name, last)
            return text[:end]
    return text


def warn_of_torn_line(name: str, line: str) -> None:
    log.warning("%s: left out the last line, which breaks off: %r.", name, line[:60])


def decoded(name: str, data: bytes, encoding: str | None) -> str:
    """The text in `data`: in the encoding that is named, else marked, else safe to guess."""
    marked = next((codec for mark, codec in ENCODING_OF_MARK.items() if data.startswith(mark)), None)
    head = data[:400].rstrip(b"\0")
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown. Give a name such as cp1250.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        guess = None if encoding or marked else _guessed(name, data, line)
        if guess is None:
            raise InputError(
                f"{name}, line {line} is not {error.encoding} text. "
                "Name its encoding, such as --encoding cp1251 or --encoding shift_jis."
            ) from None
        return guess


def _guessed(name: str, data: bytes, line: int) -> str | None:
    """Text that is not UTF-8, where a guess is safe: a wrong one can misspell a name, but never a number."""
    text = data.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 3 * text.count("\ufffd"):
        log.warning("%s, line %d has a damaged character. The rest is read as UTF-8.", name, line)
        return text
    # Western text has an accent here and there. Other alphabets fill whole words with such bytes.
    if re.search(rb"[\x80-\xff]{4}|[\x81\x83\x86-\x90\x9d]", data):
        return None
    text = data.decode("cp1252")
    word = re.findall(r"\w*[^\x00-\x7f]\w*", text.split("\n", line)[line - 1])[0]
    log.warning(
        "%s is read as Windows-1252. If %r on line %d is wrong, name the --encoding.", name, word, line
    )
    return text


def _separator(sample: str) -> str:
    """A separator that cuts most rows into the same number of cells, and the header too if one does."""
    heads: dict[str, list[list[str]]] = {}
    for separator in SEPARATORS:
        head = heads[separator] = []
        with suppress(InputError):
            head.extend(cells for _, cells in islice(_rows("", sample, separator), HEAD_ROWS) if cells)
    agreement = {
        separator: max(Counter(len(cells) for cells in head if len(cells) > 1).values(), default=0)
        for separator, head in heads.items()
    }
    likely = [separator for separator, rows in agreement.items() if 2 * rows >= max(1, *agreement.values())]
    for separator in likely:
        at = header_position(heads[separator])
        if at is not None and len(heads[separator][at]) > 1:
            return separator
    return likely[0] if likely else ";"


def _rows(name: str, text: str, separator: str) -> Iterator[NumberedRow]:
    lines: Iterator[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = map(str.strip, lines)
    # Only a quote that is never closed makes the last line given here part of a cell.
    reader = csv.reader(chain(lines, [END]), delimiter=separator, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):  # a cell too large for the reader has the same cause
        for cells in reader:
            if cells == [END]:
                return
            if not (cells and cells[-1].endswith(END)):
                yield line, cells
                line = reader.line_num + 1
    raise InputError(f"{name}, line {line} has an unclosed quote. Close it or remove it.")
