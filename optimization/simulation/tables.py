"""A simulated day as tables by market and time."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from optimization.grid.history import HOURS
from optimization.markets.result import Result
from optimization.markets.tables import long_table, mean_lmp, product_tables
from optimization.simulation.day import Day, co2_kg_per_h, curtailed_mw
from optimization.simulation.loop import Run
from optimization.simulation.rules import ACTUAL, DAY_AHEAD
from optimization.simulation.timing import STEP_MINUTES

TABLES = (
    *("dispatch", "balance", "prices", "awards", "requirements", "constraints", "settlements"),
    *("batteries", "days", "hours", "scarcity"),
)

_BINDS, _SCARCE_MW = 1e-6, 1e-3
_TIME = "datetime64[us]"
_KEYS = {"market": "str", "time": _TIME}
# The tables that may have no row on some day.
_SPARSE = {
    "awards": {"requirement": "str", "unit": "str", "award_mw": float, "usd_per_mwh": float},
    "requirements": {
        **dict.fromkeys(("requirement", "kind", "direction"), "str"),
        **dict.fromkeys(("need_mw", "shortfall_mw", "usd_per_mwh"), float),
    },
    "constraints": {"constraint": "str", "kind": "str", "level": float, "shadow_price": float},
    "batteries": {
        "battery": "str",
        **dict.fromkeys(("charge_mw", "discharge_mw", "stored_mwh"), float),
    },
}


def day_tables(day: Day) -> dict[str, pd.DataFrame]:
    """Each table that `simulate` writes, by name, without the column of policies."""
    midnight, parts = pd.Timestamp(day.date), defaultdict[str, list[pd.DataFrame]](list)
    for name, columns in _SPARSE.items():
        parts[name].append(pd.DataFrame(columns=[*_KEYS, *columns]).astype(_KEYS | columns))
    for market, result in day.markets.items():
        minutes = round(60 * result.case.period_hours)
        times = pd.date_range(
            midnight, periods=result.case.periods, freq=f"{minutes}min", unit="us"
        )
        tables = _schedule_tables(result, times)
        for name in ("regulation_mw", "spinning_mw"):
            tables["balance"][name] = day.missed(name) if market == ACTUAL else 0.0
        if result.procurement:
            tables |= product_tables(result, {"time": times})
        if market != ACTUAL:
            tables["constraints"] = _binding(result, day.runs[market], times)
        if (paid := day.settlements.get(market)) is not None:
            paid = paid[(paid.select_dtypes("number") != 0).any(axis=1)]
            tables["settlements"] = paid.assign(time=times[0])[["time", *paid]]
        for name, table in tables.items():
            if len(table):
                table.insert(0, "market", market)
                parts[name].append(table)
    parts["hours"].append(_hours(day))
    parts["scarcity"].append(_scarcity(day))
    parts["days"].append(pd.DataFrame([{"time": midnight.as_unit("us"), **day.figures}]))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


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


def _binding(result: Result, runs: Sequence[Run], times: pd.DatetimeIndex) -> pd.DataFrame:
    """The lines, links and own constraints whose limits cost something at the margin."""
    system, rows = result.case.system, []
    assert result.lmp is not None and result.line_usd_per_mwh is not None
    across = result.lmp[:, system.link_ends[1]] - result.lmp[:, system.link_ends[0]]
    for kind, members, level, price in (
        ("line", system.lines, result.flow_mw, result.line_usd_per_mwh * ~result.case.is_open),
        ("link", system.links, result.link_mw, across),
    ):
        for period, at in np.argwhere(np.abs(price) > _BINDS).tolist():
            rows.append((period, members[at].name, kind, level[period, at], price[period, at]))
    for number, run in enumerate(runs):
        own, first = run.result, run.timing.first_binding
        if own.constraint_usd_per_h is None:
            continue
        output = np.hstack([own.power_mw, own.batteries.output_mw, own.renewable_mw])
        for row, at in np.argwhere(
            np.abs(own.constraint_usd_per_h[run.timing.binding_rows]) > _BINDS
        ).tolist():
            each, price = own.case.constraints[at], own.constraint_usd_per_h[first + row, at]
            of_output, of_status = each.weights(system)
            level = output[first + row] @ of_output + own.on[first + row] @ of_status
            rows.append((number * run.timing.binding + row, each.name, "own", level, price))
    table = pd.DataFrame(sorted(rows), columns=["time", *_SPARSE["constraints"]])
    return table.assign(time=times.take(table["time"].to_numpy(int)))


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
