"""A two-stage stochastic program, solved in one search by Benders cuts on its mean scenario."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import sparse

from optimization.arrays import Floats
from optimization.solver.highs import add_columns, add_rows
from optimization.solver.model import Model
from optimization.solver.program import Program, Solution, SolveOptions
from optimization.solver.recourse import Cuts, Recourse, Scenario

# Cuts are held in thousands of dollars, since lost load gives them terms in the millions.
_SCALE = 1e-3
_VIOLATED_USD = 1e-3
# So many fractional points are tried too, which keeps the first dive from a blind start.
_ROOT_ROUNDS = 3
# The MILP solver would start afresh after each new cut, so branching on the live LP goes on.
_NODES = 100_000


class TwoStageProgram(Program):
    """Set one scenario's numbers and `add_scenario`, for each in turn; then `solve_scenarios`.

    The variables named in `first_stage` serve all scenarios, and hold all the integers. The mean
    of the scenarios' solutions keeps every row of the mean scenario, so that is a relaxation. It
    is searched as any program is. Each whole-number point is tried on all scenarios, and cuts
    raise its cost to the true one. They are made for blocks of about `span` periods.
    """

    def __init__(
        self,
        model: Model,
        options: SolveOptions,
        nodes: int,
        first_stage: Collection[str],
        span: int,
    ) -> None:
        super().__init__(model, options, nodes)
        self._span, self._scenarios = span, list[Scenario]()
        self._first = np.zeros(len(self._lower), dtype=bool)
        for name in first_stage:
            self._first[self._matrix.columns[name]] = True

    def add_scenario(self, probability: float) -> None:
        """Take the numbers that are set now as a scenario."""
        self._scenarios.append(Scenario(probability, self._lower.copy(), self._upper.copy()))

    def solve_scenarios(self) -> list[Solution]:
        """Each scenario's solution, with the expected cost and its bound; then forget them."""
        scenarios, self._scenarios = self._scenarios, []
        if len(scenarios) == 1:
            return [self.solve()]
        for name, mean in (("lower", self._lower), ("upper", self._upper)):
            second = sum(e.probability * getattr(e, name)[~self._first] for e in scenarios)
            mean[~self._first] = second
        self._recourse = Recourse(self._matrix, self._first, scenarios)
        self._tried: set[bytes] = set()
        self._root_rounds = _ROOT_ROUNDS
        nodes, self._node_limit = self._node_limit, self._options.node_limit or _NODES
        self.reset()
        try:
            self._add_cost_columns()
            self._relaxation.separate = self._separate
            solution = self.solve()
        finally:
            self._relaxation.separate, self._node_limit = None, nodes
            self.reset()
        values = self._recourse.values(self._cleaned(solution._values))
        return [replace(solution, _values=each) for each in values]

    def _add_cost_columns(self) -> None:
        """Each period's expected cost is a column: that of the mean scenario, plus an excess."""
        highs, periods = self._relaxation.highs, self._recourse.periods
        ones = np.ones(periods)
        add_columns(highs, 0 * ones, -np.inf * ones, np.inf * ones)
        add_columns(highs, ones / _SCALE, 0 * ones, np.inf * ones)
        self._costs = self._recourse.cost_by_period[:, self._reduction.free]
        eye = sparse.eye_array(periods)
        rows = sparse.hstack([_SCALE * self._costs, -eye, eye], format="csr")
        add_rows(highs, rows, 0 * ones, 0 * ones)

    def _separate(self, values: Floats) -> bool:
        """Add the cuts of a point that has not been tried; say whether it was new."""
        if self._reduction.fractions(values).any():
            if not self._root_rounds:
                return False
            self._root_rounds -= 1
        whole = self._reduction.whole(self._relaxation.numbers, values)
        decided = self._cleaned(whole)
        used = self._first & self._recourse.uses
        if (key := decided[used].round(6).tobytes()) in self._tried:
            return False
        self._tried.add(key)
        span = self._span if len(self._reduction.integers) else 0
        for cuts in self._recourse.cuts(decided, span):
            self._add(cuts, values)
        return True

    def _cleaned(self, whole: Floats) -> Floats:
        """Without the solver's tolerance, which a unit's capacity would multiply."""
        return np.where(np.abs(whole - whole.round()) < 1e-5, whole.round(), whole) + 0

    def _add(self, cuts: Cuts, values: Floats) -> None:
        free, inputs = self._reduction.free, self._relaxation.numbers.inputs
        member = sparse.csr_array(1.0 * (np.arange(len(cuts.least))[:, None] == cuts.block))
        terms, least = cuts.terms[:, free], cuts.least - cuts.terms @ inputs
        broken = least - terms @ values - member @ (self._costs @ values) > _VIOLATED_USD
        broken |= len(broken) == 1  # The exact cut must stay, whatever the dispatch is now.
        rows = sparse.hstack([_SCALE * terms, member], format="csr")[broken]
        add_rows(
            self._relaxation.highs, rows, _SCALE * least[broken], np.full(broken.sum(), np.inf)
        )
