"""A user's table of the buses that may provide demand response."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.order_745.goal import Providers
from pipeline.inputs.faults import Faults, as_source
from pipeline.inputs.tables import Column, read_table

_VALUE = "value_usd_per_mwh"
_ROUNDING_MW = 1e-6


def read_providers(
    table: pd.DataFrame | str | Path, buses: Sequence[str], demand_mw: Floats
) -> Providers:
    """A row for each bus, with `max_mw` and, in all rows or none, `value_usd_per_mwh`."""
    demand = pd.Series(demand_mw.clip(min=0), list(buses))
    columns = {
        "bus": Column("text", among=buses, unknown="is no bus of the case"),
        "max_mw": Column(low=0),
        _VALUE: Column(required=False),
    }

    def check(rows: pd.DataFrame, faults: Faults) -> None:
        values, there = rows[_VALUE], rows["bus"].map(demand)
        if values.notna().any():
            blank = [row for row in rows.index[values.isna()] if not faults.has(row)]
            faults.flag(values[blank], "is blank, but other rows have a value", quoted=False)
        faults.flag(values[values <= 0], "is not positive")
        for row in rows.index[rows["max_mw"] > there + _ROUNDING_MW]:
            cause = f"is more than the bus's demand of {there[row]:.10g} MW"
            faults.flag(rows["max_mw"][[row]], cause)
        if (rows["max_mw"] == 0).all():
            faults.note("column 'max_mw': every row is 0, so no bus may respond")

    rows = read_table(as_source(table), columns, key=["bus"], others="note", check=check)
    by_bus = rows.set_index("bus").reindex(demand.index)
    return Providers(
        max_mw=np.minimum(by_bus["max_mw"].fillna(0), demand).to_numpy(),
        value_usd_per_mwh=by_bus[_VALUE].to_numpy() if rows[_VALUE].notna().any() else None,
    )
