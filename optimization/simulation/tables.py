"""A simulated day as tables by market and time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from optimization.grid.history import HOURS
from optimization.markets.price_tables import COLUMNS, as_table, own_constraints, price_tables
from optimization.markets.result import Result
from optimization.markets.tables import long_table, mean_lmp, product_tables
from optimization.markets.uplift import UPLIFT, with_fast_start_prices
from optimization.simulation.day import Day, co2_kg_per_h, curtailed_mw
from optimization.simulation.loop import Run
from optimization.simulation.pricing import repriced
from optimization.simulation.rules import ACTUAL, DAY_AHEAD
from optimization.simulation.timing import STEP_MINUTES

MARKET_TABLES = (
    *("dispatch", "balance", "prices", "awards", "requirements", "settlements", "batteries"),
    *COLUMNS,
)
TABLES = (*MARKET_TABLES, "days", "hours", "scarcity")

_SCARCE_MW = 1e-3
_TIME = "datetime64[us]"
# The tables that may have no row on some day.
_SPARSE = {
    "awards": {"requirement": "str", "unit": "str", "award_mw": float, "usd_per_mwh": float},
    "requirements": {
        **dict.fromkeys(("requirement", "kind", "direction"), "str"),
        **dict.fromkeys(("need_mw", "shortfall_mw", "usd_per_mwh"), float),
    },
    "batteries": {
        "battery": "str",
        **dict.fromkeys(("charge_mw", "discharge_mw", "stored_mwh"), float),
    },
}


def day_tables(day: Day, fast_start_pricing: bool = False) -> dict[str, pd.DataFrame]:
    """Each table that `simulate` writes, by name, without the column of policies."""
    midnight, parts = pd.Timestamp(day.date).as_unit("us"), defaultdict[str, list[Any]](list)
    fast, uplift = repriced(day) if fast_start_pricing else ({}, None)
    for market, result in day.markets.items():
        tables = market_tables(market, result, day.runs[market], day.date, fast.get(market))
        for name in ("regulation_mw", "spinning_mw") * (market == ACTUAL):
            tables["balance"][name] = day.missed(name)
        if (paid := day.settlements.get(market)) is not None:
            tables["settlements"] = settlement_table(market, paid, day.date)
        for name, table in tables.items():
            parts[name].append(table)
    parts["hours"].append(_hours(day))
    parts["scarcity"].append(_scarcity(day))
    parts["days"].append(pd.DataFrame([{"time": midnight, **day.figures}]))
    if uplift is not None:
        parts[UPLIFT].append(uplift.assign(time=midnight)[["time", *uplift]])
    return {
        name: pd.concat([*filter(len, tables)] or tables[:1], ignore_index=True)
        for name, tables in parts.items()
    }


def market_tables(
    market: str, result: Result, runs: Sequence[Run], date: dt.date, fast: Result | None = None
) -> dict[str, pd.DataFrame]:
    """Those of a market's binding intervals in a day. `fast` has their fast-start prices."""
    minutes = round(60 * result.case.period_hours)
    times = pd.date_range(date, periods=result.case.periods, freq=f"{minutes}min", unit="us")
    tables = {
        name: pd.DataFrame(columns=["time", *columns]).astype({"time": _TIME} | columns)
        for name, columns in _SPARSE.items()
    }
    tables |= _schedule_tables(result, times)
    if result.procurement:
        tables |= product_tables(result, {"time": times})
    why = _price_tables(result, runs, times)
    tables |= {"shortages": why["shortages"]} if market == ACTUAL else why
    if fast:
        tables = with_fast_start_prices(tables, fast)
    for table in tables.values():
        table.insert(0, "market", pd.Series(market, table.index, dtype="str"))
    return tables


def settlement_table(market: str, paid: pd.DataFrame, date: dt.date) -> pd.DataFrame:
    """A market's payments in a day, without the accounts that have none."""
    paid = paid[(paid.select_dtypes("number") != 0).any(axis=1)]
    keys = {"market": market, "time": pd.Timestamp(date).as_unit("us")}
    return paid.assign(**keys)[[*keys, *paid]]


def _schedule_tables(result: Result, times: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    case, system, time = result.case, result.case.system, {"time": times}
    assert result.lmp is not None
    energy = mean_lmp(result)[:, None]
    batteries, names = result.batteries, system.resource_names
    tables = {
        "dispatch": long_table(
            {**time, "unit": names},
            on=np.hstack([result.on, case.battery_cap_mw[0] > 0, case.available_mw > 0]),
            power_mw=np.hstack([result.power_mw, batteries.output_mw, result.renewable_mw]),
        ),
        "balance": long_table(
            time,
            demand_mw=case.demand_mw.sum(axis=1),
            shortfall_mw=result.shortfall_mw.sum(axis=1),
            surplus_mw=result.surplus_mw.sum(axis=1),
            curtailed_mw=curtailed_mw(result),
            co2_kg_per_h=co2_kg_per_h(result),
            mean_lmp=energy[:, 0],
            regulation_mw=np.zeros(1),
            spinning_mw=np.zeros(1),
        ),
        "prices": long_table(
            {**time, "bus": system.buses},
            lmp=result.lmp,
            lmp_energy=energy,
            lmp_congestion=result.lmp - energy,
        ),
    }
    if system.batteries:
        tables["batteries"] = long_table(
            {**time, "battery": [each.name for each in system.batteries]},
            charge_mw=batteries.charge_mw,
            discharge_mw=batteries.discharge_mw,
            stored_mwh=batteries.stored_mwh,
        )
    return tables


def _price_tables(
    result: Result, runs: Sequence[Run], times: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    """A policy's own constraints may differ from run to run, so the joined result has none."""
    tables, own = price_tables(result), []
    for number, run in enumerate(runs):
        first, count = run.timing.first_binding, run.timing.binding
        rows = (each for each in own_constraints(run.result) if first <= each[0] < first + count)
        own += [(number * count + period - first, *row) for period, *row in rows]
    if own:
        both = pd.concat([tables["constraints"], as_table("constraints", own)])
        tables["constraints"] = both.sort_values(["period", "constraint"], ignore_index=True)
    for table in tables.values():
        table.insert(0, "time", times.take(table.pop("period").to_numpy()))
    return tables


def _hours(day: Day) -> pd.DataFrame:
    """Hourly means: the two prices, weighted by demand, and actual output as `mw:<fuel>`."""
    actual, system = day.markets[ACTUAL], day.markets[ACTUAL].case.system
    fuels = [
        each.fuel or ("Fast-start units" if each.fast_start else "Slow units")
        for each in system.units
    ]
    fuels += ["Batteries"] * len(system.batteries) + [e.fuel or "Plants" for e in system.renewables]
    output = pd.DataFrame(
        np.hstack([actual.power_mw, actual.batteries.output_mw, actual.renewable_mw])
    )
    columns = {
        "day_ahead_lmp": mean_lmp(day.markets[DAY_AHEAD]),
        "real_time_lmp": mean_lmp(actual),
        **{
            f"mw:{fuel}": mw.to_numpy()
            for fuel, mw in output.T.groupby(np.array(fuels)).sum().iterrows()
        },
    }
    hourly = {name: values.reshape(HOURS, -1).mean(axis=1) for name, values in columns.items()}
    return pd.DataFrame(
        {"time": pd.date_range(day.date, periods=HOURS, freq="h", unit="us"), **hourly}
    )


def _scarcity(day: Day) -> pd.DataFrame:
    """Each unbroken spell of shed load, surplus or short reserve within the day."""
    actual = day.markets[ACTUAL]
    hours = actual.case.period_hours
    lacking = {
        "unserved_mwh": actual.shortfall_mw.sum(axis=1),
        "surplus_mwh": actual.surplus_mw.sum(axis=1),
        "reserve_short_mwh": day.missed("reserve_short_mw"),
    }
    scarce = np.sum([*lacking.values()], axis=0) > _SCARCE_MW
    steps = pd.DataFrame(
        {
            "time": pd.date_range(day.date, periods=len(scarce), freq="5min", unit="us"),
            "minutes": STEP_MINUTES,
            **{name: hours * mw for name, mw in lacking.items()},
            "highest_lmp": mean_lmp(actual),
            "penalty_usd": actual.penalty_usd,
        }
    )
    how = dict.fromkeys(steps, "sum") | {"time": "min", "highest_lmp": "max"}
    return steps[scarce].groupby((~scarce).cumsum()[scarce]).agg(how).reset_index(drop=True)
