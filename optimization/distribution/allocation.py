"""Shares out the room that linear limits leave: `rows @ caps <= room`, `low <= caps <= high`."""

from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from optimization.arrays import Bools, Floats, Ints
from optimization.distribution.limits import TOLERANCE_PU
from optimization.errors import SolveError
from optimization.solver.highs import Highs, Status, add_columns, new_highs, run

_ROWS_A_ROUND = 20
_FEASIBLE = 1e-9
_NEWTON_STEPS = 100
# Newton's method converges quadratically, so a step this small leaves an error of its square.
_NEWTON_TOLERANCE = 3e-3
# The most that one Newton step may shrink a cap, so that it stays positive, and a fallback.
_LEAST_RATIOS = (0.1, 1e-8)


class LargestTotal:
    """The LP for the caps with the largest sum (6.57). Each solve starts from an empty model."""

    @cached_property
    def _highs(self) -> Highs:
        return new_highs(presolve="off", primal_feasibility_tolerance=_FEASIBLE)

    def solve(
        self, rows: Floats, room: Floats, low: Floats, high: Floats, present: Floats
    ) -> Floats | None:
        """The caps, or None if there are none.

        The LP starts with the row that each cap would meet first, going up from the `present`
        caps, and takes in those that its answer breaks.
        """
        highs, count = self._highs, len(low)
        highs.clearModel()
        add_columns(highs, -np.ones(count), low, high)
        slack = np.maximum(room - rows @ present, 0.0) + TOLERANCE_PU
        first_met = (rows / slack[:, None]).argmax(axis=0)
        waiting = np.ones(len(room), dtype=bool)
        new = np.union1d(first_met, _deepest(rows, rows @ high - room, waiting))
        while len(new):
            waiting[new] = False
            starts = count * np.arange(len(new), dtype=np.int32)
            columns = np.arange(count * len(new), dtype=np.int32) % count
            bounds = np.full(len(new), -np.inf), room[new]
            highs.addRows(len(new), *bounds, len(columns), starts, columns, rows[new].ravel())
            run(highs)
            status = highs.getModelStatus()
            if status == Status.kInfeasible:
                return None
            if status != Status.kOptimal:
                raise SolveError(f"HiGHS stopped on the capacity LP: {status.name}")
            caps = np.array(highs.getSolution().col_value)
            new = _deepest(rows, rows @ caps - room, waiting)
        return np.clip(caps, low, high)


def proportionally_fair(
    rows: Floats, room: Floats, low: Floats, high: Floats, start: Floats
) -> Floats | None:
    """The caps with the largest sum of logarithms, or None if no positive caps fit.

    With each cap measured in units of itself, Newton's step for that sum is the nearest feasible
    point to (2, 2, ...). `start` must be positive wherever `high` is.
    """
    free = high > 0
    rows, low, high, caps = rows[:, free], low[free], high[free], start[free]
    waiting = np.ones(len(room), dtype=bool)
    waiting[_most_broken(rows @ (1.02 * caps) - room, waiting)] = False
    for _ in range(_NEWTON_STEPS if len(caps) else 0):
        ratio = _newton_ratio(rows[~waiting] * caps, room[~waiting], low / caps, high / caps)
        if ratio is None:
            return None
        new = _most_broken(rows @ (caps * ratio) - room, waiting)
        waiting[new] = False
        caps = np.minimum(caps * ratio, high)
        if not len(new) and np.abs(ratio - 1).max() < _NEWTON_TOLERANCE:
            break
    shared = np.zeros(len(free))
    shared[free] = caps
    return shared


def _most_broken(excess: Floats, waiting: Bools) -> Ints:
    broken = (waiting & (excess > _FEASIBLE)).nonzero()[0]
    return broken[(-excess[broken]).argsort(kind="stable")[:_ROWS_A_ROUND]]


def _deepest(rows: Floats, excess: Floats, waiting: Bools) -> Ints:
    """For each cap, the broken row whose shortest remedy lowers that cap most.

    Neighbouring nodes give nearly the same row, so the most broken rows alone say little.
    """
    broken = np.flatnonzero(waiting & (excess > _FEASIBLE))
    if not len(broken):
        return broken
    rows = rows[broken]
    depth = excess[broken] / np.maximum((rows * rows).sum(axis=1), 1e-300)
    return np.unique(broken[(rows * depth[:, None]).argmax(axis=0)])


def _newton_ratio(rows: Floats, room: Floats, low: Floats, high: Floats) -> Floats | None:
    identity = np.eye(len(low))
    matrix = np.concatenate([rows, identity, -identity])
    for least in _LEAST_RATIOS:
        floor = np.maximum(low, least)
        step = _shortest(matrix, np.concatenate([room, high, -floor]) - 2 * matrix.sum(axis=1))
        if step is not None:
            return np.maximum(2 + step, floor)
    return None


def _shortest(matrix: Floats, bound: Floats) -> Floats | None:
    """The shortest x with `matrix @ x <= bound`: Lawson and Hanson's least-distance program."""
    stacked = np.concatenate([matrix.T, bound[None]])
    stacked /= -np.maximum(np.sqrt((stacked * stacked).sum(axis=0)), 1e-300)
    target = np.zeros(len(stacked))
    target[-1] = 1.0
    weights, distance = nnls(stacked, target, maxiter=100 * len(stacked))
    if distance < 1e-6:
        return None
    residual = stacked @ weights - target
    return -residual[:-1] / residual[-1]
