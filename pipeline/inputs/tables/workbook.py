"""Excel workbooks, read row by row. A formula gives the value that was saved with it."""

import datetime as dt
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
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
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_WORKBOOK_BYTES:
                limit = f"{MOST_WORKBOOK_BYTES / 1e6:,.0f} MB"
                raise InputError(f"{path}: unpacked, holds more than the limit of {limit}")
        with ExitStack() as stack:
            yield from _read(path, *_choose(path, _load(path, stack, data_only=True), names), stack)
    except InputError:
        raise
    except _UNREADABLE as error:
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _load(path: Path, stack: ExitStack, *, data_only: bool) -> Any:
    from openpyxl import load_workbook

    file = stack.enter_context(path.open("rb"))
    with warnings.catch_warnings(action="ignore"):  # of styles and the like
        book = load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
    stack.callback(book.close)
    return book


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


def _read(path: Path, sheet: Any, top: int, stack: ExitStack) -> Sheet:
    has_formulas, merged = _survey(sheet)
    formulas = _load(path, stack, data_only=False)[sheet.title] if has_formulas else None
    below = {cell: last for cell, last in merged.items() if cell[0] > top}
    rows = (item for item in _rows(sheet, formulas, below) if item[0] >= top)
    header = header_of(path, next(rows)[1])
    yield header
    while part := dict(islice(rows, PART_CELLS // 4 // len(header.names))):
        yield part_of(path, part, len(header.names))


def _survey(sheet: Any) -> tuple[bool, dict[tuple[int, int], int]]:
    """Whether a sheet has formulas, and the last row of each merged range, by its first cell.

    openpyxl tells neither when it reads row by row.
    """
    from openpyxl.utils import range_boundaries

    has_formulas, merged, text = False, {}, b""
    with sheet._get_source() as xml:
        while block := xml.read(2**22):
            text = text[-100:] + block
            has_formulas = has_formulas or bool(re.search(rb"[<:]f[ >]", text))
            for found in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', text):
                column, first, _, last = range_boundaries(found.decode())
                merged[first, column - 1] = last
    return has_formulas, merged


def _rows(
    sheet: Any, formulas: Any = None, merged: Mapping[tuple[int, int], int] | None = None
) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, as text, without the blanks at their ends.

    A cell that is merged downward holds in all of its rows.
    """
    held: dict[int, tuple[int, str]] = {}
    for number, cells in enumerate(islice(_values(sheet, formulas), _SHEET_ROWS), start=1):
        row = list(map(_text, cells))
        if merged:
            held = {column: value for column, value in held.items() if value[0] >= number}
            row += [""] * (max(held, default=-1) + 1 - len(row))
            for column, text in enumerate(row):
                if (number, column) in merged:
                    held[column] = merged[number, column], text
                row[column] = held[column][1] if column in held else text
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


def _values(sheet: Any, formulas: Any) -> Iterator[Sequence[object]]:
    """A formula that was saved without a value gives its own text, and so is not taken as blank."""
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # some programs state a wrong size
    if formulas is None:
        yield from sheet.iter_rows(values_only=True)
        return
    for cells, texts in zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        yield [
            text if cell.value is None and cell.data_type == "n" else cell.value
            for cell, text in zip(cells, texts, strict=True)
        ]


def _text(value: object) -> str:
    if isinstance(value, dt.datetime):
        # A time is stored as a fraction of a day, which a filled-down formula leaves a hair off.
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value).strip()
