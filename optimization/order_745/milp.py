"""The MILP on HiGHS. A choice of `pieces` names the one that each curve is on."""

import time
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from optimization.arrays import Bools, Ints
from optimization.errors import SolveError
from optimization.order_745.equilibrium import Equilibrium
from optimization.order_745.model import loaded
from optimization.solver.highs import Status, add_rows, run
from optimization.solver.matrix import Matrix

_INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_ENDED = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit)


@dataclass(frozen=True)
class Searched:
    """The best pieces that a run found, if any; and its lower bound, infinite if none exist."""

    pieces: Ints | None
    bound: float
    finished: bool


class PieceMilp:
    """It is run again after each cut."""

    def __init__(self, matrix: Matrix, curves: Equilibrium, **options: object) -> None:
        self._matrix, self._curves = matrix, curves
        self._reached = reached = matrix.columns["reached"].astype(np.int32)
        accuracy = {"mip_rel_gap": 1e-6, "mip_abs_gap": 1e-4, "mip_feasibility_tolerance": 1e-7}
        self._highs = loaded(matrix, matrix.cost, **accuracy | options)
        kinds = np.full(len(reached), int(highspy.HighsVarType.kInteger), dtype=np.uint8)
        self._highs.changeColsIntegrality(len(reached), reached, kinds)

    def search(self, deadline: float, start: Ints | None = None) -> Searched:
        """Run until the deadline at most."""
        highs, reached, curves = self._highs, self._reached, self._curves
        highs.clearSolver()
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
        if start is not None:
            highs.setSolution(len(reached), reached, curves.reached(start))
        run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in _INFEASIBLE:
            return Searched(None, np.inf, True)
        if status not in _ENDED:
            raise SolveError(f"HiGHS ended a MILP with '{highs.modelStatusToString(status)}'")
        pieces = None
        if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
            values = np.array(highs.getSolution().col_value)[reached].round()
            pieces = curves.first - 1 + np.bincount(curves.curve, values).astype(int)
        return Searched(pieces, info.mip_dual_bound, status == Status.kOptimal)

    def require_price_setter(self, among: Bools) -> None:
        """From now on, one of these curves is not on a jump."""
        row = self._matrix.outputs["sets_price"][0][among].sum(axis=0)
        add_rows(self._highs, sparse.csr_array(row[None]), np.ones(1), np.full(1, np.inf))

    def exclude(self, pieces: Ints) -> None:
        """From now on, some curve is on another piece."""
        row, most = np.zeros((1, len(self._matrix.cost))), np.full(1, len(pieces) - 1.0)
        row[0, self._reached[pieces]] = 1
        row[0, self._reached[pieces[pieces < self._curves.last] + 1]] = -1
        add_rows(self._highs, sparse.csr_array(row), np.full(1, -np.inf), most)
