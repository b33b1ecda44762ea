"""A model compiled to sparse matrices. No Pyomo object survives this step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from optimization.arrays import Floats, Ints
from optimization.solver.model import Axes, Model


class Matrix:
    """Minimise `cost @ x + square_cost @ x**2` with bounds on `x` and on `rows @ x`.

    The last column is the constant 1, which carries the outputs' constant terms.
    """

    def __init__(self, model: Model) -> None:
        self.limits, self.repair = model.limits, model.repair
        self._labels = model.axes
        self._row_families = model.rows
        self._column_axes = {name: array.axes for name, array in model.variables.items()}
        arrays = list(model.variables.values())
        ends = np.cumsum([array.terms.size for array in arrays])
        self.columns = {
            name: np.arange(end - array.terms.size, end).reshape(array.terms.shape)
            for (name, array), end in zip(model.variables.items(), ends, strict=True)
        }
        self.lower = np.concatenate([*(array.lower.ravel() for array in arrays), [1.0]])
        self.upper = np.concatenate([*(array.upper.ravel() for array in arrays), [1.0]])
        self.given = np.concatenate([*(array.given.ravel() for array in arrays), [True]])
        self.branch_order = np.concatenate([*(a.branch_order.ravel() for a in arrays), [0]])
        self.squares, self.square_cost = model.squares, np.zeros(len(self.lower))
        for variable, weights in model.squares.values():
            self.square_cost[self.columns[variable]] += weights
        with PauseGC():
            self._compile(model)

    def _compile(self, model: Model) -> None:
        pyomo = model.pyomo
        pyomo.one = pyo.Var()
        for name, terms in model.outputs.items():
            # An output is compiled as the row `terms + one == 0`, so that no row is empty.
            flat = terms.ravel()
            rows = {number: (0, term + pyomo.one, 0) for number, term in enumerate(flat)}
            pyomo.add_component(f"output {name}", pyo.Constraint(range(len(flat)), rule=rows))
        form = LinearStandardFormCompiler().write(
            pyomo, format=StandardFormFormat.MIXED_STANDARD_FORM
        )

        ordered: list[Any] = [v for array in model.variables.values() for v in array.terms.flat]
        position = {id(variable): number for number, variable in enumerate([*ordered, pyomo.one])}
        column = np.array([position[id(variable)] for variable in form.columns])
        entries = form.A.tocoo()
        whole = sparse.csr_array(
            (entries.data, (entries.row, column[entries.col])),
            shape=(len(form.rows), len(self.lower)),
        )
        whole.eliminate_zeros()
        rhs = np.asarray(form.rhs, dtype=float)
        names = [*model.rows, *(f"output {name}" for name in model.outputs)]
        number = {name: at for at, name in enumerate(names)}
        family = np.array([number[r.constraint.parent_component().local_name] for r in form.rows])

        real = np.flatnonzero(family < len(model.rows))
        equality = np.array([form.rows[row].bound_type == 0 for row in real], dtype=bool)
        self.rows = whole[real]
        self.row_upper = rhs[real]
        self.row_lower = np.where(equality, rhs[real], -np.inf)
        self._row_origin = [(names[family[row]], form.rows[row].constraint.index()) for row in real]
        self.lazy = np.array([model.rows[name].lazy[at] for name, at in self._row_origin], bool)
        self.deferred_with = self._deferred_sets()

        self.outputs: dict[str, tuple[sparse.csr_array, tuple[int, ...]]] = {}
        for name, terms in model.outputs.items():
            own = np.flatnonzero(family == number[f"output {name}"])
            block = sparse.hstack([whole[own][:, :-1], -rhs[own, None]], format="csr")
            self.outputs[name] = (block, terms.shape)
        self.cost: Floats = np.sum([self.outputs[name][0].sum(axis=0) for name in model.costs], 0)

    def _deferred_sets(self) -> Ints:
        """For each row, the number of the deferred rows that it enters with; -1 for the rest."""
        numbers: dict[object, int] = {}
        sets = np.full(len(self._row_origin), -1)
        for row in np.flatnonzero(self.lazy).tolist():
            name, number = self._row_origin[row]
            if (family := self._row_families[name]).deferred:
                place = name, family.places[number, :-1].tobytes()
                sets[row] = numbers.setdefault(place, len(numbers))
        return sets

    def read(self, values: Floats, name: str) -> Floats:
        """A variable or an output, given the values of all columns."""
        if name in self.columns:
            return values[self.columns[name]]
        terms, shape = self.outputs[name]
        output = (terms @ values).reshape(shape)
        if name in self.squares:
            variable, weights = self.squares[name]
            output += (weights * self.read(values, variable) ** 2).sum(axis=-1)
        return output

    def positions(self, axis: str) -> Ints:
        """Each column's position along an axis; the last, for a column that has no such axis."""
        position = np.full(len(self.lower), len(self._labels[axis]) - 1)
        for name, columns in self.columns.items():
            if axis in (axes := self._column_axes[name]):
                position[columns] = np.indices(columns.shape)[axes.index(axis)]
        return position

    def describe(self, name: str, axes: Axes, place: Sequence[int]) -> str:
        """A member of a family in words, such as `ramp up (period 3, unit steam)`."""
        where = (f"{axis} {self._labels[axis][at]}" for axis, at in zip(axes, place, strict=True))
        return f"{name.replace('_', ' ')} ({', '.join(where)})"

    def describe_row(self, row: int) -> str:
        """A row in words."""
        name, number = self._row_origin[row]
        family = self._row_families[name]
        return self.describe(name, family.axes, family.places[number].tolist())

    def describe_column(self, column: int) -> str:
        """A column in words."""
        name, columns = next(item for item in self.columns.items() if column in item[1])
        return self.describe(name, self._column_axes[name], np.argwhere(columns == column)[0])
