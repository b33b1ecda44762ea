"""Shares out the room that linear limits leave: `rows @ caps <= room`, `low <= caps <= high`."""

import highspy
import numpy as np
from scipy.optimize import nnls

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import SolveError

_ROWS_A_ROUND = 20
_FEASIBLE = 1e-9
_NEWTON_STEPS = 100
# Newton's method converges quadratically, so a step this small leaves an error of its square.
_NEWTON_TOLERANCE = 3e-3
# The most that one Newton step may shrink a cap, so that it stays positive, and a fallback.
_LEAST_RATIOS = (0.1, 1e-8)


def most_in_total(rows: Floats, room: Floats, low: Floats, high: Floats) -> Floats | None:
    """The caps with the largest sum (6.57), or None if there are none.

    The LP starts with no rows, and takes in those that its answer breaks.
    """
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", _FEASIBLE)
    count = len(low)
    columns = np.arange(count, dtype=np.int32)
    highs.addVars(count, low, high)
    highs.changeColsCost(count, columns, -np.ones(count))
    caps, waiting = high, np.ones(len(room), dtype=bool)
    while True:
        new = _most_broken(rows @ caps - room, waiting)
        if not len(new):
            return np.clip(caps, low, high)
        waiting[new] = False
        starts = count * np.arange(len(new), dtype=np.int32)
        unbounded = np.full(len(new), -np.inf)
        entries = (starts, np.tile(columns, len(new)), rows[new].ravel())
        highs.addRows(len(new), unbounded, room[new], count * len(new), *entries)
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolveError(f"HiGHS stopped on the capacity LP: {status.name}")
        caps = np.array(highs.getSolution().col_value)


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
    broken = np.flatnonzero(waiting & (excess > _FEASIBLE))
    return broken[np.argsort(-excess[broken], kind="stable")[:_ROWS_A_ROUND]]


def _newton_ratio(rows: Floats, room: Floats, low: Floats, high: Floats) -> Floats | None:
    identity = np.eye(len(low))
    matrix = np.vstack([rows, identity, -identity])
    for least in _LEAST_RATIOS:
        floor = np.maximum(low, least)
        step = _shortest(matrix, np.concatenate([room, high, -floor]) - 2 * matrix.sum(axis=1))
        if step is not None:
            return np.maximum(2 + step, floor)
    return None


def _shortest(matrix: Floats, bound: Floats) -> Floats | None:
    """The shortest x with `matrix @ x <= bound`: Lawson and Hanson's least-distance program."""
    stacked = -np.vstack([matrix.T, bound])
    stacked /= np.maximum(np.linalg.norm(stacked, axis=0), 1e-300)
    target = np.zeros(len(stacked))
    target[-1] = 1.0
    weights, distance = nnls(stacked, target, maxiter=100 * len(stacked))
    if distance < 1e-6:
        return None
    residual = stacked @ weights - target
    return -residual[:-1] / residual[-1]
