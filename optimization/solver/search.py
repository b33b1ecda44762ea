"""From the relaxation to an integer answer that is proven within the gap."""

import heapq
import itertools
import time
from dataclasses import dataclass

import highspy
import numpy as np

from optimization.arrays import Floats
from optimization.errors import InfeasibleError, SolveError
from optimization.solver.highs import Highs, Status, accept, new_highs, run
from optimization.solver.relaxation import Point, Relaxation

_INTEGRAL = 1e-6
# A missing row costs a whole new MILP run, so limits this heavily loaded go in beforehand.
_NEARLY_BINDING = 0.85
# A dive finds in a second or two a better day-ahead schedule than HiGHS's heuristics in twenty.
_FIRST_POINT_NODES = 400
_EXPLAINING_S = 60.0

_Node = tuple[float, int, Floats, Floats]
"""A bound on the cost, the order of arrival, and the integers' lower and upper bounds."""


@dataclass
class Search:
    """The best integer point so far, and a proven bound on the optimum."""

    relaxation: Relaxation
    gap: float
    best: Point | None = None
    bound: float = -np.inf
    nodes: int = 0

    def __post_init__(self) -> None:
        self._integers = self.relaxation.reduction.integers
        self._lower = self.relaxation.numbers.lower[self._integers]
        self._upper = self.relaxation.numbers.upper[self._integers]

    @property
    def cutoff(self) -> float:
        """A bound this high proves the best point to be within the gap."""
        if self.best is None:
            return np.inf
        return self.best.objective - max(self.gap * abs(self.best.objective), 1e-6)

    @property
    def proven(self) -> bool:
        """Whether there is a point within the gap."""
        return self.best is not None and self.bound >= self.cutoff

    def branch(self, node_limit: int, time_limit_s: float) -> None:
        """Branch and bound on the live LP: dive from the lowest bound, until proof or the limit.

        A node costs one warm solve, a small fraction of what it costs to start a MILP. While
        there is no point and there is time, the search goes on past the node limit, and a dead
        end sends it back one step, not to the lowest bound.
        """
        order = itertools.count()
        waiting: list[_Node] = [(-np.inf, next(order), self._lower, self._upper)]
        closed = np.inf

        deadline = time.monotonic() + time_limit_s

        def spent() -> bool:
            diving = self.best is None and self.nodes < _FIRST_POINT_NODES
            return self.nodes >= node_limit and not (diving and time.monotonic() < deadline)

        while waiting and waiting[0][0] < self.cutoff and not spent():
            floor, _, lower, upper = heapq.heappop(waiting) if self.best else _pop_latest(waiting)
            while True:
                if spent():
                    heapq.heappush(waiting, (floor, next(order), lower, upper))
                    break
                point = self._solve(lower, upper, self.cutoff)
                if point is None and self.nodes == 1:
                    self.relaxation.loosen()
                    if (point := self.relaxation.solve()) is None:
                        raise self.relaxation.explain()
                if point is None:
                    break
                floor = point.objective
                choice = None if floor >= self.cutoff else self._fractional(point)
                if choice is None:
                    self.best = point if floor < self.cutoff else self.best
                    closed = min(closed, floor)
                    break
                value = point.values[self._integers[choice]]
                raised, lowered = lower.copy(), upper.copy()
                raised[choice], lowered[choice] = np.ceil(value), np.floor(value)
                near, far = (raised, upper), (lower, lowered)
                if value % 1 < 0.5:
                    near, far = far, near
                heapq.heappush(waiting, (floor, next(order), *far))
                lower, upper = near
        self.bound = min(closed, waiting[0][0] if waiting else np.inf)

    def run_milp(self, time_limit_s: float, *, any_point: bool) -> None:
        """Hand the problem to the MILP solver, again whenever its answer breaks a lazy row.

        With `any_point`, the first point will do.
        """
        deadline = time.monotonic() + time_limit_s
        self.relaxation.add_lazy()
        if root := self._solve(self._lower, self._upper, np.inf):
            self.relaxation.add_violated(root.values, _NEARLY_BINDING)
        while not (self.best if any_point else self.proven) and time.monotonic() < deadline:
            values, finished = self._milp(max(deadline - time.monotonic(), 0), any_point)
            if values is None:
                return
            complete = not self.relaxation.add_violated(values)
            point = self.fix(values)
            if point and (self.best is None or point.objective < self.best.objective):
                self.best = point
            if finished and complete:
                # HiGHS has proven its gap; the two objectives can differ by its tolerances.
                self.bound = max(self.bound, self.cutoff) if self.best else self.bound
                return

    def fix(self, values: Floats) -> Point | None:
        """Solve the LP with the integers fixed at these values."""
        whole = values[self._integers].round()
        return self._solve(whole, whole, np.inf)

    def _solve(self, lower: Floats, upper: Floats, cutoff: float) -> Point | None:
        self.nodes += 1
        self.relaxation.bound(self._integers, lower, upper)
        return self.relaxation.solve(cutoff)

    def _fractional(self, point: Point) -> int | None:
        """The most fractional integer of the first branching order that has one."""
        values = point.values[self._integers]
        distance = np.abs(values - values.round())
        open_ = np.flatnonzero(distance > _INTEGRAL)
        if not len(open_):
            return None
        rank = self.relaxation.reduction.branch_order[self._integers[open_]] - distance[open_]
        return int(open_[rank.argmin()])

    def _milp(self, time_limit_s: float, any_point: bool) -> tuple[Floats | None, bool]:
        """One run on a copy of the live LP: its answer, and whether it reached the gap."""
        self.relaxation.bound(self._integers, self._lower, self._upper)
        highs = new_highs(
            mip_rel_gap=float(self.gap),
            time_limit=float(time_limit_s),
            primal_feasibility_tolerance=self.relaxation.tolerance,
            mip_feasibility_tolerance=max(self.relaxation.tolerance, _INTEGRAL),
        )
        if any_point:
            accept(highs.setOptionValue("mip_max_improving_sols", 1), "a limit on solutions")
        highs.passModel(self.relaxation.highs.getLp())
        columns = self._integers.astype(np.int32)
        kinds = np.full(len(columns), int(highspy.HighsVarType.kInteger), dtype=np.uint8)
        highs.changeColsIntegrality(len(columns), columns, kinds)
        if self.best:
            highs.setSolution(len(columns), columns, self.best.values[columns].round())
        run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            raise self._explain(highs)
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit):
            raise SolveError(f"HiGHS ended a MILP with '{highs.modelStatusToString(status)}'")
        self.bound = max(self.bound, info.mip_dual_bound)
        if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
            return None, False
        values = np.array(highs.getSolution().col_value)[: len(self.relaxation.reduction.free)]
        return values, status == Status.kOptimal

    def _explain(self, milp: Highs) -> InfeasibleError:
        """Name the limits in conflict at the integer point that violates the rows least."""
        cause = "no commitment meets the limits, though a fractional one would"
        milp.setOptionValue("time_limit", _EXPLAINING_S)
        milp.feasibilityRelaxation(-1.0, -1.0, 1.0)
        nearest = milp.getSolution()
        if nearest.value_valid and self.fix(np.array(nearest.col_value)) is None:
            cause += f"; with the nearest commitment, {self.relaxation.explain()}"
        return InfeasibleError(cause)


def _pop_latest(heap: list[_Node]) -> _Node:
    latest = heap.pop(max(range(len(heap)), key=lambda place: heap[place][1]))
    heapq.heapify(heap)
    return latest
