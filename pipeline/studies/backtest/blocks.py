"""The backtest's world, and consecutive days after their day-ahead markets."""

from dataclasses import dataclass, replace

import numpy as np

from features.forecast import real_time_forecaster
from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import QUARTERS, History
from optimization.grid.operations import USUAL_RESERVES, Operations, Reserve
from optimization.grid.products import ReserveRule
from optimization.markets.joining import joined
from optimization.markets.released_products import of_reserve_rule
from optimization.markets.result import Result
from optimization.simulation.day_ahead import run_day_ahead
from optimization.simulation.paper.rolling import real_time_basis
from optimization.simulation.world import HistoryWorld
from pipeline.studies.backtest.plan import MARKETS


def backtest_world(history: History, own: Operations | None = None) -> HistoryWorld:
    """Every market holds the pipeline's spinning reserve, and those in real time regulation too.

    Of the case's `own` operations it keeps the units' terms, and the caps of links and batteries.
    """
    own = own or Operations()
    if np.isfinite(own.caps_mw.get("lines", np.inf)).any():
        raise InputError("a deployment of ramp awards does not take series of lines' limits")
    fleet, rule = history.system.fleet, ReserveRule()
    if not (fleet.reserve_usd_per_mwh.any() or fleet.ramp_usd_per_mwh.any()):
        history = replace(history, system=history.system.with_reserve_offers().with_ramp_offers())
    spinning = replace(of_reserve_rule(rule, history.day_ahead(0)), need_mw=0.0)
    regulation = (
        replace(e, in_day_ahead=False) for e in USUAL_RESERVES if e.product.kind == "regulation"
    )
    return HistoryWorld(
        history=history,
        forecaster=real_time_forecaster(history, MARKETS.forecast_steps),
        operations=Operations(
            reserves=(Reserve(product=spinning, load_share=rule.load_share), *regulation),
            terms=own.terms,
            caps_mw=own.caps_mw,
        ),
        lost_load_usd_per_mwh=MARKETS.lost_load_usd_per_mwh,
    )


@dataclass(frozen=True, eq=False)
class Block:
    """Days with their day-ahead results. The last three fields span them all, by interval."""

    days: range
    dates: list[str]
    day_ahead: list[Result]
    basis: Case
    commitment: Bools
    realised_mw: Floats


def commit(world: HistoryWorld, days: range) -> Block:
    """Clear each day ahead, as the closed loop does.

    In the basis, a unit with an energy limit is capped at its schedule.
    """
    results, history = run_day_ahead(world, MARKETS, days), world.history
    whole = joined(results, MARKETS.day_ahead.binding_rows)
    cap_mw = np.vstack([each.budgeted_cap_mw for each in results])
    case = replace(whole.case, stored_target_mwh=whole.batteries.stored_mwh, unit_cap_mw=cap_mw)
    steps = history.actual_mw[3 * QUARTERS * days.start : 3 * QUARTERS * days.stop]
    realised = np.asarray(steps.reshape(len(days) * QUARTERS, 3, -1).mean(axis=1))
    dates = [history.date(day).isoformat() for day in days]
    return Block(days, dates, results, *real_time_basis(case, whole.on), realised)
