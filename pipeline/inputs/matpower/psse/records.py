"""A RAW file cut into its sections, and their lines as tables that keep the lines' numbers."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.faults import Faults
from pipeline.inputs.matpower.psse.layout import TEXT_FIELDS, VERSIONS, layouts, sections
from pipeline.inputs.text import open_text

MOST_BYTES = 100 * 10**6
MOST_LINES = 1_000_000

_INFINITE = 1e39  # in the single precision of PSS/E

# A field and what ends it. A quote closes only before a separator, so a name may hold one.
_FIELD = re.compile(r"""\s*('.*?'(?=[\s,/]|$)|".*?"|[^\s,/]*)\s*(,|/.*|)""")


class Line(NamedTuple):
    """A line's number in the file, and its fields without their quotes."""

    number: int
    fields: list[str]


class Records:
    """The lines of each section. Faults gather in `faults` as tables are made of them."""

    def __init__(self, path: Path) -> None:
        self.path, self.faults = path, Faults(path)
        with open_text(path, MOST_BYTES) as file:
            texts = list(islice(file, MOST_LINES + 1))
        if len(texts) > MOST_LINES:
            raise InputError(f"{path}: has more than the limit of {MOST_LINES:,} lines")
        numbered = (
            (number, text.strip("\ufeff\x1a \t\n"))
            for number, text in enumerate(texts, 1)
            if not text.lstrip().startswith("@!")
        )
        head = next((_split(*each) for each in numbered if each[1]), Line(1, []))
        self.version = self._version(head)
        case = self.table("case", [head]).iloc[0]
        self.faults.raise_any()
        if case["IC"]:
            raise InputError(
                f"{path}: line {head.number}: IC is not 0, so it holds changes to another case; "
                "save the whole case"
            )
        if not case["SBASE"] > 0:
            raise InputError(f"{path}: line {head.number}: SBASE must be positive")
        self.base_mva = float(case["SBASE"])
        lines = (_split(*each) for each in islice(numbered, 2, None))  # after the two titles
        self.lines = self._by_section(line for line in lines if line.fields)

    def table(self, kind: str, lines: Sequence[Line] | None = None) -> pd.DataFrame:
        """A section, or else these lines, in the layout of that kind; indexed by line number."""
        lines = self.lines.get(kind, []) if lines is None else lines
        index, table = pd.Index([line.number for line in lines], dtype=int), {}
        for at, field in enumerate(layouts(self.version)[kind].split()):
            name, optional, default = field.partition("=")
            if name == "-":
                continue
            given = [(each[at] if at < len(each) else "") or default for _, each in lines]
            table[name] = texts = np.array(given, dtype=object)
            blank = texts == ""
            wrong = {"is blank, and has no default": blank & (not optional)}
            if name not in TEXT_FIELDS:
                table[name] = pd.to_numeric(texts, errors="coerce").astype(float)
                wrong["is not a number"] = ~blank & ~(np.abs(table[name]) < _INFINITE)
            for cause, which in wrong.items():
                if which.any():
                    self.flag(kind, pd.Series(texts, index, name=name)[which], cause)
        return pd.DataFrame(table, index)

    def grouped(self, section: str, size: int) -> list[list[Line]]:
        """The first lines of a section's records of `size` lines, then the second, and so on."""
        lines = self.lines[section]
        if len(lines) % size:
            raise self.incomplete(section, lines[-1])
        return [lines[at::size] for at in range(size)]

    def incomplete(self, section: str, last: Line) -> InputError:
        """The error for a section whose records lack a line."""
        return InputError(
            f"{self.path}: line {last.number}: the {section} data end inside a record, so one of "
            "their lines is missing"
        )

    def flag(self, kind: str, cells: pd.Series, cause: str) -> None:
        """Note a fault in each of these fields of one column."""
        for number, value in cells.items():
            shown = f"{value:.12g} " if isinstance(value, float) else f"'{value[:40]}' "
            field = self.field_name(str(cells.name))
            self.faults.note(
                f"line {number} ({kind}), field {field}: {shown * (value != '')}{cause}", number
            )

    def field_name(self, name: str) -> str:
        """What this version of the format calls a field."""
        ratings = {"RATEA": "RATE1", "RATEB": "RATE2", "RATEC": "RATE3"}
        return ratings.get(name, name) if self.version >= 34 else name

    def _version(self, head: Line) -> int:
        revision = [*head.fields, "", "", ""][2].partition(".")[0]
        if revision not in map(str, VERSIONS):
            given = f"is version {revision}" if revision.isdigit() else "gives no version (REV)"
            raise InputError(
                f"{self.path}: line {head.number}: {given}, and PSS/E RAW is read in versions "
                f"{VERSIONS[0]} to {VERSIONS[-1]}; save it in one of them, or convert an older "
                "one with MATPOWER's psse2mpc"
            )
        return int(revision)

    def _by_section(self, lines: Iterator[Line]) -> dict[str, list[Line]]:
        names = sections(self.version)
        found: dict[str, list[Line]] = {name: [] for name in names}
        at = 0
        for line in lines:
            first = line.fields[0]
            if first.upper() == "Q" and len(line.fields) == 1:
                return found
            ends = line.fields == ["0"]
            if self.version >= 34 and not found["bus"] and (ends or first[:1].isalpha()):
                continue  # the system-wide data
            if not ends:
                found[names[at]].append(line)
            elif (at := at + 1) == len(names):
                return found
        if at <= names.index("switched shunt") or found[names[at]]:
            raise InputError(
                f"{self.path}: ends in the {names[at]} data, with no line 'Q'; is the file cut off?"
            )
        return found


def _split(number: int, text: str) -> Line:
    fields = [field.strip("'\"").strip() for field, _ in _FIELD.findall(text)]
    while fields and not fields[-1]:
        fields.pop()
    return Line(number, fields)
