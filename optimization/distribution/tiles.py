"""A sparse matrix as a stack of dense tiles, which BLAS multiplies many times faster."""

import numpy as np
from scipy import sparse

from optimization.arrays import Complexes, Ints


class Tiles:
    """Each group of rows is a tile over the columns that it uses. Any grouping is exact."""

    def __init__(self, matrix: sparse.csr_array, group: Ints, precision: type) -> None:
        rows = [np.flatnonzero(group == each) for each in np.unique(group)]
        parts = [matrix[each] for each in rows]
        used = [np.unique(part.indices) for part in parts]
        height, width = max(map(len, rows), default=0), max(map(len, used), default=0)
        self._tiles: Complexes = np.zeros((len(rows), width, height), dtype=precision)
        self._columns = np.zeros((len(rows), width), dtype=np.intp)
        self._place = np.empty(len(group), dtype=np.intp)
        for tile, (own, part, columns) in enumerate(zip(rows, parts, used, strict=True)):
            self._tiles[tile, : len(columns), : len(own)] = part[:, columns].toarray().T
            self._columns[tile, : len(columns)] = columns
            self._place[own] = tile * height + np.arange(len(own))

    def __call__(self, vectors: Complexes) -> Complexes:
        """The matrix times each row of `vectors`."""
        count, _, height = self._tiles.shape
        products = np.empty((len(vectors), count, height), dtype=self._tiles.dtype)
        gathered = vectors.take(self._columns, axis=1, mode="clip")
        np.matmul(gathered.swapaxes(0, 1), self._tiles, out=products.swapaxes(0, 1))
        return products.reshape(len(vectors), count * height).take(self._place, axis=1, mode="clip")
