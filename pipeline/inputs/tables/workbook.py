"""Excel workbooks, read row by row. A formula gives the value that was saved with it."""

import datetime as dt
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from pipeline.inputs.tables.sheet import (
    HEADER_WITHIN_ROWS,
    PART_CELLS,
    Sheet,
    header_of,
    part_of,
    score,
)

MOST_WORKBOOK_BYTES = 10**9
"""Once unpacked. A sheet of a million rows and twenty columns has 0.8 GB."""

_SHEET_ROWS = 2**20
_UNREADABLE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError, NotImplementedError),
    *(ValueError, LookupError, TypeError, RuntimeError),
)


def workbook_sheet(path: Path, names: set[str]) -> Sheet:
    """The visible sheet that has most of the expected names. Rows keep the sheet's numbers."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
                    limit = f"{MOST_WORKBOOK_BYTES / 1e6:,.0f} MB"
                    raise InputError(f"{path}: unpacked, holds more than the limit of {limit}")
            with warnings.catch_warnings(action="ignore"):  # of styles and the like
                book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            try:
                yield from _read(path, *_choose(path, book, names))
            finally:
                book.close()
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _choose(path: Path, book: Any, names: set[str]) -> tuple[Any, int]:
    """The sheet, and the number of its header's row."""
    found = []
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible" and (
            head := dict(islice(_rows(sheet), HEADER_WITHIN_ROWS))
        ):
            scores = {number: score(row, names) for number, row in head.items()}
            found.append((max(scores.values()), sheet, max(scores, key=scores.__getitem__)))
    if not found:
        raise InputError(f"{path}: the workbook is empty")
    most = max(points for points, _, _ in found)
    best = [(sheet, top) for points, sheet, top in found if points == most]
    if most and len(best) > 1:
        titles = ", ".join(f"'{sheet.title}'" for sheet, _ in best)
        raise InputError(f"{path}: the sheets {titles} all have these columns; hide all but one")
    return best[0]


def _read(path: Path, sheet: Any, top: int) -> Sheet:
    rows = (item for item in _rows(sheet) if item[0] >= top)
    header = header_of(path, next(rows)[1])
    yield header
    while part := dict(islice(rows, PART_CELLS // 4 // len(header.names))):
        yield part_of(path, part, len(header.names))


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, as text, without the blanks at their ends."""
    sheet.reset_dimensions()  # some programs state a wrong size
    values = islice(sheet.iter_rows(values_only=True), _SHEET_ROWS)
    for number, cells in enumerate(values, start=1):
        row = list(map(_text, cells))
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


def _text(value: object) -> str:
    if isinstance(value, dt.datetime):
        # A time is stored as a fraction of a day, which a filled-down formula leaves a hair off.
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value).strip()
