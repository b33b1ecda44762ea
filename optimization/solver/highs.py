"""HiGHS as every model here uses it: silent, on one thread, and fed whole arrays."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from optimization.arrays import Floats
from optimization.errors import SolveError

Highs = Any
Status = highspy.HighsModelStatus


def new_highs(**options: object) -> Highs:
    """An empty instance. One thread, because the count cannot change after a first solve."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        accept(highs.setOptionValue(name, value), f"the option {name} = {value}")
    return highs


def add_columns(highs: Highs, cost: Floats, lower: Floats, upper: Floats) -> None:
    """Add columns that are in no row yet."""
    none = np.zeros(0, dtype=np.int32)
    accept(highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0)), "columns")


def add_squares(highs: Highs, weights: Floats) -> None:
    """Add each column's square to the objective."""
    if weights.any():
        columns = np.flatnonzero(weights).astype(np.int32)
        starts = np.searchsorted(columns, np.arange(len(weights))).astype(np.int32)
        triangular = int(highspy.HessianFormat.kTriangular)
        entries = len(columns), triangular, starts, columns, 2 * weights[columns]
        accept(highs.passHessian(len(weights), *entries), "quadratic costs")
        accept(highs.setOptionValue("qp_regularization_value", 1e-12), "an option")


def add_rows(highs: Highs, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
    """Add rows."""
    starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
    accept(highs.addRows(len(lower), lower, upper, rows.nnz, starts, columns, rows.data), "rows")


def accept(status: object, what: str) -> None:
    """HiGHS reports a refusal only through its return value."""
    if status == highspy.HighsStatus.kError:
        raise SolveError(f"HiGHS refused {what}")
