"""A user's recorded dispatch, which can stand in for simulation when training."""

from pathlib import Path

import numpy as np
import pandas as pd

from features.unit_response import RUNNING_SHARE
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import QUARTERS, History
from pipeline.inputs.faults import Faults
from pipeline.inputs.tables import Column, read_table

# Meters read a little beyond a rating; much more is another unit of measure.
_METER_MARGIN = 0.1


def read_recorded_dispatch(path: Path, history: History) -> dict[int, Floats]:
    """For each day of the history that has records, the slow units' MW by interval and unit.

    A slow unit has all of a day's intervals, or none and is off. The system's other units,
    plants and batteries may have rows, which are not used.
    """
    system, fleet = history.system, history.system.fleet
    known = [*fleet.names, *(each.name for each in system.renewables), *system.of_batteries("name")]
    slow = {name: at for at, name in enumerate(fleet.names) if not fleet.fast_start[at]}
    numbers = {history.date(day).isoformat(): day for day in range(history.days)}
    span = f"{history.first_day} to {history.date(history.days - 1)}"
    columns = {
        "day": Column("date", among=list(numbers), unknown=f"is outside the series, {span}"),
        "period": Column("integer", low=0, high=QUARTERS - 1),
        "unit": Column("text", among=known, unknown="is not in the system"),
        "power_mw": Column(),
    }

    def check(table: pd.DataFrame, faults: Faults) -> None:
        table = table[table["unit"].isin(list(slow))]
        power, most = table["power_mw"], fleet.max_mw[table["unit"].map(slow).to_numpy(dtype=int)]
        faults.flag(power[power > (1 + _METER_MARGIN) * most], "is far above the unit's capacity")
        faults.flag(power[power < -_METER_MARGIN * most], "is far below zero")
        for (date, name), periods in table.groupby(["day", "unit"])["period"]:
            if missing := sorted(set(range(QUARTERS)) - set(periods)):
                cause = f"{name} lacks {len(missing)} of the periods of {date}, first {missing[0]}"
                faults.add(periods.index[0], "period", cause)

    table = read_table(path, columns, key=["day", "period", "unit"], others="ignore", check=check)
    table = table[table["unit"].isin(list(slow))]
    unit, power = table["unit"].map(slow).to_numpy(dtype=int), table["power_mw"]
    if not ((power > 0) & (power >= RUNNING_SHARE * fleet.min_mw[unit])).any():
        raise InputError(
            f"{path}: no slow unit reaches {RUNNING_SHARE:.0%} of its minimum output, so there is "
            "no response to learn; is power_mw in MW?"
        )

    days, place = np.unique(table["day"].map(numbers), return_inverse=True)
    power_mw = np.zeros((len(days), QUARTERS, len(fleet.names)))
    power_mw[place, table["period"], unit] = power
    return dict(zip(days.tolist(), power_mw, strict=True))
