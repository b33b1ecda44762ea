"""Reading back the caps that were issued for a feeder's later days, which may be anyone's."""

from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from pipeline.capacity.physics import ROUTES
from pipeline.capacity.year import FeederYear
from pipeline.inputs.clock import clock_and_minutes
from pipeline.inputs.tables import Column, read_table


def read_issued(path: Path, year: FeederYear) -> tuple[Ints, Floats, np.ndarray]:
    """The year's rows on the table's days, their caps in MW, and their routes.

    Each of those days needs all the hours that the year has, and all aggregators. A blank import
    is zero, and caps that do not say their route have an empty one.
    """
    names = year.aggregators.names
    columns = {
        "time": Column("time"),
        "aggregator": Column("text", among=names, unknown="is none of the aggregators"),
        "qualified_mw": Column(low=0),
        "qualified_import_mw": Column(required=False, low=0),
        "route": Column("text", required=False, among=ROUTES, unknown="is no route"),
    }
    table = read_table(path, columns, key=["time", "aggregator"], others="ignore")
    table["time"] = clock_and_minutes(table["time"])[0].as_unit("us")
    days = table["time"].dt.date.unique()
    for time in table["time"][~table["time"].isin(year.time[year.time.date >= year.split])]:
        raise InputError(f"{path}: {time:%Y-%m-%d %H:%M} starts none of the feeder's later hours")
    if table.duplicated(["time", "aggregator"]).any():
        raise InputError(
            f"{path}: has an hour of the clock twice; give it once, with its least caps"
        )
    rows = year.rows_of(*days)
    wanted = pd.MultiIndex.from_product([year.time[rows], names])
    table = table.set_index(["time", "aggregator"]).reindex(wanted)
    for time, name in wanted[table["qualified_mw"].isna()]:
        raise InputError(f"{path}: no row is for {time:%Y-%m-%d %H:%M} and aggregator {name}")
    caps_mw = table[["qualified_mw", "qualified_import_mw"]].fillna(0.0).to_numpy()
    route = table["route"].fillna("").to_numpy(object)[:: len(names)]
    return rows, caps_mw.reshape(len(rows), -1, 2).transpose(0, 2, 1), route
