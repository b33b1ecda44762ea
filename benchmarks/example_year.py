"""Derive the example feeder's year from RTS-GMLC: `python -m benchmarks.example_year` writes it.

The feeder then has the weather and the forecast errors of the area in which its substation lies.
RTS-GMLC is the work of DOE/NREL/ALLIANCE, and its series are modelled, not measured.
"""

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from pipeline.inputs.cases import open_dated
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.project.layout import EXAMPLE_FEEDER

_AREA = "1"  # a bus's number starts with its area's, and the example's substation is at bus 106


def example_year() -> dict[str, pd.DataFrame]:
    """By file name, hourly `time`, `load` and `pv`: what happened, and its day-ahead forecast.

    `load` is the area's demand over its highest real-time hour. `pv` is what the area's solar
    plants have available over their highest real-time hour.
    """
    history = open_dated(PACKAGED, None).history()
    system = history.system
    demand = [bus.startswith(_AREA) for bus in system.buses]
    solar = [each.bus.startswith(_AREA) and each.fuel == "Solar" for each in system.renewables]

    def totals(site_mw: Floats) -> pd.DataFrame:
        buses, plants = np.split(site_mw, [len(demand)], axis=1)
        return pd.DataFrame({"load": buses[:, demand].sum(1), "pv": plants[:, solar].sum(1)})

    forecast = totals(history.day_ahead_mw)
    actual = totals(history.actual_mw.reshape(len(forecast), 12, -1).mean(axis=1))
    times = pd.date_range(history.first_day, periods=len(forecast), freq="h", name="time")
    return {
        name: (table / actual.max()).round(3).set_axis(times).reset_index()
        for name, table in (("series.csv", actual), ("forecast.csv", forecast))
    }


if __name__ == "__main__":
    for name, table in example_year().items():
        table.to_csv(
            EXAMPLE_FEEDER / name,
            index=False,
            date_format="%Y-%m-%d %H:%M",
            float_format="%g",
            lineterminator="\n",
        )
