"""The state in which a simulation starts, as Prescient's `initial_status` table gives it."""

from pathlib import Path

import numpy as np
import pandas as pd

from optimization.grid.case import State
from optimization.grid.system import System
from pipeline.inputs.faults import Faults
from pipeline.inputs.tables import Column, read_table


def read_initial_status(path: Path, system: System) -> State:
    """A column for each unit: its hours on (or, if negative, off), and below that any output."""
    fleet = system.fleet

    def check(table: pd.DataFrame, faults: Faults) -> None:
        for unit in system.units:
            hours, *mw = table[unit.name].iloc[:2]
            if not abs(hours) > 0:
                faults.add(table.index[0], unit.name, "needs its hours on, or minus its hours off")
            elif (
                hours > 0
                and mw
                and not np.isnan(mw[0])
                and not unit.curve_mw[0] <= mw[0] <= unit.curve_mw[-1]
            ):
                faults.add(table.index[1], unit.name, f"'{mw[0]:g}' is outside the unit's limits")

    columns = dict.fromkeys(fleet.names, Column(required=False))
    hours, *others = read_table(path, columns, others="ignore", check=check)[fleet.names].to_numpy()
    power = np.where(np.isnan(others[0]), fleet.min_mw, others[0]) if others else fleet.min_mw
    return State(on=hours > 0, power_mw=power * (hours > 0), hours_in_state=np.abs(hours))
