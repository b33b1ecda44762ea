"""The one reader of users' tables: CSV, Parquet, xlsx or a DataFrame. It lists all faults."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Literal

import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.faults import Faults, Source, label, some, suggestion
from pipeline.inputs.tables.cells import Column, Converter, spelled_alike
from pipeline.inputs.tables.columnar import frame_sheet, parquet_sheet
from pipeline.inputs.tables.delimited import delimited_sheet
from pipeline.inputs.tables.sheet import MOST_CELLS, Header, Sheet, check_cells, plain
from pipeline.inputs.tables.totals import flag_totals
from pipeline.inputs.tables.workbook import workbook_sheet
from pipeline.inputs.text import first_bytes
from pipeline.notes import print_notes

__all__ = [
    "Column",
    "Table",
    "is_remark",
    "plain",
    "read_table",
    "spelled_alike",
    "unknown_columns",
]

_REMARKS = ("note", "remark", "comment")
_SHOWN = 5

Others = Column | Literal["refuse", "note", "ignore"]
Check = Callable[[pd.DataFrame, Faults], None]


def is_remark(header: str) -> bool:
    """Whether a column holds notes, remarks or comments, which every reader passes over."""
    return plain(header).removesuffix("s") in _REMARKS


def unknown_columns(names: Sequence[str], known: Collection[str]) -> str:
    """A note on columns that play no part, with the `known` names that they resemble."""
    absent = {name.casefold(): name for name in known}
    shown = []
    for name in names[:_SHOWN]:
        close = get_close_matches(name.casefold(), absent, n=1)
        shown.append(f"'{name}'" + (f" (did you mean '{absent[close[0]]}'?)" if close else ""))
    return f"these columns are not known, and not used: {some([*shown, *names[_SHOWN:]], _SHOWN)}"


def read_table(
    source: Source,
    columns: Mapping[str, Column],
    *,
    key: Sequence[str] = (),
    others: Others = "refuse",
    may_be_empty: bool = False,
    check: Check | None = None,
) -> pd.DataFrame:
    """Read and check a table. The index is the row's number in the file, for messages.

    Headers match whatever their letter case and spacing. No two rows may share the `key`
    columns. Columns that are not in `columns` are refused, named in a note, ignored, or read as
    `others` says; one of notes, remarks or comments is never refused. A row of totals is a fault.
    `check` adds the caller's own faults to the list; it sees a cell that has one as NaN.
    """
    return Table(source, columns).read(
        columns, key=key, others=others, may_be_empty=may_be_empty, check=check
    )


class Table:
    """An open table, whose `header` can decide how it is read. It can be read once.

    The header is the row that has most of the `expected` names, and spells those as they are
    given. A table that is `streamed` may have any number of rows. A caller may add to `faults`.
    With `index`, that is the name of a first column, or an index of times, that has none.
    A reader whose cells decide how they are read takes them from `cells`, and gives them to the
    `converter` itself.
    """

    def __init__(
        self, source: Source, expected: Iterable[str], *, streamed: bool = False, index: str = ""
    ) -> None:
        self._name, self.faults = label(source), Faults(source)
        self._source, self._expected = source, (exact := set(expected))
        alike = Counter(map(plain, exact))
        known = {plain(name): name for name in exact if alike[plain(name)] == 1}
        self._most_cells = float("inf") if streamed else MOST_CELLS
        self._sheet = _open(source, set(alike), self._most_cells, index)
        found = next(self._sheet)
        assert isinstance(found, Header)
        self.converter = Converter(found.delimiter, self.faults)
        self._names = [n if n in exact else known.get(plain(n), n) for n in found.names]
        self._names[:1] = [name or index for name in self._names[:1]]
        self.header = [name for name in self._names if name]

    def read(
        self,
        columns: Mapping[str, Column],
        *,
        key: Sequence[str] = (),
        others: Others = "refuse",
        may_be_empty: bool = False,
        check: Check | None = None,
    ) -> pd.DataFrame:
        """The whole table; see `read_table`."""
        wanted, faults = self._wanted(columns, others), self.faults
        cells = self._joined(wanted, may_be_empty)
        table = self.converter.convert(cells, wanted)
        self.converter.finish()
        if key := [name for name in key if name in self.header]:
            keys = table[key].dropna()
            for row in keys.index[keys.duplicated()]:
                values = ", ".join(str(cells.at[row, name]) for name in key)
                faults.add(row, key[-1], f"repeats an earlier row ({values})")
        flag_totals(table, wanted, faults)
        if "time" in cells and cells["time"].dtype.kind == "O" and wanted["time"].kind == "time":
            late = cells["time"].astype("str").str.contains(r"[\sT]24:00")
            note = "has 24:00, as the ends of periods do, but each time is read as a start"
            print_notes([f"{self._name}: column 'time' {note}"] * bool(late.any()))
        if check:
            check(table, faults)
        faults.raise_any()
        return _with_integers(table, wanted)

    def cells(self, names: Collection[str], *, first_part: bool = False) -> pd.DataFrame:
        """These columns as they stand, by row number; with `first_part`, only their first rows."""
        self._wanted({}, "ignore")
        return self._joined(names, first_part, 1 if first_part else None)

    def _joined(
        self, names: Collection[str], may_be_empty: bool, most_parts: int | None = None
    ) -> pd.DataFrame:
        parts = list(islice(self._cells(names), most_parts))
        if not parts and not may_be_empty:
            raise InputError(f"{self._name}: the table has no rows")
        return pd.concat(parts) if parts else pd.DataFrame(columns=list(names), dtype="str")

    def parts(
        self,
        columns: Mapping[str, Column],
        *,
        others: Others = "refuse",
        check: Check = lambda *_: None,
        at_end: Callable[[Faults], None] = lambda _: None,
    ) -> Iterator[pd.DataFrame]:
        """The table in parts of bounded size. After a fault, the rest is only checked.

        `check` sees each part, and `at_end` adds the faults that only the whole table shows.
        """
        wanted, rows = self._wanted(columns, others), 0
        for cells in self._cells(wanted):
            if not rows:
                self._settle_dates(cells, wanted)
            part, rows = self.converter.convert(cells, wanted), rows + len(cells)
            check(part, self.faults)
            if not self.faults:
                yield _with_integers(part, wanted)
        self.converter.finish()
        at_end(self.faults)
        self.faults.raise_any()
        if not rows:
            raise InputError(f"{self._name}: the table has no rows")

    def _settle_dates(self, first: pd.DataFrame, wanted: Mapping[str, Column]) -> None:
        """Read ahead where the first part does not show in which order its dates are written."""
        learn = self.converter.dates.learn
        for name in first:
            if wanted[name].kind in ("date", "time") and learn(first[name]):
                ahead = Table(self._source, self._expected, streamed=True)
                all(learn(cells[name]) for cells in ahead._cells([name]))

    def _wanted(self, columns: Mapping[str, Column], others: Others) -> dict[str, Column]:
        found = Counter(self.header)
        extra = [name for name in found if name not in columns]
        missing = [name for name, spec in columns.items() if spec.required and name not in found]
        problems = [f"column '{name}' appears twice" for name, count in found.items() if count > 1]
        problems += [f"column '{name}' is missing{suggestion(name, extra)}" for name in missing]
        unknown = [name for name in extra if not is_remark(name)]
        if others == "refuse":
            problems += [
                f"column '{name}' is not known{suggestion(name, columns)}" for name in unknown
            ]
        for problem in problems:
            self.faults.note(f"header: {problem}")
        self.faults.raise_any()
        if others == "note" and unknown:
            absent = [name for name in columns if name not in found]
            print_notes([f"{self._name}: {unknown_columns(unknown, absent)}"])
        return {**columns, **(dict.fromkeys(extra, others) if isinstance(others, Column) else {})}

    def _cells(self, wanted: Collection[str]) -> Iterator[pd.DataFrame]:
        places = {name: place for place, name in enumerate(self._names) if name in wanted}
        named, count = {place for place, name in enumerate(self._names) if name}, 0
        for part in self._sheet:
            assert isinstance(part, pd.DataFrame)
            count += part.size
            check_cells(self._name, count, self._most_cells)
            for place in sorted(set(part.columns) - named):
                stray = part[place].rename(f"number {place + 1}").dropna()
                # pandas and R head their column of row numbers with nothing.
                if place or not stray.astype("str").str.fullmatch(r"\d*").all():
                    cause = "stands under no header; is a comma unquoted?"
                    self.faults.flag(stray[stray != ""], cause)
            if len(part):
                yield part[list(places.values())].set_axis(list(places), axis=1)


def _open(source: Source, names: set[str], most_cells: float, index: str) -> Sheet:
    if not isinstance(source, Path):
        return frame_sheet(source, index)
    start, ending = first_bytes(source), source.suffix.lower()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: an old or a password-protected workbook; save it as .xlsx")
    if start.startswith(b"PK\x03\x04"):
        return workbook_sheet(source, names)
    if ending == ".parquet" or start.startswith(b"PAR1\x15"):
        return parquet_sheet(source, most_cells, index)
    return delimited_sheet(source, names, streamed=most_cells > MOST_CELLS)


def _with_integers(table: pd.DataFrame, wanted: Mapping[str, Column]) -> pd.DataFrame:
    whole = [name for name, spec in wanted.items() if spec.kind == "integer" and spec.required]
    return table.astype(dict.fromkeys(whole, "int64")) if whole else table
