"""Numbers as people and devices write them: either decimal mark, grouped thousands, words for a gap."""

import math
import re
import unicodedata
from typing import Any, Literal

Decimal = Literal["point", "comma"]

LARGEST_FLOAT32 = 3.4028235e38  # a reading beyond this is missing
MISSING = frozenset(
    ["", "-", "--", "\u2013", "\u2014", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"]
) | {"unavailable", "unknown"}
HEX = re.compile(r"(?=.*\d)(?:[0-9a-f]{2}){1,64}", re.IGNORECASE)  # whole bytes
TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
WORDY = re.compile(r"[g-z]{3}")  # settles most text at once
ENDING = r"\s*[-)%]?\s*(?=\0)"


def _whole_cell(pattern: str) -> re.Pattern[str]:
    """A NUL stands on either side of a cell, so that one search covers a whole column."""
    return re.compile(rf"\0\s*[-+\u2212(']?(?:{pattern})(?:[eE][-+]?\d+)?{ENDING}")


def _proof_of(mark: str, other: str) -> re.Pattern[str]:
    """A cell that is a number only if `mark` is the decimal mark."""
    not_a_group = rf"(?![1-9]\d{{0,2}}{mark}\d{{3}}{ENDING})\d*{mark}\d+"
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}\s'\u2019]\d{{3}})+{mark}\d+|(?:{other}\d{{3}}){{2,}})"
    return _whole_cell(f"{not_a_group}|{grouped}")


PROOF: dict[Decimal, re.Pattern[str]] = {"point": _proof_of(r"\.", ","), "comma": _proof_of(",", r"\.")}
EITHER = _whole_cell(r"[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[,\s'\u2019]\d{3})+(?:\.\d*)?")
GROUPED_BY_POINTS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:\.\d{3})+(?!\d)")


def read_number(raw: Any, field: str, seen: set[str]) -> float | None:
    """One value of a field: NaN if it says that it has none, None if it is no number or is ambiguous."""
    if not isinstance(raw, str):
        try:
            return math.nan if raw is None else float(raw)
        except (TypeError, ValueError, OverflowError, RuntimeError):
            return None
    if ":" in raw:  # a date, which many messages carry beside each value
        return None
    if "." not in raw and HEX.fullmatch(raw):
        hexadecimal = f"{len(raw)} hex digits in {field}"
        if shows_hex(raw):
            seen.add(hexadecimal)
        if hexadecimal in seen:
            return None
    if "," not in raw:
        try:
            return None if "_" in raw else float(raw)
        except ValueError:
            return number(raw)
    marks = {f"decimal {mark}" for mark in marks_shown(raw)}
    seen |= marks
    marks = marks or seen & {"decimal point", "decimal comma"}
    return number(from_commas(raw) if "decimal comma" in marks else raw) if len(marks) == 1 else None


def shows_hex(cell: str) -> bool:
    """Whether text proves its field to be hex. 0318 and 12E4 prove nothing, but no float is written 02E4."""
    return bool(HEX.fullmatch(cell)) and not re.fullmatch(r"\d+|[1-9]\d*[eE]\d+", cell)


def read_bits(raw: object, hex: bool, bits: tuple[int, int] | None, signed: bool) -> float | None:
    """A register's bits from the lowest to the highest of `bits`, where bit 0 is the least significant."""
    digits = re.sub(r"^0x|^16#|[\s:]", "", str(raw).lower()) if hex else str(raw).removesuffix(".0")
    if raw is None or digits.strip() in MISSING:
        return math.nan
    try:
        whole = int(digits, 16 if hex else 10)
        low, high = bits or (0, 4 * len(digits) - 1)
        if hex and high >= 4 * len(digits) and isinstance(raw, str) and not raw.lower().startswith("0x"):
            return None  # the process data was cut short
        size = 1 << (high - low + 1)
        value = (whole >> low) % size
        return float(value - size if signed and 2 * value >= size else value)
    except (ValueError, OverflowError):
        return None


def marks_shown(column: str) -> set[Decimal]:
    """The decimal marks that a cell, or a column of them, proves."""
    # The searches are slow where they find nothing, so one that cannot succeed is skipped.
    possible = {
        "point": "." in column or re.search(r",\d{3},", column),
        "comma": "," in column or re.search(r"\.\d{3}\.", column),
    }
    return {mark for mark, proof in PROOF.items() if possible[mark] and proof.search(f"\0{column}\0")}


def from_commas(column: str) -> str:
    if "." in column:
        column = GROUPED_BY_POINTS.sub(lambda number: number[0].replace(".", ""), column)
    return column.replace(",", ".")


def number(cell: str) -> float | None:
    """The value of a cell with a decimal point: NaN if it says that it has none, None if it is text."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower()
    if cell in MISSING:
        return math.nan
    if cell in TRUTH:
        return TRUTH[cell]
    if WORDY.search(cell):
        return None
    cell = cell.replace("\u2212", "-").removeprefix("'").removesuffix("%").strip()
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", cell):  # as accounts and SAP write it
        cell = f"-{negative[1] or negative[2]}"
    if GROUPED.fullmatch(cell):
        cell = re.sub(r"[,\s'\u2019]", "", cell)
    try:
        return None if "_" in cell else float(int(cell, 16) if cell.startswith("0x") else cell)
    except (ValueError, OverflowError):
        return None
