"""HiGHS's own MILP solver, run on a copy of the live LP."""

import highspy
import numpy as np

from optimization.arrays import Floats
from optimization.errors import SolveError
from optimization.solver.highs import Status, new_highs, run
from optimization.solver.reduction import INTEGRAL
from optimization.solver.relaxation import Point, Relaxation

_INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_ENDED = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, *_INFEASIBLE)
_EXPLAINING_S = 60.0


class Milp:
    """One run, with the integers within these bounds, on the rows that `copy_to` gives it."""

    def __init__(
        self,
        relaxation: Relaxation,
        lower: Floats,
        upper: Floats,
        start: Point | None,
        **options: object,
    ) -> None:
        self._free = len(relaxation.reduction.free)
        highs = self._highs = new_highs(
            primal_feasibility_tolerance=relaxation.tolerance,
            mip_feasibility_tolerance=max(relaxation.tolerance, INTEGRAL),
            **options,
        )
        relaxation.copy_to(highs)
        columns = relaxation.reduction.integers.astype(np.int32)
        kinds = np.full(len(columns), int(highspy.HighsVarType.kInteger), dtype=np.uint8)
        highs.changeColsIntegrality(len(columns), columns, kinds)
        highs.changeColsBounds(len(columns), columns, lower, upper)
        if start:
            highs.setSolution(len(columns), columns, start.values[columns].round())
        run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status not in _ENDED:
            raise SolveError(f"HiGHS ended a MILP with '{highs.modelStatusToString(status)}'")
        self.infeasible: bool = status in _INFEASIBLE
        self.finished: bool = status == Status.kOptimal
        self.bound: float = info.mip_dual_bound
        found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        self.values = self._values() if found and not self.infeasible else None

    def nearest(self) -> Floats | None:
        """The integer point that violates the rows least."""
        self._highs.setOptionValue("time_limit", _EXPLAINING_S)
        self._highs.feasibilityRelaxation(-1.0, -1.0, 1.0)
        return self._values() if self._highs.getSolution().value_valid else None

    def _values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)[: self._free]
