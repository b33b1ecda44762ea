"""What every kind of table file is turned into, and how large it may be."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from optimization.errors import InputError

MOST_CELLS = 200_000_000
"""Of a table that is read whole. A year of five-minute series for 1,000 sites has half that."""

MOST_BYTES = 2 * 10**9
"""Of a table that is read whole, and of a gzipped one once unpacked."""

MOST_COLUMNS = 20_000
PART_CELLS = 2_000_000
HEADER_WITHIN_ROWS = 20


@dataclass(frozen=True)
class Header:
    """The columns' names, empty where one has none, and a text file's delimiter."""

    names: list[str]
    delimiter: str = ""


Sheet = Iterator[Header | pd.DataFrame]
"""A header, then parts: cells by row number and column position, without blank rows."""


def plain(header: object) -> str:
    """A header without what people vary: letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-]+", "", str(header)).casefold()


def score(cells: Iterable[str], names: set[str]) -> int:
    """How many of the plain names a row holds."""
    return len(names & set(map(plain, cells)))


def header_of(name: object, cells: Iterable[object], delimiter: str = "") -> Header:
    """A row as the header. A spreadsheet may have made 1.0 of the name of area 1."""
    names = [re.sub(r"^(\d+)\.0$", r"\1", str(cell).strip()) for cell in cells]
    if len(names) > MOST_COLUMNS:
        raise InputError(f"{name}: has more than the limit of {MOST_COLUMNS:,} columns")
    return Header(names, delimiter)


def part_of(name: object, rows: Mapping[int, list[str]], width: int) -> pd.DataFrame:
    """Rows of text, by their numbers, as a part that is at least `width` wide."""
    filled = {number: row for number, row in rows.items() if any(row)}
    width = max([width, *map(len, filled.values())])
    if len(filled) * width > 20 * PART_CELLS:
        raise InputError(f"{name}: row {max(filled, key=lambda n: len(filled[n]))} is too wide")
    cells = [row + [""] * (width - len(row)) for row in filled.values()]
    return pd.DataFrame(cells, list(filled), range(width), dtype="str")


def check_cells(name: object, count: int, most: float) -> None:
    """Refuse a table that has too many cells."""
    if count > most:
        raise InputError(f"{name}: has more than the limit of {most:,} cells")
