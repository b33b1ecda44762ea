"""HiGHS as every model here uses it: silent, on one thread, and fed whole arrays."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from optimization.arrays import Floats, Ints
from optimization.errors import SolveError

Highs = Any
Status = highspy.HighsModelStatus


def new_highs(**options: object) -> Highs:
    """An empty instance. One thread, as every solve in a process must agree on the count."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        accept(highs.setOptionValue(name, value), f"the option {name} = {value}")
    return highs


def add_columns(highs: Highs, cost: Floats, lower: Floats, upper: Floats) -> None:
    """Add columns that are in no row yet."""
    none = np.zeros(0, dtype=np.int32)
    accept(highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0)), "columns")


def add_rows(highs: Highs, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
    """Add rows."""
    starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
    accept(highs.addRows(len(lower), lower, upper, rows.nnz, starts, columns, rows.data), "rows")


def run(highs: Highs) -> None:
    """Solve. HiGHS refuses if other code in this process has used it with more threads."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()


def conflicting(highs: Highs) -> tuple[Ints, Ints]:
    """The rows and the columns whose bounds make the last LP infeasible.

    They are those of the simplex method's own proof. `getIis` takes minutes on a large LP, so it
    serves only where there is no such proof.
    """
    _, found, ray = highs.getDualRay()
    if not (found and np.any(ray)):
        highs.setOptionValue("iis_strategy", int(highspy.IisStrategy.kIisStrategyIrreducible))
        _, subsystem = highs.getIis()
        return np.array(subsystem.row_index_, int), np.array(subsystem.col_index_, int)
    ray = ray / np.abs(ray).max()
    rows = np.flatnonzero(np.abs(ray) > 1e-9)
    _, starts, columns, values = highs.getRowsEntries(len(rows), rows.astype(np.int32))
    weights = np.repeat(ray[rows], np.diff(starts, append=len(values)))
    return rows, np.flatnonzero(np.abs(np.bincount(columns, weights * values)) > 1e-9)


def accept(status: object, what: str) -> None:
    """HiGHS reports a refusal only through its return value."""
    if status == highspy.HighsStatus.kError:
        raise SolveError(f"HiGHS refused {what}")
