"""The windows that our rolling market solved, each as a problem that stands alone."""

from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.peers.agreement import Proven
from optimization import Case, FifteenMinuteMarket, Result, Scenarios, State
from optimization.arrays import Bools, Floats
from optimization.markets.compiled import Statuses
from optimization.simulation.loop import Run, View
from optimization.simulation.paper.rolling import RollingMarket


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
    windows, clear = [], RollingMarket.clear_window

    def kept(
        rolling: RollingMarket,
        view: View,
        state: State,
        cap_mw: Floats,
        statuses: Statuses,
        **more: Any,
    ) -> Run:
        run = clear(rolling, view, state, cap_mw, statuses, **more)
        case = replace(
            run.result.case,
            stored_target_mwh=view.case.target_mwh,
            must_be_on=statuses.at_least,
            must_be_off=~statuses.at_most,
        )
        windows.append(SolvedWindow(case, np.asarray(statuses.may_stop), Proven.of(run.result)))
        return run

    with patch.object(RollingMarket, "clear_window", kept):
        roll(market, actual)
    return windows
