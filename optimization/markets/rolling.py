"""Rolling a market through a day: one compiled window, and all the state that crosses windows."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.formulation.base import COST, PENALTY, MarketModel
from optimization.formulation.commitment import Commitment
from optimization.formulation.dispatch import Dispatch
from optimization.formulation.network import Network
from optimization.formulation.pools import Pools
from optimization.formulation.storage import Storage
from optimization.grid.case import Case, State
from optimization.grid.fleet import whole_periods
from optimization.grid.products import Outlook
from optimization.markets.cycling import cycling
from optimization.markets.result import Result
from optimization.solver.program import Outcome, Program, Solution, SolveOptions

# A node takes milliseconds, and the MILP solver has been seen to take minutes on the same window.
_NODE_LIMIT = 3000


@dataclass(frozen=True, kw_only=True)
class Window:
    """Each run settles its first `binding` intervals and looks `ahead` further ones."""

    binding: int = 4
    ahead: int = 3

    def __post_init__(self) -> None:
        if self.binding < 1 or self.ahead < 0:
            raise InputError("a window needs a binding interval, and cannot look ahead by under 0")

    @property
    def length(self) -> int:
        """How many intervals one run holds."""
        return self.binding + self.ahead


@dataclass
class Path:
    """One case on its way through the day: a state before each interval, a solution a window."""

    case: Case
    states: list[State]
    solutions: list[Solution] = field(default_factory=list)


class Roller:
    """The families that every rolling design has. A design adds its own, then compiles.

    Slow units keep the day-ahead `commitment`, which has one row an interval. Fast-start units
    may be committed beyond it.
    """

    def __init__(self, forecast: Case, commitment: Bools, window: Window, *, merge: bool) -> None:
        forecast.require_rolling()
        if forecast.requirements:
            raise InputError("a rolling market takes no requirements; see real_time_basis")
        if forecast.initial is None:
            raise InputError("a rolling market needs the case's initial state")
        if commitment.shape != forecast.cap_mw.shape:
            raise InputError(
                f"commitment has shape {commitment.shape}, not {forecast.cap_mw.shape}"
            )
        self.forecast, self.initial, self.window = forecast, forecast.initial, window
        self.commitment = commitment.astype(bool)
        self._fleet = forecast.system.fleet
        self._slow = ~self._fleet.fast_start
        self._may_run = (self.commitment | ~self._slow) & ~forecast.held_off
        self._must_run = self.commitment | forecast.held_on
        self._may_stop, self._target_mwh = self._stops_allowed(), forecast.target_mwh
        # Past the end of the series, its last interval repeats.
        self.spans = [
            np.minimum(np.arange(start, start + window.length), forecast.periods - 1)
            for start in range(0, forecast.periods, window.binding)
        ]

        self.pools = Pools.alike(forecast, self.commitment, merge=merge)
        model = self.model = MarketModel(self.pools, window.length, forecast.period_hours)
        self._status = Commitment(model, carried=True, fixed=~model.fleet.fast_start)
        capped = self._slow | forecast.is_capped
        self.dispatch = Dispatch(model, self._status, capped[self.pools.first])
        self.storage = Storage(model, forecast)
        self.network = Network(model, self.dispatch.power, self.storage, forecast)

    def compile(self, options: SolveOptions | None) -> None:
        """Turn the model into the program that every window is solved in."""
        self.program = Program(self.model, options or SolveOptions(), _NODE_LIMIT)

    def glide_path(self, fall_mw: Floats) -> Floats:
        """Caps from which a slow unit can still come down to its stop limit when it must stop.

        A window cannot see a stop that is hours away. `fall_mw` is the most that output can
        fall on the way into each interval.
        """
        cap, on = self.forecast.cap_mw, self.commitment
        for interval in range(len(cap) - 2, -1, -1):
            later = cap[interval + 1] + fall_mw[interval + 1]
            reach = np.where(on[interval + 1], later, self._fleet.stop_limit_mw)
            np.minimum(cap[interval], reach, out=cap[interval], where=self._slow & on[interval])
        return cap

    def step(
        self,
        path: Path,
        span: Ints,
        cap_mw: Floats,
        prices: bool,
        outlook: Outlook | None = None,
        first: tuple[Bools, Bools] | None = None,
    ) -> Solution:
        """Solve a path's next window, on its own series or on an `outlook`.

        `first` says which units must run in the first interval, and which may.
        """
        case, state, program = path.case, path.states[-1], self.program
        at_least, at_most = self._must_run[span], self._may_run[span]
        if first is not None:
            at_least[0], at_most[0] = first[0], first[1] & at_most[0]
        self._status.load(program, state, at_least, at_most, self._may_stop[span])
        self.dispatch.load(program, state, cap_mw[span])
        stored = case.initial_mwh
        if path.solutions:
            stored = path.solutions[-1]["stored_mwh"][self.window.binding - 1]
        self.storage.load(program, stored, self._target_mwh[span[-1]])
        if outlook is None:
            self.network.load(program, case.demand_mw[span], case.available_mw[span])
        else:
            self.network.load(program, outlook.demand_mw, outlook.renewable_mw)
        solution = program.solve(prices=prices)

        path.solutions.append(solution)
        running, power = (solution[name][: self.window.binding] for name in ("on", "power_mw"))
        path.states += self.pools.follow(state, running, power, case.period_hours)
        return solution

    def joined(self, path: Path, name: str) -> Floats:
        """One of the solutions' arrays over the binding intervals, end to end."""
        return self.binding([solution[name] for solution in path.solutions])

    def result(self, path: Path, prices: bool) -> Result:
        """A finished path as a result, not yet audited."""
        solutions, states = path.solutions, path.states[1 : path.case.periods + 1]
        on = np.array([state.on for state in states])
        solves: Counter[str] = Counter(solution.method for solution in solutions)
        solves.update(each.status for each in solutions if each.status != "optimal")
        limits: list[Outcome] = ["time_limit", "node_limit"]
        overloads = solutions[0].has("overload_mw")
        return Result(
            case=path.case,
            status=next((limit for limit in limits if solves[limit]), "optimal"),
            on=on,
            power_mw=np.array([state.power_mw for state in states]),
            renewable_mw=self.joined(path, "renewable_mw"),
            batteries=cycling(path.case.system, partial(self.joined, path)),
            link_mw=self.joined(path, "link_mw"),
            bid_mw=self.joined(path, "bid_mw"),
            overload_mw=self.joined(path, "overload_mw") if overloads else None,
            shortfall_mw=self.joined(path, "shortfall_mw"),
            surplus_mw=self.joined(path, "surplus_mw"),
            unit_cost_usd=self.pools.costs(self.joined(path, COST), self.initial, on),
            penalty_usd=self.joined(path, PENALTY),
            gap_usd=sum(each.objective - each.lower_bound for each in solutions),
            lmp=self.binding([*map(self.network.prices, solutions)]) if prices else None,
            solves=solves,
        )

    def binding(self, arrays: list[Floats]) -> Floats:
        """One array from each window, cut to the binding intervals and joined."""
        binding = [array[: self.window.binding] for array in arrays]
        return np.concatenate(binding)[: self.forecast.periods]

    def _stops_allowed(self) -> Bools:
        """No unit stops so late that it would still be off when day-ahead needs it."""
        needed = np.vstack([np.zeros(len(self._slow)), self.commitment.cumsum(axis=0)])
        down = np.maximum(whole_periods(self._fleet.min_down_h, self.forecast.period_hours), 1)
        until = np.minimum(np.arange(len(self.commitment))[:, None] + down, len(self.commitment))
        return np.take_along_axis(needed, until, axis=0) == needed[:-1]
