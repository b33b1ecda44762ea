"""A result as labelled tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from optimization.markets.result import Result
from optimization.markets.settlement import settle


def long_table(axes: Mapping[str, Sequence[object]], **columns: np.ndarray) -> pd.DataFrame:
    """Arrays over labelled axes as one table, with a row for each combination of labels."""
    shape = [len(labels) for labels in axes.values()]
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return table.assign(**{name: np.broadcast_to(x, shape).ravel() for name, x in columns.items()})


def result_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that a result has, by name. Periods count from 0."""
    case, system = result.case, result.case.system
    period = {"period": range(case.periods)}
    by_unit = {**period, "unit": system.fleet.names}
    by_bus = {**period, "bus": system.buses}
    plants = [plant.name for plant in system.renewables]
    tables = {
        "dispatch": long_table(
            {**period, "unit": [*system.fleet.names, *plants]},
            on=np.hstack([result.on, case.available_mw > 0]),
            power_mw=np.hstack([result.power_mw, result.renewable_mw]),
            available_mw=np.hstack([case.cap_mw, case.available_mw]),
        ),
        "flows": long_table(
            {**period, "line": [line.name for line in system.lines]},
            flow_mw=result.flow_mw,
            limit_mw=system.line_limit_mw,
        ),
        "balance": long_table(
            by_bus,
            demand_mw=case.demand_mw,
            shortfall_mw=result.shortfall_mw,
            surplus_mw=result.surplus_mw,
        ),
    }
    awards: dict[str, np.ndarray] = {}
    if result.reserve is not None:
        price = result.reserve.usd_per_mwh[:, None]
        awards |= {"reserve_mw": result.reserve.award_mw, "reserve_usd_per_mwh": price}
    if result.ramp is not None:
        awards |= {"ramp_up_mw": result.ramp.up_mw, "ramp_down_mw": result.ramp.down_mw}
    if awards:
        tables["awards"] = long_table(by_unit, **awards)
    if result.lmp is not None:
        tables["prices"] = long_table(by_bus, lmp=result.lmp)
    if result.lmp is not None and result.ramp is None:
        tables["settlements"] = settle(result, result.lmp)
    return tables
