"""An uncertainty requirement as a market takes it: a table from our models, or from anyone's."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.simulation.rules import DAY_AHEAD, FIFTEEN_MINUTE, FIVE_MINUTE
from pipeline.inputs.cases import Loaded
from pipeline.inputs.clock import on_clock
from pipeline.inputs.faults import Source, label, some
from pipeline.inputs.tables import Column, read_table
from pipeline.notes import print_notes

_MINUTE, _DAY = pd.Timedelta(minutes=1), 24 * 60
_MOST_MW = 1e7
_MW = Column(required=False, low=-_MOST_MW, high=_MOST_MW)
_COLUMNS = {
    "time": Column("time"),
    "up_mw": Column(low=-_MOST_MW, high=_MOST_MW),
    "down_mw": _MW,
    "correction_mw": _MW,
    "market": Column(
        "text",
        required=False,
        among=(DAY_AHEAD, FIFTEEN_MINUTE, FIVE_MINUTE),
        unknown=f"is not {DAY_AHEAD}, {FIFTEEN_MINUTE} or {FIVE_MINUTE}",
    ),
    "method": Column("text", required=False),
    "out_of_range": Column("yes/no", required=False),
    **dict.fromkeys(("in_training", "band_down_mw"), Column("any", required=False)),
}


class Band(NamedTuple):
    """By period, in MW: what is added to the forecast, and the room that is needed beyond that."""

    correction_mw: Floats
    up_mw: Floats
    down_mw: Floats


def read_requirement(source: Source, loaded: Loaded, parts: dict[str, int]) -> dict[str, Band]:
    """The band of each market that the table has rows for.

    Parameters
    ----------
    source
        A row holds from its `time` for the table's shortest step, and at most a day. A
        period takes the widest band of the rows that it overlaps.
    loaded
        The case, with its clock, to which times with a UTC offset are converted.
    parts
        By market, into how many periods it divides each of the case's. Rows that name no market
        are for the last.
    """
    name, key = label(source), ["market", "method", "time"]
    table = read_table(source, _COLUMNS, key=key, others="note")
    table = table.fillna({"down_mw": 0.0, "correction_mw": 0.0, "market": [*parts][-1]})
    table["time"] = on_clock(table["time"], loaded.time_zone)
    if len(methods := table["method"].dropna().unique()) > 1:
        if "learned" not in methods:
            raise InputError(f"{name}: column 'method': has {some(methods)}; keep the rows of one")
        table = table[table["method"] == "learned"]
    bands = {
        market: _band(name, rows, loaded, count)
        for market, count in parts.items()
        if len(rows := table[table["market"] == market])
    }
    if not bands:
        raise InputError(f"{name}: column 'market': no row is for {' or '.join(parts)}")
    return bands


def _band(name: str, rows: pd.DataFrame, loaded: Loaded, parts: int) -> Band:
    times, case, hours = rows["time"], loaded.case, loaded.clock_hours
    days_on = np.append(0, np.diff(hours) < 0).cumsum()
    if loaded.date is None and times.dt.date.nunique() > days_on[-1] + 1:
        raise InputError(f"{name}: column 'time': holds several days, but the case has no date")
    midnight = pd.Timestamp(loaded.date or times.min().date())
    begins = ((times - midnight) / _MINUTE).to_numpy()
    step = np.diff(np.unique(begins)).min(initial=_DAY)
    length = 60 * case.period_hours / parts
    first = days_on * _DAY + 60 * hours + np.arange(case.periods) * 60 * case.period_hours % 60
    starts = (first[:, None] + length * np.arange(parts)).ravel()
    near = (begins < starts[-1] + length) & (begins + step > starts[0])
    rows, begins = rows[near], begins[near]
    shared = np.minimum(begins + step, starts[:, None] + length)
    shared = (shared - np.maximum(begins, starts[:, None])).clip(min=0)
    if (gaps := shared.sum(axis=1) < length - 1e-6).any():
        lacking = (midnight + pd.to_timedelta(starts[gaps], "min")).strftime("%Y-%m-%d %H:%M")
        raise InputError(
            f"{name}: no rows cover {some(lacking, 3)}; they run from {times.min():%Y-%m-%d %H:%M} "
            f"to {times.max():%Y-%m-%d %H:%M}"
        )
    if outside := int(rows["out_of_range"].sum()):
        print_notes([f"{name}: {outside:,} of {len(rows):,} rows are outside the training range"])
    up, down = (np.where(shared > 0, rows[e], 0).max(axis=1) for e in ("up_mw", "down_mw"))
    correction = shared @ rows["correction_mw"].to_numpy() / shared.sum(axis=1)
    return Band(correction, up.clip(min=0), down.clip(min=0))
