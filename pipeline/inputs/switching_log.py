"""When a feeder was switched, from a table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from optimization.arrays import Ints
from pipeline.inputs.clock import CLOCK_CHARACTERS, clock_and_minutes
from pipeline.inputs.faults import Source
from pipeline.inputs.tables import Column, read_table

_COLUMNS = {"time": Column("time"), "state": Column("text")}


class SwitchingLog(NamedTuple):
    """Each `state` holds from its `time` on, which is by the clock as written and in order.

    `utc_offset_minutes` are those of the times that give one.
    """

    time: pd.DatetimeIndex
    state: np.ndarray
    utc_offset_minutes: Ints


def read_switching_log(log: Source) -> SwitchingLog:
    """Read a table of `time` and `state`."""
    table = read_table(log, _COLUMNS, key=["time"], others="ignore")
    clock, minutes = clock_and_minutes(table["time"])
    ahead = clock.to_numpy().astype("datetime64[m]").astype(np.int64) - minutes
    order, has_offset = np.argsort(clock), table["time"].str.len() > CLOCK_CHARACTERS
    return SwitchingLog(clock[order], table["state"].to_numpy(object)[order], ahead[has_offset])
