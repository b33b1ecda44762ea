"""Consecutive days after their day-ahead markets, as one case for the real-time markets."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case
from optimization.grid.history import QUARTERS, STEPS, History
from optimization.grid.products import ReserveRule
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.fifteen_minute import real_time_basis
from optimization.markets.result import Result
from pipeline.inputs.cases import LOST_LOAD_USD_PER_MWH
from pipeline.studies.backtest import plan


@dataclass(frozen=True, eq=False)
class Days:
    """What the history holds of some days: the hourly forecasts, and the actual series."""

    dates: list[str]
    forecasts: list[Case]
    realised_mw: Floats
    actual_mw: Floats

    @classmethod
    def of(cls, history: History, days: range) -> "Days":
        return cls(
            [history.date(day).isoformat() for day in days],
            [history.day_ahead(day) for day in days],
            history.realised_mw[days.start * QUARTERS : days.stop * QUARTERS],
            history.actual_mw[days.start * STEPS : days.stop * STEPS],
        )


@dataclass(frozen=True, eq=False)
class Block:
    """Days with their day-ahead results. `basis` and `commitment` span them all, by interval."""

    days: Days
    day_ahead: list[Result]
    basis: Case
    commitment: Bools


def commit(days: Days) -> Block:
    """Clear each day ahead, from the state in which the day before is scheduled to end."""
    system = days.forecasts[0].system.with_reserve_offers(plan.RESERVE_OFFER_SHARE)
    system = system.with_ramp_offers(plan.RAMP_OFFER_USD_PER_MWH, plan.RAMP_OFFER_SHARE)
    results: list[Result] = []
    for forecast in days.forecasts:
        case = replace(
            forecast,
            system=system,
            initial=results[-1].final if results else None,
            lost_load_usd_per_mwh=LOST_LOAD_USD_PER_MWH,
        )
        results.append(clear_day_ahead(case, reserve=ReserveRule(), options=plan.DAY_AHEAD))
    whole = replace(
        results[0].case,
        demand_mw=np.vstack([each.case.demand_mw for each in results]),
        renewable_mw=np.vstack([each.case.available_mw for each in results]),
        stored_target_mwh=np.vstack([each.case.target_mwh for each in results]),
    )
    return Block(days, results, *real_time_basis(whole, np.vstack([each.on for each in results])))
