"""One of the study's cases: its front, the point that is chosen, and that point's replay."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.grid.products import Scenarios
from optimization.grid.tariffs import BANDS
from optimization.markets.result import Result
from optimization.markets.tables import long_table, mean_lmp
from optimization.solver.program import SolveOptions
from optimization.time_of_use.front import trace_front
from optimization.time_of_use.market import TimeOfUseMarket
from optimization.time_of_use.schedule import Schedule, TimeOfUse

REPLAY_FIGURES = ("cost_usd", "emissions_kg", "shed_mwh", "spill_mwh")

_NEAR_MW, _LEAST_PRICE = 1e-4, 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """`fresh` holds batches as large as the problem's own, of which `replays` scenarios count."""

    problem: TimeOfUse
    options: SolveOptions
    points: int
    limit_kg: float
    fresh: tuple[Scenarios, ...]
    replays: int


def solve_case(run: Run) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The case's figures and its tables."""
    market = TimeOfUseMarket(run.problem, run.options)
    front = trace_front(market, run.points)
    chosen = front.chosen(run.limit_kg)
    batches = [_by_scenario(market.replay(chosen, each)) for each in run.fresh]
    replays = pd.concat(batches, ignore_index=True).head(run.replays)
    figures = {
        **_goals(chosen),
        "payoff": {"cheapest": _goals(front.cheapest), "cleanest": _goals(front.cleanest)},
        "is_cheapest": chosen is front.points[0],
        **_figures(run.problem, chosen),
        "replay": replays.mean().to_dict(),
    }
    points = [_goals(each) | {"chosen": each is chosen} for each in front.points]
    return figures, _tables(run.problem, chosen) | {
        "front": pd.DataFrame(points),
        "replays": replays.rename_axis("scenario").reset_index(),
    }


def lerner_index(result: Result) -> Floats:
    """By period and unit: the share of its LMP that exceeds the cost of its last MW.

    It is NaN where the unit is off or the price is not positive.
    """
    assert result.lmp is not None
    units, price = result.case.system.units, result.lmp[:, result.case.system.unit_bus]
    cost = np.zeros(price.shape)
    for at, unit in enumerate(units):
        block = np.searchsorted(unit.curve_mw[1:-1], result.power_mw[:, at] - _NEAR_MW)
        flat = unit.curve_usd_per_h[0] / (unit.curve_mw[0] or 1)
        cost[:, at] = np.take(unit.slopes_usd_per_mwh or (flat,), block)
    return 1 - cost / np.where(result.on & (price > _LEAST_PRICE), price, np.nan)


def _goals(schedule: Schedule) -> dict[str, float]:
    return {name: getattr(schedule, name) for name in ("cost_usd", "emissions_kg", "gap")}


def _lost_mw(schedule: Schedule) -> tuple[Floats, Floats]:
    """What is shed and what is spilled, by scenario and interval."""
    shed = [each.shortfall_mw.sum(axis=1) for each in schedule.real_time]
    spill = [(e.case.available_mw - e.renewable_mw).sum(axis=1) for e in schedule.real_time]
    return np.array(shed), np.array(spill)


def _by_scenario(schedule: Schedule) -> pd.DataFrame:
    hours = schedule.real_time[0].case.period_hours
    lost = (hours * each.sum(axis=1) for each in _lost_mw(schedule))
    columns = schedule.scenario_usd, schedule.scenario_kg, *lost
    return pd.DataFrame(dict(zip(REPLAY_FIGURES, columns, strict=True)))


def _figures(problem: TimeOfUse, schedule: Schedule) -> dict[str, Any]:
    result, band = schedule.day_ahead, problem.tariff.band
    load, hours = result.case.demand_mw.clip(min=0).sum(axis=1), result.case.period_hours
    index = lerner_index(result)
    output = result.power_mw.clip(min=0) * np.isfinite(index)
    later = {kind: each.mean() for kind, each in schedule.later_usd.items()}
    return {
        "costs_usd": schedule.first_usd | later,
        "tariff_usd_per_mwh": dict(zip(BANDS, schedule.tariff_usd_per_mwh.tolist(), strict=True)),
        "incentive_usd_per_mwh": schedule.incentive_usd_per_mwh.max(),
        "bill_usd": hours * load @ schedule.tariff_usd_per_mwh[band]
        - schedule.first_usd["incentive"],
        "peak_mw": load.max(),
        "mean_mw": load.mean(),
        "load_factor": load.mean() / load.max() if load.any() else None,
        **_by_scenario(schedule)[["shed_mwh", "spill_mwh"]].mean().to_dict(),
        "mean_lmp": mean_lmp(result).mean(),
        "lerner_index": np.nansum(index * output) / output.sum() if output.any() else None,
        "reserve_up_mw": schedule.reserve_mw[:, 0].sum(axis=1).mean(),
        "reserve_down_mw": schedule.reserve_mw[:, 1].sum(axis=1).mean(),
        "unmet_ramp_mwh": result.unmet_requirement_mwh,
    }


def _tables(problem: TimeOfUse, schedule: Schedule) -> dict[str, pd.DataFrame]:
    result, band, reserve = schedule.day_ahead, problem.tariff.band, schedule.reserve_mw
    assert result.lmp is not None
    system, period = result.case.system, {"period": range(result.case.periods)}
    ramp = result.products.award_mw if result.products else np.zeros(reserve.shape)
    shed, spill = (
        e.reshape(len(e), -1, problem.parts).mean(axis=(0, 2)) for e in _lost_mw(schedule)
    )
    return {
        "system": long_table(
            period,
            band=np.take(BANDS, band),
            tariff_usd_per_mwh=schedule.tariff_usd_per_mwh[band],
            demand_mw=result.case.demand_mw.sum(axis=1),
            lmp=mean_lmp(result),
            spill_mw=spill,
            shed_mw=shed,
        ),
        "prices": long_table({**period, "bus": system.buses}, lmp=result.lmp),
        "dispatch": long_table(
            {**period, "unit": system.fleet.names},
            on=result.on,
            power_mw=result.power_mw,
            reserve_up_mw=reserve[:, 0],
            reserve_down_mw=reserve[:, 1],
            ramp_up_mw=ramp[:, 0],
            ramp_down_mw=ramp[:, 1],
            lerner_index=lerner_index(result),
        ),
    }
