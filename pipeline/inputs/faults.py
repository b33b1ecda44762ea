"""Collecting what is wrong with an input, so that the user hears all of it at once."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from optimization.errors import InputError

Source: TypeAlias = Path | pd.DataFrame
"""A table: a file, or one that a Python caller holds."""

_SHOWN = 100
_QUOTED_CHARACTERS = 60


def as_source(table: pd.DataFrame | str | Path) -> Source:
    """A table as a caller gives it."""
    return table if isinstance(table, pd.DataFrame) else Path(table)


def label(source: Source) -> str:
    """What messages call a table."""
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`"; did you mean 'x'?"`, or nothing when no choice is close."""
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few of a list, and a count of the rest, for a message."""
    texts = list(map(str, items))
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)


class Faults:
    """The faults found in one file, raised together in the order of their rows."""

    def __init__(self, source: Source) -> None:
        self.name = label(source)
        self._found: list[tuple[int, str]] = []
        self._unseen = 0

    def __len__(self) -> int:
        return len(self._found) + self._unseen

    def has(self, row: int) -> bool:
        """Whether a fault is noted in this row, or so many that it may be among those not kept."""
        return bool(self._unseen) or any(row == number for number, _ in self._found)

    def note(self, text: str, row: int | None = None) -> None:
        """Note a fault in the caller's own words. One without a row comes last."""
        self._found.append((2**62 + len(self) if row is None else row, text))
        if len(self._found) > 2 * _SHOWN:
            self._trim()

    def add(self, row: int, column: str, cause: str) -> None:
        """Note a fault. `row` is the index of the table that `read_table` gave."""
        self.note(f"row {row}, column '{column}': {cause}", row)

    def flag(self, cells: pd.Series, cause: str, *, quoted: bool = True) -> None:
        """Note a fault in each of these cells of one column."""
        self._unseen += max(len(cells) - _SHOWN, 0)
        for row, value in cells.iloc[:_SHOWN].items():
            shown = f"{value:.12g}" if isinstance(value, float) else str(value)
            quote = f"'{shown[:_QUOTED_CHARACTERS]}' " if quoted else ""
            self.add(row, str(cells.name), quote + cause)

    @contextmanager
    def at(self, place: str, row: int | None = None) -> Iterator[None]:
        """Note an `InputError` raised inside as a fault of this place, and go on."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.note(f"{place}: {line}" if place else line, row)

    def raise_any(self) -> None:
        """Raise `InputError` if anything was noted."""
        if self._found:
            self._trim()
            lines = [f"{self.name}: {text}" for _, text in self._found]
            raise InputError("\n".join(lines + [f"and {self._unseen:,} more"] * bool(self._unseen)))

    def _trim(self) -> None:
        self._found.sort()
        self._unseen += len(self._found[_SHOWN:])
        del self._found[_SHOWN:]
