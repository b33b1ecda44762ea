"""What is kept of a simulated day with aggregators: its cost, their dispatch and their money."""

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.grid.history import HOURS, STEPS
from optimization.markets.result import Result
from optimization.simulation.day import Day
from optimization.simulation.rules import ACTUAL, DAY_AHEAD, FIVE_MINUTE

STEPS_AN_HOUR = STEPS // HOURS


def day_figures(day: Day) -> dict[str, object]:
    """The day's costs in $, with penalties, and what else bears on comparing them."""
    figures = day.figures
    return {
        "day": day.date.isoformat(),
        "day_ahead_usd": day.markets[DAY_AHEAD].objective_usd,
        "actual_usd": figures["total_usd"],
        "penalty_usd": figures["penalty_usd"],
        "unserved_mwh": figures["unserved_mwh"],
        "gap_usd": figures["day_ahead_gap_usd"] + figures["real_time_gap_usd"],
    }


def dispatch_table(day: Day, parts: pd.DataFrame) -> pd.DataFrame:
    """A row for each five minutes and each of the `parts`: `feeder, aggregator, resource`."""
    own, dispatch = _places(day, parts), day.markets[FIVE_MINUTE]

    def by_step(values: Floats) -> Floats:
        return values[:, own].repeat(STEPS // len(values), axis=0).ravel()

    step = np.arange(STEPS).repeat(len(parts))
    keys = {name: np.tile(parts[name], STEPS) for name in ("feeder", "aggregator")}
    return pd.DataFrame(
        {
            "day": day.date.isoformat(),
            "hour": step // STEPS_AN_HOUR,
            "step": step,
            **keys,
            "day_ahead_mw": by_step(_output_mw(day.markets[DAY_AHEAD])),
            "dispatch_mw": by_step(_output_mw(dispatch)),
            "actual_mw": by_step(_output_mw(day.markets[ACTUAL])),
            "reserve_up_mw": by_step(_awards_mw(dispatch, "up")),
            "reserve_down_mw": by_step(_awards_mw(dispatch, "down")),
        }
    )


def hourly_table(dispatch: pd.DataFrame, caps: pd.DataFrame) -> pd.DataFrame:
    """The `caps` by policy, day, hour, feeder and aggregator, with that hour's mean dispatch."""
    keys = ["policy", "day", "hour", "feeder", "aggregator"]
    means = dispatch.groupby(keys).agg(
        energy_mw=("actual_mw", "mean"), reserve_mw=("reserve_up_mw", "mean")
    )
    return caps.join(means, on=keys)


def earnings_table(day: Day, parts: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the `parts`, with its MWh and with its $ from all the day's markets.

    What a battery holds at the day's end, beyond what it started with, is worth the day's mean
    day-ahead price at its bus. So no battery profits by ending empty.
    """
    own, actual, lmp = _places(day, parts), day.markets[ACTUAL], day.markets[DAY_AHEAD].lmp
    system, hours = actual.case.system, actual.case.period_hours
    assert lmp is not None
    # The accounts begin with the units and the batteries.
    paid = pd.concat(
        each.iloc[own].drop(columns=["name", "kind"]) for each in day.settlements.values()
    )
    paid = paid.groupby(level=0, sort=False).sum().reset_index(drop=True)
    gained = np.append(
        np.zeros(len(system.units)), actual.batteries.stored_mwh[-1] - actual.case.initial_mwh
    )
    stored_usd = (gained * lmp.mean(axis=0)[system.holder_bus])[own]
    output = _output_mw(actual)[:, own]
    table = parts[["feeder", "aggregator"]].assign(
        export_mwh=hours * output.clip(min=0).sum(axis=0),
        import_mwh=hours * (-output).clip(min=0).sum(axis=0),
        energy_usd=paid["energy_usd"] + paid["real_time_usd"],
        reserve_usd=paid["reserve_usd"] + paid["ramp_usd"],
        make_whole_usd=paid["make_whole_usd"],
        revenue_usd=paid["total_usd"],
        cost_usd=paid["cost_usd"],
        stored_usd=stored_usd,
        profit_usd=paid["total_usd"] - paid["cost_usd"] + stored_usd,
    )
    table.insert(0, "day", day.date.isoformat())
    return table


def _places(day: Day, parts: pd.DataFrame) -> Ints:
    """Each part's place among the units and then the batteries."""
    names = pd.Index(day.markets[ACTUAL].case.system.resource_names)
    return np.asarray(names.get_indexer(parts["resource"]))


def _output_mw(result: Result) -> Floats:
    return np.hstack([result.power_mw, result.batteries.output_mw])


def _awards_mw(result: Result, side: str) -> Floats:
    """By period and holder, the room that awards keep free on one side."""
    if (bought := result.procurement) is None:
        return np.zeros(_output_mw(result).shape)
    counted = [each.goes(side) and not each.within for each in bought.products]
    return np.asarray(bought.award_mw[:, counted].sum(axis=1))
