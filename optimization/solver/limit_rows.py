"""Rows that are built from factors, such as line limits, once they are violated."""

import numpy as np
from scipy import sparse

from optimization.arrays import Floats, Ints
from optimization.solver.model import FactorLimits
from optimization.solver.reduction import TOLERANCE, Reduction

# Of many violated factor limits the worst go in first, since they take care of most of the rest.
_ENTRIES_A_ROUND, _LEAST_ROWS_A_ROUND = 200_000, 50


class LimitRows:
    """Those rows of one `FactorLimits` that the solver holds."""

    def __init__(self, limits: FactorLimits, reduction: Reduction) -> None:
        self.limits = limits
        self.terms, shape = reduction.matrix.outputs[limits.output]
        self.free_terms = self.terms[:, reduction.free]
        self.width = shape[-1]
        self.shape = (*shape[:-1], *limits.upper.shape)
        self.lower, self.upper = limits.lower.ravel(), limits.upper.ravel()
        self.forget()

    def forget(self) -> None:
        self.held = np.zeros(0, dtype=np.int64)  # positions in the flattened `shape`
        self.highs_rows = np.zeros(0, dtype=np.int32)
        self.is_held = np.zeros(np.prod(self.shape), dtype=bool)

    def load(self, inputs: Floats) -> None:
        self.fixed = self.terms @ inputs

    def levels(self, vectors: Floats) -> Floats:
        return self.limits.factors(vectors.reshape(-1, self.width))

    def bounds(self, members: Ints) -> tuple[Floats, Floats]:
        shift = self.levels(self.fixed).ravel()[members]
        factor = members % len(self.upper)
        return self.lower[factor] - shift, self.upper[factor] - shift

    def violated(self, values: Floats, loading: float) -> Ints:
        levels = self.levels(self.fixed + self.free_terms @ values)
        excess = np.maximum(levels - loading * self.upper, loading * self.lower - levels).ravel()
        members = np.flatnonzero((excess > TOLERANCE) & ~self.is_held)
        most = max(_ENTRIES_A_ROUND // self.width, _LEAST_ROWS_A_ROUND)
        if len(members) > most:
            members = np.sort(members[np.argsort(-excess[members], kind="stable")[:most]])
        return members

    def weights(self, members: Ints) -> sparse.csr_array:
        """These rows as weights on the output's entries."""
        vector, factor = np.divmod(members, len(self.upper))
        return in_blocks(self.limits.factors.rows(factor), vector, self.terms.shape[0])


def in_blocks(rows: Floats, block: Ints, columns: int) -> sparse.csr_array:
    """Dense rows, each in its own block of a matrix with this many columns."""
    count, width = rows.shape
    places = (block[:, None] * width + np.arange(width)).ravel()
    return sparse.csr_array((rows.ravel(), places, np.arange(count + 1) * width), (count, columns))
