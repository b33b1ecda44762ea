"""Who is paid what at the cleared prices."""

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.markets.result import Result


def settle(result: Result, lmp: Floats) -> pd.DataFrame:
    """One row for each unit, plant and bus with demand. Payments to a participant are positive.

    A make-whole payment covers a unit's offered cost over the whole horizon. What the energy
    payments leave over is the congestion rent.
    """
    system, hours = result.case.system, result.case.period_hours
    units = {
        "energy_usd": hours * (lmp[:, system.unit_bus] * result.power_mw).sum(axis=0),
        "reserve_usd": np.zeros(len(system.units)),
        "cost_usd": result.unit_cost_usd.sum(axis=0),
    }
    if result.reserve is not None:
        units["reserve_usd"] = hours * result.reserve.usd_per_mwh @ result.reserve.award_mw
    loss = units["cost_usd"] - units["energy_usd"] - units["reserve_usd"]
    plants = hours * (lmp[:, system.renewable_bus] * result.renewable_mw).sum(axis=0)
    taken = result.case.demand_mw - result.shortfall_mw + result.surplus_mw
    loaded = taken.any(axis=0)
    parts = [
        {"name": system.fleet.names, "kind": "unit", **units, "make_whole_usd": loss.clip(min=0)},
        {"name": [each.name for each in system.renewables], "kind": "plant", "energy_usd": plants},
        {
            "name": np.array(system.buses)[loaded],
            "kind": "demand",
            "energy_usd": -hours * (lmp * taken).sum(axis=0)[loaded],
        },
    ]
    tables = [pd.DataFrame(part) for part in parts if len(part["name"])]
    return pd.concat(tables, ignore_index=True).fillna(0.0)
