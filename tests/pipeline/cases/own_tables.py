"""A small case in our own tables, and ways to run it."""

import numpy as np
import pandas as pd

from pipeline import clear, simulate

TABLES = {
    "buses": "bus,zone,load_mw\nnorth,hills,0\nsouth,coast,3\nport,coast,1\n",
    "lines": "line,from_bus,to_bus,reactance_pu\nns,north,south,0.1\nsp,south,port,0.1\n",
    "units": (
        "unit,kind,bus,fuel,max_mw,heat_rate_mmbtu_per_mwh,energy_usd_per_mwh\n"
        "steam,slow,north,gas,200,8,2\npeaker,fast,south,,300,,90\n"
    ),
    "fuels": "fuel,usd_per_mmbtu,co2_kg_per_mmbtu\nGas,3,50\n",
}
DAY = "2023-05-09"
AFTER_NOON = np.arange(24) >= 12


def series(days=1, minutes=60, start=DAY, zone=None, **columns):
    time = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz=zone)
    return pd.DataFrame({"time": time, "coast": 100.0} | columns)


def cost(folder, **options):
    return clear(folder, design="energy-only", gap=0, **options).result.objective_usd


def simulated(folder, start=DAY, days=1, **options):
    options = {"lead_in_days": 0, "workers": 1} | options
    return simulate(folder, start, days, "none", **options)


def output(result, unit, market="actual"):
    return result.table("dispatch").query("unit == @unit and market == @market")["power_mw"]
