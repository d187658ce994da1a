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
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with contextlib.closing(book):
                found = {sheet.title: _lines(sheet) for sheet in book.worksheets}
    except Exception as error:
        raise ValueError(
            f"{path} cannot be read as an .xlsx workbook ({str(error)[:80]}); save the table as CSV"
        ) from None
    return {name: rows for name, rows in found.items() if rows}


def _lines(sheet: Any) -> list[tuple[int, str]]:
    sheet.reset_dimensions()  # some programs state the sheet's extent wrongly
    rows, size, width = {}, 0, 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else " ".join(str(value).split()) for value in values]
        size += len(cells) + sum(map(len, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number], width = cells, max(width, len(cells))
        if size + len(rows) * width > MOST_BYTES or number > _MOST_ROWS:
            raise ValueError("a sheet is too large")
    return [(number, dialect.join(cells, width)) for number, cells in rows.items()]
