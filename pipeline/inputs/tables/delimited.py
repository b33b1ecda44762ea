"""CSV and its relatives, read a few megabytes at a time."""

import csv
import io
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from optimization.errors import InputError
from pipeline.inputs.tables.sheet import (
    HEADER_WITHIN_ROWS,
    MOST_BYTES,
    PART_CELLS,
    Sheet,
    header_of,
    part_of,
    score,
)
from pipeline.inputs.text import is_gzipped, open_text

_DELIMITERS = ",;\t|"
_PART_CHARACTERS = 4 * PART_CELLS
_LINE_CHARACTERS = 1_000_000
_HEAD_LINES = 1000


def delimited_sheet(path: Path, names: set[str], *, streamed: bool) -> Sheet:
    """Rows are numbered as an editor numbers lines."""
    with open_text(path, np.inf if streamed and not is_gzipped(path) else MOST_BYTES) as file:
        head: list[str] = []
        filled = 0
        while filled < HEADER_WITHIN_ROWS and len(head) < _HEAD_LINES:
            if not (line := _line(path, file)):
                break
            head.append(line.lstrip("\ufeff"))
            filled += bool(line.strip(f" \n{_DELIMITERS}"))
        if not filled:
            raise InputError(f"{path}: the file is empty")
        top, delimiter = _find_header(head, names)
        header = header_of(path, _rows(path, head[top], top, delimiter)[top + 1], delimiter)
        yield header

        before, text = top + 1, "".join(head[top + 1 :])
        while text := text + file.read(_PART_CHARACTERS) + _line(path, file):
            text = _with_quotes_closed(path, text, file).rstrip("\x1a")
            part = _regular(text, before, delimiter, len(header.names))
            if part is None:
                part = part_of(path, _rows(path, text, before, delimiter), len(header.names))
            yield part
            before, text = before + text.count("\n"), ""


def _line(path: Path, file: IO[str]) -> str:
    line = file.readline(_LINE_CHARACTERS)
    if len(line) == _LINE_CHARACTERS:
        raise InputError(f"{path}: a line has more than the limit of {len(line):,} characters")
    return line


def _with_quotes_closed(path: Path, text: str, file: IO[str]) -> str:
    """A quoted cell may hold line breaks, so a part cannot end inside one."""
    more: list[str] = []
    quotes = text.count('"')
    while quotes % 2 and len(more) < _HEAD_LINES and (line := _line(path, file)):
        more.append(line)
        quotes += line.count('"')
    return text + "".join(more)


def _find_header(lines: list[str], names: set[str]) -> tuple[int, str]:
    """The first line, and the delimiter, that yield most of the expected names."""
    scores = {
        (number, mark): score((cell.strip(" \n\"'") for cell in line.split(mark)), names)
        for number, line in enumerate(lines)
        for mark in sorted(_DELIMITERS, key=line.count, reverse=True)
        if line.strip(f" \n{_DELIMITERS}")
    }
    return max(scores, key=lambda place: scores[place])


def _rows(path: Path, text: str, before: int, delimiter: str) -> dict[int, list[str]]:
    """Any lines, by the number of each row's first."""
    lines = io.StringIO(text).readlines()
    read = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    reader = read(lines)
    rows, number = {}, before + 1
    try:
        for row in reader:
            if before + reader.line_num > number:
                # A row of several lines is either well quoted, or has swallowed other rows.
                list(read(lines[number - before - 1 : reader.line_num], strict=True))
            if row:
                rows[number] = [cell.strip() for cell in row]
            number = before + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: row {number}: {error}; is a quote never closed?") from None
    return rows


def _regular(text: str, before: int, delimiter: str, width: int) -> pd.DataFrame | None:
    """The part, quickly, if each line is one row of the header's width."""
    text, names = text.rstrip("\n") + "\n", [str(place) for place in range(width)]
    if ' "' in text or text.count('"') % 2:
        return None
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(data := text.encode()),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != text.count("\n"):
        return None
    columns = [pc.utf8_trim_whitespace(column) for column in table.columns]
    part = pa.table(columns, names).to_pandas().set_axis(range(width), axis=1)
    part.index += before + 1
    return part[(part != "").any(axis=1)] if (part[0] == "").any() else part
