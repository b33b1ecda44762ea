"""Numbers as spreadsheets write them: with a decimal point or comma, and digits in groups."""

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.inputs.faults import Faults
from pipeline.notes import print_notes

_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_LEAD = r"[-+]?[1-9]\d{0,2}"
_NAMES = {".": "point", ",": "comma"}
_KEPT_PARTS = 5


class Numbers:
    """Reads the numbers of one table, which must agree on their decimal mark.

    A lone mark is read as the decimal one. In `1,234` it may group thousands instead, so the rest
    of the table has to bear that reading out. Semicolons do so too, with a note, unless the
    column's whole numbers are of the size that thousands would give.
    """

    def __init__(self, delimiter: str, faults: Faults) -> None:
        self._usual = "," if delimiter == ";" else "."
        self._faults = faults
        self._marked: dict[str, list[pd.Series]] = {mark: [] for mark in _NAMES}
        self._certain: set[str] = set()
        self._like_thousands: list[pd.Series] = []

    def read(self, cells: pd.Series, *, one_unit: bool = True) -> np.ndarray:
        """The cells' values; NaN where one is no number. Only in `one_unit` do sizes compare."""
        if cells.dtype.kind in "iuf":
            return cells.to_numpy(dtype=float)
        try:
            values = _cast(cells)
            self._witness(cells, cells, ".")
        except pa.ArrowInvalid:
            text = self._ungrouped(cells)
            number = text.str.replace(",", ".").where(lambda t: t.str.fullmatch(_NUMBER))
            for mark in _NAMES:
                self._witness(cells, text[number.notna()], mark)
            values = _cast(number)
            if one_unit and self._usual == "," and not self._certain:
                self._compare_sizes(cells, values)
        return values

    def finish(self) -> None:
        """Note the cells whose mark disagrees with the table's, or that nothing settles."""
        decimal = self._usual if len(self._certain) != 1 else next(iter(self._certain))
        (other,) = set(_NAMES) - {decimal}
        cause = f"has a {_NAMES[other]} among decimal {_NAMES[decimal]}s"
        cause += "; remove it if it groups thousands"
        if not self._certain and not self._marked[decimal]:
            cause = "may have decimals or thousands; write it without a thousands separator, or "
            cause += f"with a decimal {_NAMES[decimal]}"
        for cells in self._marked[other]:
            self._faults.flag(cells, cause)
        if decimal == "," and not self._certain and self._marked[","]:
            cause = "may have decimals or, like the numbers beside it, be in the thousands; write "
            for cells in self._like_thousands:
                self._faults.flag(cells, cause + "it without a separator, or with a fourth decimal")
            if not self._faults:
                example = self._marked[","][0].iloc[0]
                note = f"its commas are read as decimal marks, so '{example}' is "
                note += f"{example.replace(',', '.')}; remove them if they group thousands"
                print_notes([f"{self._faults.name}: {note}"])

    def _compare_sizes(self, cells: pd.Series, values: np.ndarray) -> None:
        """Remember the cells with a comma, if a thousand times as much is nearer to the others."""
        marked, sizes = cells.str.contains(",", regex=False).to_numpy(bool), np.abs(values)
        own, others = sizes[marked & (sizes > 0)], sizes[~marked & (sizes > 0)]
        if len(own) and len(others) and np.median(others) > np.sqrt(1000) * np.median(own):
            self._like_thousands.append(cells[marked])

    def _ungrouped(self, cells: pd.Series) -> pd.Series:
        text = cells.str.replace("\N{MINUS SIGN}", "-")
        for group in (" \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}'\u2019", ",", "."):
            decimals = rf"[{'.,'.replace(group, '')}]\d*"
            single = rf"[{group}]\d{{3}}{decimals}|" if group in _NAMES else ""
            many = rf"([{group}]\d{{3}}){{{1 + (group in _NAMES)},}}({decimals})?"
            grouped = text.str.fullmatch(rf"{_LEAD}({single}{many})")
            if grouped.any():
                text = text.mask(grouped, text.str.replace(f"[{group}]", "", regex=True))
        return text

    def _witness(self, cells: pd.Series, text: pd.Series, mark: str) -> None:
        """Remember where this mark is used, and whether any use shows that it is the decimal."""
        if mark in self._certain and len(self._marked[mark]) >= _KEPT_PARTS:
            return
        marked = text[text.str.contains(mark, regex=False)]
        if len(marked):
            if not marked.str.fullmatch(rf"{_LEAD}[{mark}]\d{{3}}").all():
                self._certain.add(mark)
            if len(self._marked[mark]) < _KEPT_PARTS:
                self._marked[mark].append(cells.loc[marked.index])


def _cast(text: pd.Series) -> np.ndarray:
    return pa.array(text, pa.large_string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
