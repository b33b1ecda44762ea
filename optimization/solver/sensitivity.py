"""How an LP's optimum moves with its inputs, as long as its basis stays."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats
from optimization.solver.matrix import Matrix
from optimization.solver.relaxation import Relaxation


@dataclass(frozen=True)
class Response:
    """The change in every column. Index it by the name of a variable or of a linear output."""

    _matrix: Matrix
    _values: Floats

    def __getitem__(self, name: str) -> Floats:
        return self._matrix.read(self._values, name)

    def cost(self, name: str) -> Floats:
        """What each member of a variable adds to the objective; zero if there is no such name."""
        columns = self._matrix.columns.get(name, np.zeros(0, dtype=int))
        return self._matrix.cost[columns] * self._values[columns]


class Sensitivity:
    """Of a relaxation's last optimum, until it is solved again. Its duals have the same basis."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, reduction = relaxation, relaxation.reduction
        highs, free = relaxation.highs, len(reduction.free)
        self._basic = highs.getBasicVariables()[1] if highs.getNumRow() else np.zeros(0, dtype=int)
        self._is_free = (self._basic >= 0) & (self._basic < free)
        reduced_cost = np.array(highs.getSolution().col_dual)[:free]
        rows, columns, factors = reduction.active_bounds(relaxation.numbers, reduced_cost)
        at_bound = reduced_cost[columns] != 0
        self._bounds = rows[at_bound], reduction.free[columns[at_bound]], factors[at_bound]

    def __call__(self, inputs: dict[str, Floats]) -> Response:
        """The response to this change in some inputs."""
        relaxation, reduction = self._relaxation, self._relaxation.reduction
        matrix, (rows, columns, factors) = reduction.matrix, self._bounds
        change = np.zeros(len(matrix.cost))
        for name, values in inputs.items():
            change[matrix.columns[name]] = values
        shift = matrix.rows @ change
        if shift[rows].any():  # an input that sets a column's bound carries the column along
            change[columns] = -shift[rows] / factors
            shift = matrix.rows @ change
        if len(self._basic):
            moved = relaxation.highs.getBasisSolve(-relaxation.held_shift(change, shift))[1]
            change[reduction.free[self._basic[self._is_free]]] = moved[self._is_free]
        return Response(matrix, change)
