"""Work on the limits' slopes, a tall matrix in single precision, that never copies all of it."""

from collections.abc import Iterator

import numpy as np

from optimization.arrays import Floats, Ints

_BLOCK_ENTRIES = 200_000


def blocks(count: int, width: int) -> Iterator[slice]:
    """`count` rows, as many at a time as fit the processor's cache."""
    size = max(_BLOCK_ENTRIES // max(width, 1), 1)
    return (slice(first, first + size) for first in range(0, count, size))


def times(rows: Floats, vector: Floats) -> Floats:
    """`rows @ vector`, in the rows' precision."""
    return (rows @ vector.astype(rows.dtype)).astype(float)


def rises_times(rows: Floats, vector: Floats) -> Floats:
    """The same, with the negative entries of the rows left out."""
    product, vector = np.empty(len(rows)), vector.astype(rows.dtype)
    for block in blocks(*rows.shape):
        product[block] = np.maximum(rows[block], 0) @ vector
    return product


def steepest(rows: Floats, scale: Floats, among: Ints | None = None) -> tuple[Ints, Floats]:
    """For each column, the row that is largest there once scaled, and that value.

    With `among`, only those rows count, and `scale` has one entry for each of them.
    """
    among = np.arange(len(rows)) if among is None else among
    columns = np.arange(rows.shape[1])
    row, value = np.zeros(len(columns), dtype=np.int64), np.full(len(columns), -np.inf)
    for block in blocks(len(among), len(columns)):
        scaled = rows[among[block]] * scale[block, None].astype(rows.dtype)
        best = scaled.argmax(axis=0)
        better = scaled[best, columns] > value
        row[better], value[better] = among[block][best[better]], scaled[best, columns][better]
    return row, value
