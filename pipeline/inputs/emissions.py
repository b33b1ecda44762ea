"""Units' emission rates: from a user's table, or from the case's own units."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.grid.components import Unit
from pipeline.inputs.faults import Faults, as_source
from pipeline.inputs.tables import Column, read_table

_NAMES_SHOWN = 5


def read_emissions(table: pd.DataFrame | str | Path, units: Sequence[str]) -> Floats:
    """The `kg_per_mwh` of each `unit`. None may be left out, since it would pass for clean."""

    def check(rows: pd.DataFrame, faults: Faults) -> None:
        listed = set(rows["unit"])
        if missing := [name for name in units if name not in listed]:
            more = " and others" * (len(missing) > _NAMES_SHOWN)
            faults.note(
                f"no row for {', '.join(missing[:_NAMES_SHOWN])}{more}; give 0 if it is clean"
            )

    columns = {
        "unit": Column("text", among=units, unknown="is no dispatchable unit of the case"),
        "kg_per_mwh": Column(low=0),
    }
    rows = read_table(as_source(table), columns, key=["unit"], others="note", check=check)
    return rows.set_index("unit")["kg_per_mwh"][list(units)].to_numpy(float)


def own_co2(units: Sequence[Unit]) -> Floats | None:
    """Each unit's kg of CO2 a MWh at full output, if the case says it for all of them."""
    if not all(unit.co2_curve for unit in units):
        return None
    return np.array([kg / (mw or 1) for mw, kg in (unit.co2_curve[-1] for unit in units)])
