"""The windows that our rolling market solved, each as a problem that stands alone."""

from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

from benchmarks.peers.agreement import Proven
from optimization import Case, FifteenMinuteMarket, Result, Scenarios
from optimization.arrays import Bools, Floats, Ints
from optimization.markets.rolling import Path, Roller


@dataclass(frozen=True, eq=False)
class SolvedWindow:
    """A window's case, the intervals in which each unit may stop, and our answer to it."""

    case: Case
    may_stop: Bools
    ours: Proven


def roll(market: FifteenMinuteMarket, actual: Case, *, prices: bool = False) -> Result:
    """One path through the day, on the series of `actual`."""
    path = Scenarios(demand_mw=actual.demand_mw[None], renewable_mw=actual.available_mw[None])
    (outcome,) = market.run(path, prices=prices)
    if not isinstance(outcome, Result):
        raise outcome
    return outcome


def solved_windows(market: FifteenMinuteMarket, actual: Case) -> list[SolvedWindow]:
    """Roll through the day and keep each window, since a result holds no advisory interval."""
    windows, step = [], Roller.step

    def kept(roller: Roller, path: Path, span: Ints, cap_mw: Floats, *rest: Any) -> Any:
        case = replace(
            path.case,
            demand_mw=path.case.demand_mw[span],
            renewable_mw=path.case.available_mw[span],
            unit_cap_mw=cap_mw[span],
            stored_target_mwh=path.case.target_mwh[span],
            must_be_on=roller._must_run[span],
            must_be_off=~roller._may_run[span],
            initial=path.states[-1],
        )
        solution = step(roller, path, span, cap_mw, *rest)
        ours = Proven(solution.objective, solution.lower_bound)
        windows.append(SolvedWindow(case, roller._may_stop[span], ours))
        return solution

    with patch.object(Roller, "step", kept):
        roll(market, actual)
    return windows
