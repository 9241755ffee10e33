"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from stepwatch.errors import InputError
from stepwatch.recordings.rows import NumberedRow


def read_sheets(name: str, data: bytes) -> dict[str, list[NumberedRow]]:
    """The rows of each visible sheet, with a formula's last result in its place."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that we never read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {
                sheet.title: list(_rows(sheet)) for sheet in book.worksheets if sheet.sheet_state == "visible"
            }
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Save it again, or as CSV."
        ) from None


def _rows(sheet: Any) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, [_text(cell) for cell in cells]


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float) and re.search(r"\.\d{3}$", str(cell)):
        return f"{cell}0"  # the sheet knows that 1.234 is no count of thousands
    return "" if cell is None else str(cell)
