"""Pyomo's HiGHS interface, in the shape that Egret and Prescient expect of a solver."""

import logging
import time
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import OptSolver

NAME = "highs_for_egret"

# Both warn about each model that Egret builds, and printing that is not work to be timed.
for _library in ("egret", "pyomo"):
    logging.getLogger(_library).setLevel(logging.ERROR)


def highs_options(gap: float, time_limit_s: float | None = None) -> dict[str, float]:
    """Egret drops its own `mipgap` and `timelimit` for HiGHS, so they go as solver options."""
    limit = {} if time_limit_s is None else {"time_limit": time_limit_s}
    return {"output_flag": False, "threads": 1, "mip_rel_gap": gap, **limit}


@pyo.SolverFactory.register(NAME)
class HighsForEgret(OptSolver):
    """One live HiGHS instance, which is told only what changed in the model between solves."""

    def __init__(self, **_: Any) -> None:
        super().__init__(type=NAME)
        self._highs = pyo.SolverFactory("highs")

    def available(self, exception_flag: bool = True) -> bool:
        return bool(self._highs.available(exception_flag))

    def reset(self) -> None:
        """Egret's advice to drop the basis. HiGHS does well from the one that it has."""

    def solve(self, model: Any, warmstart: bool = False, **arguments: Any) -> Any:
        """The live instance starts from its last answer, whatever `warmstart` says."""
        started = time.perf_counter()
        results = self._highs.solve(model, options=dict(self.options), **arguments)
        results.solver.wallclock_time = time.perf_counter() - started
        return results
