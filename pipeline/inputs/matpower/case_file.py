"""A network file as MATPOWER's tables, and the words in which messages speak of it."""

from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.inputs.faults import Faults


class CaseFile:
    """The `fields` of `mpc`, and the `notes` on reading them. Rows count from 1.

    Another format fills the same fields, and overrides the words.
    """

    isolated = "type 4"
    no_costs = "has no mpc.gencost"

    def __init__(self, path: Path, fields: dict[str, Any], notes: list[str]) -> None:
        self.path, self.fields, self.notes = path, fields, notes

    def name(self, table: str, row: int) -> str:
        """What the case calls a branch or a DC line."""
        return f"{'l' if table == 'branch' else 'dc'}{row}"

    def place(self, table: str, row: int, column: str = "") -> str:
        """Where a row, or one of its cells, is in the file."""
        return f"mpc.{table}, row {row}" + f", column {column}" * bool(column)

    def worded(self, text: str) -> str:
        """The text, with the file's own names for MATPOWER's columns."""
        return text

    def flag(self, faults: Faults, table: str, cells: pd.Series, cause: str) -> None:
        """Note a fault in each of these cells of one column."""
        for row, value in cells.items():
            place = self.place(table, row, str(cells.name))
            faults.note(f"{place}: {value:.12g} {self.worded(cause)}")
