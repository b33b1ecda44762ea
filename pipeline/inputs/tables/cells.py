"""From cells to the values that a column must hold."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal
from unicodedata import normalize

import numpy as np
import pandas as pd

from pipeline.inputs.faults import Faults
from pipeline.inputs.tables.dates import Dates
from pipeline.inputs.tables.numbers import Numbers
from pipeline.storage import unguarded

BLANKS = ("", "NA", "N/A", "NaN", "nan", "NULL", "null")
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1"), 1.0),
    **dict.fromkeys(("no", "n", "false", "0"), 0.0),
}


@dataclass(frozen=True)
class Column:
    """What a column must hold. An optional one may be absent or have blanks; both read as NaN.

    A `date` reads as YYYY-MM-DD, a `time` as that with HH:MM and any offset, and `yes/no` as 1 or
    0; `any` is left as it is. A value that is not `among` those given is said to be `unknown`.
    Among numbers, each of the lower-case `words` stands for its value. Unless they are all in
    `one_unit`, one number says nothing of another's size.
    """

    kind: Literal["text", "number", "integer", "date", "time", "yes/no", "any"] = "number"
    required: bool = True
    low: float = -np.inf
    high: float = np.inf
    among: Collection[object] | None = None
    unknown: str = "is not known"
    words: Mapping[str, float] = field(default_factory=dict)
    one_unit: bool = True


class Converter:
    """Converts one table, part by part. A cell with a fault is noted, and becomes NaN."""

    def __init__(self, delimiter: str, faults: Faults) -> None:
        self._faults = faults
        self._numbers, self.dates = Numbers(delimiter, faults), Dates(faults)

    def convert(self, cells: pd.DataFrame, wanted: Mapping[str, Column]) -> pd.DataFrame:
        """The wanted columns, in their order. Those that the table lacks are blank."""
        absent = pd.Series(None, cells.index, dtype="str")
        columns = {
            name: self.column(cells.get(name, absent), spec) for name, spec in wanted.items()
        }
        return pd.DataFrame(columns, cells.index)

    def finish(self) -> None:
        """Note what only the whole table shows."""
        self._numbers.finish()

    def column(self, cells: pd.Series, spec: Column) -> pd.Series:
        """The values of some cells of one column."""
        faults, numeric = self._faults, spec.kind in ("number", "integer")
        blank = cells.isna()  # before pandas 3, a blank becomes 'nan' as text
        if cells.dtype == object and (binary := cells.map(type).eq(bytes)).any():
            faults.add(binary.idxmax(), str(cells.name), "holds bytes, not text or numbers")
            cells = cells.mask(binary)
        if spec.kind == "any":
            return cells if cells.dtype.kind in "iufM" else cells.astype("str").mask(blank)
        if not (numeric and cells.dtype.kind in "iuf"):
            cells = cells.astype("str").str.strip().mask(blank)
            blank |= cells.isin(("",) if spec.kind == "text" else BLANKS)
        given = cells
        if blank.any():
            given = cells[~blank]
            if spec.required:
                faults.flag(cells[blank], "is blank", quoted=False)

        if numeric and spec.words and given.dtype.kind not in "iuf":
            said = given.str.casefold().map(spec.words).astype(float)
            rest = given[said.isna()]
            values = said.fillna(
                self.bounded(rest, self._numbers.read(rest, one_unit=spec.one_unit), spec)
            )
        elif numeric:
            values = self.bounded(given, self._numbers.read(given, one_unit=spec.one_unit), spec)
        elif spec.kind in ("date", "time"):
            values = self.dates.read(given, with_time=spec.kind == "time")
        else:
            values = _names(given)
        if spec.kind == "yes/no":
            values = values.str.casefold().map(_ANSWERS).astype(float)
            faults.flag(given[values.isna()], "is not yes or no")
        if spec.among is not None:
            strange = values.notna() & ~values.isin(list(spec.among))
            if spec.kind == "text" and strange.any():
                # One accented letter has two encodings, and macOS prefers the other.
                known = {normalize("NFC", str(name)): name for name in spec.among}
                same = values[strange].str.normalize("NFC").map(known).dropna()
                values.loc[same.index], strange.loc[same.index] = same.astype("str"), False
            faults.flag(given[strange], spec.unknown)
            values = values.mask(strange)
        return values if given is cells else values.reindex(cells.index)

    def bounded(self, given: pd.Series, values: np.ndarray, spec: Column) -> pd.Series:
        """The numbers that were read from the `given` cells, if the column may hold them."""
        finite = np.isfinite(values)
        formula = np.zeros(len(given), dtype=bool)
        if not finite.all():
            formula = given.astype("str").str.startswith("=").to_numpy()
        wrong = {
            "is a formula with no saved value; open and save it in a spreadsheet": formula,
            " or ".join(["is not a finite number", *map(repr, spec.words)]): ~finite & ~formula,
            f"is below {spec.low:g}": finite & (values < spec.low),
            f"is above {spec.high:g}": finite & (values > spec.high),
        }
        if spec.kind == "integer":
            whole = (values == values.round()) & (np.abs(values) < 2**53)
            wrong["is not a whole number"] = finite & ~whole
        for cause, where in wrong.items():
            if where.any():
                self._faults.flag(given[where], cause)
                values = np.where(where, np.nan, values)
        return pd.Series(values, given.index, name=given.name)


def spelled_alike(names: pd.Series) -> pd.Series:
    """The names, with those that differ only in their white space spelled as the first is."""
    first: dict[str, str] = {}
    spelling = {e: first.setdefault(" ".join(e.split()), e) for e in names.dropna().unique()}
    return names.map(spelling).astype(names.dtype)


def _names(given: pd.Series) -> pd.Series:
    """A numeric name, such as bus 101, is saved as 101.0 or 1.01E+02 by some tools."""
    names = unguarded(given.str.replace(r"^(\d+)[.,]00?$", r"\1", regex=True))
    scientific = names[names.str.fullmatch(r"\d[.,]\d+[eE]\+\d\d")]
    numbers = scientific.str.replace(",", ".").astype(float)
    whole = numbers[(numbers == numbers.round()) & (numbers < 2**53)]
    return names.mask(names.index.isin(whole.index), whole.astype("int64").astype("str"))
