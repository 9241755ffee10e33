"""Keeps the text in a CSV file from being run as a formula when a spreadsheet opens it."""

import re

# Text that already begins with apostrophes gets one more, so that reading it back is exact.
FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def as_text(text: str) -> str:
    """`text` as a cell, behind an apostrophe if it begins as a formula does."""
    return "'" + text if FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """The text that `as_text` made this cell from."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
