"""Quadratic costs on a live LP, to the accuracy of its own tolerances.

Each square is replaced by chords that are very short at the current point and grow away from it,
and the LP is solved and recentred until the point stays. HiGHS's own QP solver cycles without
end on some large optimal power flows, such as PGLib's case3022_goc.
"""

import numpy as np
from scipy import sparse

from optimization.arrays import Floats
from optimization.errors import SolveError
from optimization.solver.highs import Highs, add_columns, add_rows

# Distances from the centre count times the weight: as half the change in marginal cost.
_SHORTEST, _GROWTH = 2e-7, 4.0
_AT_REST = 1e-6
# A heavier weight would make the shortest chords shorter than the LP's tolerance.
_HEAVIEST = 0.2
_MOST_ROUNDS = 1000


class Squares:
    """The chords' columns, and a row for each square that ties them to its variable.

    The chords reach across `spans`, the columns' ranges, from any point.
    """

    def __init__(self, highs: Highs, weights: Floats, spans: Floats) -> None:
        self._highs, self._squared = highs, np.flatnonzero(weights)
        self._weights = weights[self._squared]
        self._scales = self._weights.clip(max=_HEAVIEST)
        count, first = len(self._squared), highs.getNumCol()
        longest = max((self._scales * spans[self._squared]).max(), _SHORTEST)
        powers = np.arange(np.log(longest / _SHORTEST) // np.log(_GROWTH) + 3)
        ends = np.concatenate([[0], _SHORTEST * _GROWTH**powers])
        self._ways = np.repeat([1.0, -1.0], len(ends) - 1)
        self._rises = np.outer(self._weights / self._scales, np.tile(ends[:-1] + ends[1:], 2))
        steps = np.append(np.diff(ends)[:-1], np.inf)
        widths = (np.tile(steps, 2) / self._scales[:, None]).ravel()
        self._columns = first + np.arange(len(widths), dtype=np.int32)
        self._rows = highs.getNumRow() + np.arange(count, dtype=np.int32)
        add_columns(highs, np.zeros(len(widths)), np.zeros(len(widths)), widths)
        own = sparse.eye_array(first, format="csr")[self._squared]
        chords = sparse.kron(sparse.eye_array(count), -self._ways[None])
        add_rows(highs, sparse.hstack([own, chords], format="csr"), *np.zeros((2, count)))
        self._rounds = 0
        self._centre_on(np.zeros(count))

    def recentred(self, values: Floats) -> bool:
        """Move the chords to these values of the free columns, unless they are there already."""
        point = values[self._squared]
        if (self._scales * np.abs(point - self._centre) <= _AT_REST).all():
            self._rounds = 0
            return False
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise SolveError("the dispatch with quadratic costs did not come to rest")
        self._centre_on(point)
        return True

    def correction(self, values: Floats) -> float:
        """What turns the LP's objective into the true one, for the values of all its columns."""
        exact = self._weights @ values[self._squared] ** 2
        return float(exact - self._costs @ values[self._columns])

    def _centre_on(self, point: Floats) -> None:
        self._centre = point
        slope = (2 * self._weights * point)[:, None]
        self._costs = (self._ways * slope + self._rises).ravel()
        self._highs.changeColsCost(len(self._columns), self._columns, self._costs)
        self._highs.changeRowsBounds(len(self._rows), self._rows, point, point)
