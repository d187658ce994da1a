"""The sheets of an .xlsx workbook, as the lines that a text file with the same cells would have."""

import contextlib
import warnings
import zipfile
from pathlib import Path
from typing import Any

from rsajax.files import dialect

# Sheets are held in memory. Unpacked, this is about two million cells.
MOST_BYTES = 100 * 2**20
_MOST_ROWS = 2**20  # Excel's own limit
_NO_VALUE = "#N/A: a formula with no stored value"


def is_workbook(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def sheets(path: Path) -> dict[str, list[tuple[int, str]]]:
    """Each sheet that is not empty, by its name, with its rows' numbers and text."""
    import openpyxl  # slow to import, and seldom needed

    # A damaged file can raise nearly anything inside the parsers of zip and XML.
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise ValueError(f"it unpacks to over {MOST_BYTES:,} bytes")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles
            book, typed = (
                openpyxl.load_workbook(file, read_only=True, data_only=only)
                for only in (True, False)
            )
            with contextlib.closing(book), contextlib.closing(typed):
                found = {each.title: _lines(each, typed[each.title]) for each in book.worksheets}
    except Exception as error:
        raise ValueError(
            f"{path} cannot be read as an .xlsx workbook ({str(error)[:80]}); unpack it if it is "
            "a zip archive, or save the table as CSV"
        ) from None
    return {name: rows for name, rows in found.items() if rows}


def _text(stored: Any, typed: Any) -> str:
    """A program that writes a formula, and does not calculate it, stores no value."""
    if stored.value is None:
        return _NO_VALUE if typed.data_type == "f" and stored.data_type != "str" else ""
    return " ".join(str(stored.value).split())


def _lines(sheet: Any, typed: Any) -> list[tuple[int, str]]:
    """`typed` is the same sheet, with its formulas in place of their values."""
    for each in sheet, typed:
        each.reset_dimensions()  # some programs state the sheet's extent wrongly
    rows, size, width = {}, 0, 0
    for number, pair in enumerate(zip(sheet.iter_rows(), typed.iter_rows(), strict=True), 1):
        cells = list(map(_text, *pair))
        size += len(cells) + sum(map(len, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number], width = cells, max(width, len(cells))
        if size + len(rows) * width > MOST_BYTES or number > _MOST_ROWS:
            raise ValueError("a sheet is too large")
    return [(number, dialect.join(cells, width)) for number, cells in rows.items()]
