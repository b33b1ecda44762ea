"""The one reader of users' tables, CSV or Parquet. It reports every fault at once."""

import csv
import difflib
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from optimization.errors import InputError
from pipeline.inputs.text import read_text
from pipeline.storage import load_table

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 20
_FAULTS_SHOWN = 25
_LONG_ROWS = 2000
_BLANKS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null")


@dataclass(frozen=True)
class Column:
    """What a column must hold. An optional one may be absent or have blanks; both read as NaN."""

    kind: Literal["text", "number", "integer", "date"] = "number"
    required: bool = True
    low: float = -np.inf
    high: float = np.inf


class Faults:
    """The faults found in one file, raised together."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._found: list[tuple[int, str]] = []

    def add(self, row: int, column: str, cause: str) -> None:
        """Note a fault. `row` is the index of the table that `read_table` gave."""
        self._found.append((row, f"row {row}, column '{column}': {cause}"))

    def flag(self, cells: pd.Series, cause: str) -> None:
        """Note a fault in each of these cells of one column, quoting the cell."""
        for row, value in cells.items():
            self.add(row, str(cells.name), f"'{value}' {cause}")

    def raise_any(self) -> None:
        """Raise `InputError` if anything was noted."""
        if not self._found:
            return
        lines = [f"{self._path}: {text}" for _, text in sorted(self._found)[:_FAULTS_SHOWN]]
        if len(self._found) > _FAULTS_SHOWN:
            lines.append(f"and {len(self._found) - _FAULTS_SHOWN} more")
        raise InputError("\n".join(lines))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`"; did you mean 'x'?"`, or nothing when no choice is close."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""


def read_table(
    path: Path,
    columns: Mapping[str, Column],
    *,
    key: Sequence[str] = (),
    others: Column | Literal["refuse", "ignore"] = "refuse",
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """Read and check a table. The index is the row's number in the file, for messages.

    Headers match whatever their letter case and spacing. No two rows may share the `key`
    columns. Columns that are not in `columns` are refused, ignored, or read as `others` says.
    """
    if path.suffix.lower() == ".parquet":
        cells, decimal_comma = load_table(path), False
        cells.index = pd.RangeIndex(1, len(cells) + 1)
    else:
        cells, decimal_comma = _read_csv(path, columns)
    known = {_plain(name): name for name in columns}
    cells.columns = [known.get(_plain(name), str(name).strip()) for name in cells.columns]
    extra = [name for name in cells.columns if name not in columns]
    _check_header(path, list(cells.columns), columns, extra if others == "refuse" else [])
    if cells.empty and not may_be_empty:
        raise InputError(f"{path}: the table has no rows")

    wanted = {**columns, **(dict.fromkeys(extra, others) if isinstance(others, Column) else {})}
    faults = Faults(path)
    cells = cells.reindex(columns=list(wanted))
    table = pd.DataFrame(
        {name: _convert(cells[name], spec, decimal_comma, faults) for name, spec in wanted.items()}
    )
    if key:
        keys = table[list(key)].dropna()
        for row in keys.index[keys.duplicated()]:
            values = ", ".join(str(cells.at[row, name]) for name in key)
            faults.add(row, key[-1], f"repeats an earlier row ({values})")
    faults.raise_any()
    whole = [name for name, spec in wanted.items() if spec.kind == "integer" and spec.required]
    return table.astype(dict.fromkeys(whole, "int64"))


def _plain(header: object) -> str:
    return re.sub(r"[\s_\-]+", "", str(header)).casefold()


def _check_header(
    path: Path, found: list[str], columns: Mapping[str, Column], unknown: list[str]
) -> None:
    problems = [f"column '{name}' appears twice" for name in set(found) if found.count(name) > 1]
    problems += [
        f"column '{name}' is missing"
        for name, spec in columns.items()
        if spec.required and name not in found
    ]
    problems += [f"column '{name}' is not known{suggestion(name, columns)}" for name in unknown]
    if problems:
        raise InputError("\n".join(f"{path}: header: {problem}" for problem in problems))


def _read_csv(path: Path, columns: Mapping[str, Column]) -> tuple[pd.DataFrame, bool]:
    """The cells below the header as text, and whether a comma there is a decimal mark."""
    lines = read_text(path).split("\n")
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: the file is empty")
    top, delimiter = _find_header(lines, {_plain(name) for name in columns})
    numeric = all(spec.kind in ("number", "integer") for spec in columns.values())
    if (
        numeric
        and len(lines) > _LONG_ROWS
        and (numbers := _plain_numbers(lines[top:], delimiter)) is not None
    ):
        return numbers.set_axis(numbers.index + top + 2), False
    reader = csv.reader(
        io.StringIO("\n".join(lines[top:])), delimiter=delimiter, skipinitialspace=True
    )
    rows = {}
    try:
        for row in reader:
            rows[top + reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}: row {top + reader.line_num}: {error}") from None
    width = max(map(len, rows.values()))
    header = rows.pop(min(rows))
    filled = {number: row + [""] * (width - len(row)) for number, row in rows.items() if any(row)}
    cells = pd.DataFrame(list(filled.values()), list(filled), range(width), dtype=object)
    named = [place for place, name in enumerate(header) if name]
    faults = Faults(path)
    for place in cells.columns.difference(named):
        stray = cells[place].rename(f"number {place + 1}")
        faults.flag(stray[stray != ""], "stands under no header; is a comma unquoted?")
    faults.raise_any()
    return cells[named].set_axis([header[place] for place in named], axis=1), delimiter != ","


def _plain_numbers(lines: list[str], delimiter: str) -> pd.DataFrame | None:
    """The table, quickly, if every line below the header holds numbers and nothing else."""
    text = "\n".join(lines).rstrip("\n")
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(text.encode()), parse_options=pyarrow.csv.ParseOptions(delimiter=delimiter)
        )
    except pa.ArrowInvalid:
        return None
    plain = (
        all(each.type in (pa.int64(), pa.float64()) and not each.null_count for each in table)
        and all(map(str.strip, table.column_names))
        and len(table) == text.count("\n")  # no line was skipped, so rows keep their numbers
        and text.lower().find("x", len(lines[0])) < 0  # Arrow would read 0x1F as 31
    )
    return table.to_pandas() if plain else None


def _find_header(lines: list[str], names: set[str]) -> tuple[int, str]:
    """The first line, and the delimiter, that yield most of the expected names."""
    filled = (item for item in enumerate(lines) if item[1].strip())
    scores = {
        (number, delimiter): len(
            names & {_plain(cell.strip(" \"'")) for cell in line.split(delimiter)}
        )
        for number, line in islice(filled, _HEADER_WITHIN_ROWS)
        for delimiter in _DELIMITERS
    }
    return max(scores, key=lambda place: scores[place])


def _convert(cells: pd.Series, spec: Column, decimal_comma: bool, faults: Faults) -> pd.Series:
    blank = cells.isna()
    if not pd.api.types.is_numeric_dtype(cells):
        blank |= cells.isin(("",) if spec.kind == "text" else _BLANKS)
    if spec.required:
        for row in cells.index[blank]:
            faults.add(row, str(cells.name), "is blank")
    given = cells[~blank]
    if spec.kind == "text":
        # A column of numeric names is saved as 101.0 by any tool that has seen a blank in it.
        values = given.astype("str").str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    elif spec.kind == "date":
        parsed = pd.to_datetime(given.astype("str"), format="ISO8601", errors="coerce")
        faults.flag(given[parsed.isna()], "is not a date written as YYYY-MM-DD")
        values = parsed.dt.strftime("%Y-%m-%d")
    else:
        values = _numbers(given, decimal_comma, faults)
        faults.flag(given[values < spec.low], f"is below {spec.low:g}")
        faults.flag(given[values > spec.high], f"is above {spec.high:g}")
        if spec.kind == "integer":
            faults.flag(given[values % 1 > 0], "is not a whole number")
    return values.reindex(cells.index)


def _numbers(given: pd.Series, decimal_comma: bool, faults: Faults) -> pd.Series:
    text = given
    if not pd.api.types.is_numeric_dtype(given):
        text = given.astype("str").str.replace("\u2212", "-")
        if decimal_comma and text.str.contains(",").any():
            faults.flag(given[text.str.contains(r"\.")], "has a point among decimal commas")
            text = text.str.replace(".", "").str.replace(",", ".")
    values = pd.to_numeric(text, errors="coerce").astype("float64")
    faults.flag(given[~np.isfinite(values)], "is not a finite number")
    return values.where(np.isfinite(values))
