"""Units' emission rates: from a user's table, or from the generators of an RTS-GMLC folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from pipeline.inputs import rts_units
from pipeline.inputs.faults import Faults, as_source
from pipeline.inputs.locations import find_table
from pipeline.inputs.rts_gmlc import is_rts_gmlc, source_folder
from pipeline.inputs.tables import Column, read_table

_CO2 = "Emissions CO2 Lbs/MMBTU"
_KG_PER_LB = 0.45359237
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
    rows = read_table(as_source(table), columns, key=["unit"], check=check)
    return rows.set_index("unit")["kg_per_mwh"][list(units)].to_numpy(float)


def own_co2(source: str, units: Sequence[str]) -> Floats | None:
    """Each unit's kg of CO2 a MWh at full output, if the case says it for all of them."""
    if not is_rts_gmlc(source):
        return None
    numbers = ("PMin MW", "PMax MW", "HR_avg_0", _CO2, *rts_units.CURVE)
    columns = {"GEN UID": Column("text")} | dict.fromkeys(numbers, Column(required=False, low=0))
    table = read_table(find_table(source_folder(source), "gen"), columns, others="ignore")
    rows = table.set_index("GEN UID").loc[list(units)].to_dict("records")
    curves = [rts_units.fuel_curve(row, row[_CO2] * _KG_PER_LB) for row in rows]
    rates = np.array([kg[-1] / (mw[-1] or 1) for mw, kg in curves])
    return None if np.isnan(rates).any() else rates
