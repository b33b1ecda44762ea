"""When a feeder was switched, from a table."""

import numpy as np
import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.clock import CLOCK_CHARACTERS, clock_and_minutes
from pipeline.inputs.faults import Source, label
from pipeline.inputs.tables import Column, read_table

_COLUMNS = {"time": Column("time"), "state": Column("text")}


def states_at(log: Source, times: pd.DatetimeIndex) -> np.ndarray:
    """The name of the state at each of these times, or a blank before the log begins.

    Each row of the `log` has a `time`, and the `state` that holds from then on.
    """
    table = read_table(log, _COLUMNS, key=["time"], others="ignore")
    if ((table["time"].str.len() > CLOCK_CHARACTERS) != (times.tz is not None)).any():
        raise InputError(f"{label(log)}: give UTC offsets here and in the series, or in neither")
    minutes = np.asarray(clock_and_minutes(table["time"])[1])
    order, wanted = np.argsort(minutes), times.tz_localize(None).to_numpy("datetime64[m]")
    names = np.append("", table["state"].to_numpy(object)[order])
    return np.asarray(names[np.searchsorted(minutes[order], wanted.astype(np.int64), "right")])
