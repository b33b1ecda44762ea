"""A Pyomo model stated with arrays, so that a constraint reads like its equation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike, NDArray

from optimization.arrays import Bools, Floats, Ints

Terms = NDArray[Any]
"""An array of Pyomo variables, linear expressions or numbers."""

Axes = tuple[str, ...]


@dataclass(frozen=True)
class Variables:
    """One array of variables. Those that are `given` are inputs, set anew before each solve."""

    axes: Axes
    terms: Terms
    lower: Floats
    upper: Floats
    given: Bools
    branch_order: Ints


@dataclass(frozen=True)
class Rows:
    """One array of constraints. `places` holds each row's position along `axes`."""

    axes: Axes
    places: Ints
    lazy: bool


class LinearMap(Protocol):
    """A matrix that may be too large to hold."""

    def __call__(self, vectors: Floats, /) -> Floats:
        """The product with each row of `vectors`."""

    def rows(self, numbers: Ints, /) -> Floats:
        """Some of its rows."""


@dataclass(frozen=True)
class FactorLimits:
    """`lower <= factors(x) <= upper` for each vector `x` along the last axis of an output.

    These rows are dense and seldom bind, so each is built only once it is violated. With a
    `penalty` a row may be exceeded at that price.
    """

    output: str
    axes: Axes
    factors: LinearMap
    lower: Floats
    upper: Floats
    penalty: float | None = None


@dataclass
class Model:
    """Named arrays of variables, constraints and outputs over labelled axes."""

    axes: dict[str, Sequence[object]]
    pyomo: Any = field(default_factory=pyo.ConcreteModel)
    variables: dict[str, Variables] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)
    outputs: dict[str, Terms] = field(default_factory=dict)
    limits: dict[str, FactorLimits] = field(default_factory=dict)
    costs: list[str] = field(default_factory=list)
    squares: dict[str, tuple[str, Floats]] = field(default_factory=dict)

    def shape(self, axes: Axes) -> tuple[int, ...]:
        """The shape of an array over these axes."""
        return tuple(len(self.axes[axis]) for axis in axes)

    def variable(
        self,
        name: str,
        axes: Axes,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        given: ArrayLike = False,
        branch_order: ArrayLike = 0,
    ) -> Terms:
        """Add variables. One whose bounds meet is a constant, and costs nothing to carry.

        A positive `branch_order` makes them integers; lower orders are branched on first.
        """
        shape = self.shape(axes)
        low, high = (np.broadcast_to(bound, shape).astype(float) for bound in (lower, upper))
        order = np.broadcast_to(branch_order, shape).astype(np.int64)
        component = pyo.Var(range(low.size), within=pyo.Integers if order.any() else pyo.Reals)
        self.pyomo.add_component(name, component)
        terms = np.fromiter(component.values(), dtype=object, count=low.size).reshape(shape)
        pinned = np.broadcast_to(given, shape) | (low == high)
        self.variables[name] = Variables(axes, terms, low, high, pinned, order)
        return terms

    def input(self, name: str, axes: Axes, value: ArrayLike = 0.0) -> Terms:
        """Add numbers that may change between solves. Their marginal costs are the prices."""
        return self.variable(name, axes, value, value)

    def at_most(
        self,
        name: str,
        axes: Axes,
        left: ArrayLike,
        right: ArrayLike,
        *,
        where: ArrayLike = True,
        lazy: bool = False,
    ) -> None:
        """Require `left <= right`. A `lazy` row enters the solver only once it is violated."""
        self._constrain(name, axes, np.subtract(left, right), None, where, lazy)

    def equal(
        self, name: str, axes: Axes, left: ArrayLike, right: ArrayLike, *, where: ArrayLike = True
    ) -> None:
        """Require `left == right`."""
        self._constrain(name, axes, np.subtract(left, right), 0, where, False)

    def output(self, name: str, terms: Terms) -> Terms:
        """Name expressions whose values a solution is to report."""
        self.outputs[name] = terms
        return terms

    def minimise(self, name: str, terms: Terms) -> None:
        """Add terms to the objective, and to the output `name`."""
        if name not in self.costs:
            self.costs.append(name)
        self.outputs[name] = self.outputs.get(name, 0) + terms

    def minimise_squares(self, name: str, variable: str, weights: ArrayLike) -> None:
        """Add weighted squares of a variable to the cost `name`, summed over its last axis.

        They are only for a model with no free integer.
        """
        shape = self.variables[variable].terms.shape
        self.squares[name] = variable, np.broadcast_to(weights, shape).astype(float)

    def _constrain(
        self, name: str, axes: Axes, body: Terms, floor: int | None, where: ArrayLike, lazy: bool
    ) -> None:
        mask = np.broadcast_to(where, self.shape(axes))
        chosen = np.broadcast_to(body, mask.shape)[mask]
        rule = pyo.Constraint(range(len(chosen)), rule=lambda _, row: (floor, chosen[row], 0))
        self.pyomo.add_component(name, rule)
        self.rows[name] = Rows(axes, np.argwhere(mask), lazy)


def grouped(terms: Terms, group: Ints, groups: int) -> Terms:
    """Sum the last axis by group, as when units are summed by bus."""
    total = np.zeros((*terms.shape[:-1], groups), dtype=object)
    for member, number in enumerate(group):
        total[..., number] += terms[..., member]
    return total
