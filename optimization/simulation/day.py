"""One simulated day under one policy: its markets, its money and its figures."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.markets.result import Result
from optimization.markets.settlement import settle_each
from optimization.simulation.loop import Run
from optimization.simulation.rules import ACTUAL, DAY_AHEAD, REAL_TIME, RESIDUAL


@dataclass(frozen=True, kw_only=True, eq=False)
class Day:
    """By market: the `runs` that settle the day, and their binding intervals as one result.

    A unit that was `forced_out` or derated without warning is not made whole for the day.
    """

    date: dt.date
    markets: dict[str, Result]
    runs: dict[str, list[Run]]
    forced_out: Bools

    @cached_property
    def settlements(self) -> dict[str, pd.DataFrame]:
        """What each market pays to every account. The residual commitment pays for no energy."""
        paying = {name: result for name, result in self.markets.items() if name != RESIDUAL}
        tables = settle_each(*paying.values(), made_whole=~self.forced_out)
        return dict(zip(paying, tables, strict=True))

    def missed(self, field: str) -> Floats:
        """One field of `Missed` in every five minutes."""
        return np.array([getattr(run.detail, field) for run in self.runs[ACTUAL]])

    @cached_property
    def figures(self) -> dict[str, float]:
        """The day in dollars, MWh and tonnes; docs/simulation.md defines each."""
        actual = self.markets[ACTUAL]
        hours, fleet, state = (
            actual.case.period_hours,
            actual.case.system.fleet,
            actual.case.initial,
        )
        assert state is not None
        cost = self.settlements[ACTUAL]["cost_usd"].sum()
        starts = actual.on & ~np.vstack([state.on, actual.on[:-1]])
        real_time = [self.markets[name] for name in REAL_TIME if name in self.markets]
        figures = {
            "cost_usd": cost,
            "penalty_usd": actual.penalty_usd.sum(),
            "total_usd": cost + actual.penalty_usd.sum(),
            "unserved_mwh": hours * actual.shortfall_mw.sum(),
            "surplus_mwh": hours * actual.surplus_mw.sum(),
            "award_cost_usd": cost - actual.cost_usd,
            "reserve_short_usd": self.missed("reserve_short_usd").sum(),
            "reserve_short_mwh": hours * self.missed("reserve_short_mw").sum(),
            "regulation_mwh": hours * self.missed("regulation_mw").sum(),
            "spinning_mwh": hours * self.missed("spinning_mw").sum(),
            "curtailed_mwh": hours * curtailed_mw(actual).sum(),
            "co2_t": hours * co2_kg_per_h(actual).sum() / 1000,
            "fast_starts": starts[:, fleet.fast_start].sum(),
            "make_whole_usd": self.settlements[ACTUAL]["make_whole_usd"].clip(lower=0).sum(),
            "day_ahead_gap_usd": self.markets[DAY_AHEAD].gap_usd,
            "runs_at_a_limit": sum(
                run.result.status != "optimal" for runs in self.runs.values() for run in runs
            ),
            # The runs overlap, so each counts for the share of its horizon that it settles.
            "real_time_gap_usd": sum(
                each.gap_usd * timing.binding / timing.intervals
                for each, timing in zip(
                    real_time,
                    (self.runs[n][0].timing for n in REAL_TIME if n in self.runs),
                    strict=True,
                )
            ),
        }
        return {name: float(value) for name, value in figures.items()}


def curtailed_mw(result: Result) -> Floats:
    """What plants had available and did not give, in each period."""
    return np.asarray((result.case.available_mw - result.renewable_mw).clip(min=0).sum(axis=1))


def co2_kg_per_h(result: Result) -> Floats:
    """What the running units emit in each period, as far as their rates are known."""
    total = np.zeros(len(result.on))
    for unit, on, mw in zip(result.case.system.units, result.on.T, result.power_mw.T, strict=True):
        if unit.co2_curve:
            total += on * np.interp(mw, *np.transpose(unit.co2_curve))
    return total
