"""The rows of totals that spreadsheets have below a list of named things."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from pipeline.inputs.faults import Faults
from pipeline.inputs.tables.cells import Column

_TOTAL = r"(?i)(grand |sub-? ?)?(totals?|sum):?"
_MOST_CHECKED = 100


def flag_totals(table: pd.DataFrame, columns: Mapping[str, Column], faults: Faults) -> None:
    """Note each row that is one of totals both by its name and by its numbers.

    The name is in the first column that must hold text. A firm may well be called Total.
    """
    key = next((n for n, spec in columns.items() if spec.kind == "text" and spec.required), None)
    if key is None:
        return
    named = table[key].fillna("").astype("str").str.fullmatch(_TOTAL).to_numpy(bool)
    if not named.any():
        return
    numbers = table[[n for n, spec in columns.items() if spec.kind == "number"]].to_numpy(float)
    numbers, start = np.nan_to_num(numbers), 0
    for at in np.flatnonzero(named)[:_MOST_CHECKED]:
        if _adds_up(numbers[at], numbers[~named]) or _adds_up(numbers[at], numbers[start:at]):
            cause = "is the sum of the other rows; delete its row, or rename it if it is no total"
            faults.flag(table[key].iloc[[at]], cause)
        start = at + 1


def _adds_up(row: Floats, others: Floats) -> bool:
    """One column shows it if it sums several numbers; to repeat a single one proves little."""
    given = row != 0
    equal = given & np.isclose(row, others.sum(axis=0), rtol=0.01, atol=0)
    several = np.count_nonzero(others, axis=0) > 1
    return bool((equal & several).any() or (given.any() and equal[given].all()))
