"""The AC network in terms of W = V V*, in which every flow is linear."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import sparse

from optimization.ac.case import AcCase
from optimization.ac.cliques import chordal_cliques
from optimization.arrays import Ints


class Lifted:
    """Matrices that act on `w`: the entries of W that lie in a clique.

    It holds the diagonal, then the real parts above it, then the imaginary parts. `flow` gives
    the complex power into the lines' from ends and to ends, and `across` each line's own entry.
    No entry is larger than its `most`.
    """

    def __init__(self, case: AcCase) -> None:
        self._buses = buses = len(case.buses)
        edges = zip(case.from_bus.tolist(), case.to_bus.tolist(), strict=True)
        self._cliques = chordal_cliques(buses, edges)
        pairs = sorted({pair for each in self._cliques for pair in combinations(each, 2)})
        low, high = np.array(pairs, int).reshape(-1, 2).T
        self._pairs = low * buses + high
        voltage = case.max_voltage_pu
        self.most = np.r_[voltage**2, np.tile(voltage[low] * voltage[high], 2)]

        self.across = self.entries(case.from_bus, case.to_bus)
        ends, (own, other) = (case.from_bus, case.to_bus), case.end_admittance_pu
        self.flow = [
            sparse.diags_array(own[end].conj()) @ self.entries(ends[end], ends[end])
            + sparse.diags_array(other[end].conj()) @ self.entries(ends[end], ends[1 - end])
            for end in (0, 1)
        ]

    def entries(self, rows: Ints, columns: Ints) -> sparse.csr_array:
        """The complex matrix that gives these entries of W."""
        key = np.minimum(rows, columns) * self._buses + np.maximum(rows, columns)
        real = np.where(rows == columns, rows, self._buses + np.searchsorted(self._pairs, key))
        off = np.flatnonzero(rows != columns)
        values = np.r_[np.ones(len(rows)), 1j * np.sign(columns - rows)[off]]
        places = np.r_[np.arange(len(rows)), off], np.r_[real, real[off] + len(self._pairs)]
        return sparse.csr_array((values, places), (len(rows), len(self.most)))

    def pair_cones(self) -> list[sparse.csr_array]:
        """For the cliques of two buses: four matrices, the first of which bounds the rest."""
        one, other = np.array([c for c in self._cliques if len(c) == 2], int).reshape(-1, 2).T
        first, second = self.entries(one, one).real, self.entries(other, other).real
        both = 2 * self.entries(one, other)
        return [first + second, first - second, both.real, both.imag]

    def clique_cones(self) -> Iterator[tuple[int, sparse.csr_array]]:
        """For each larger clique: the order of its real form, [[Re, -Im], [Im, Re]], and that."""
        for clique in self._cliques:
            if (size := len(clique)) > 2:
                row, column = np.indices((2 * size, 2 * size)).reshape(2, -1)
                bus = np.tile(clique, 2)
                turn = np.array([1, -1j, 1j])[row // size - column // size]
                yield (
                    2 * size,
                    (sparse.diags_array(turn) @ self.entries(bus[row], bus[column])).real,
                )
