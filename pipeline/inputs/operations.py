"""The tables of outages and of intraday forecasts."""

import datetime as dt
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.errors import InputError
from optimization.grid.history import History
from optimization.grid.operations import Outage, Vintages
from optimization.grid.system import System
from optimization.simulation.outages import element_names
from optimization.simulation.timing import STEP_MINUTES
from pipeline.inputs.clock import on_clock
from pipeline.inputs.dated import DatedCase
from pipeline.inputs.faults import Faults, Source, label
from pipeline.inputs.tables import Column, read_table
from pipeline.inputs.traces import check_limits
from pipeline.inputs.unit_terms import check_order, spans

FORECASTS = "forecasts"

_TIME, _AMOUNT = Column("time"), Column(required=False, low=0)
_HOUR, _STEP = pd.Timedelta(hours=1), pd.Timedelta(minutes=STEP_MINUTES)


def read_outages(
    source: Source, system: System, time_zone: str | None = None
) -> tuple[Outage, ...]:
    """`unit, start, end`, and optionally `max_mw` and `planned`. A `unit` may be any element."""
    known = Column(
        "text",
        among=element_names(system),
        unknown="is no unit, plant, battery, line or link of the case",
    )
    columns = {
        "unit": known,
        "start": _TIME,
        "end": _TIME,
        "max_mw": _AMOUNT,
        "planned": Column("yes/no", required=False),
    }
    check = partial(check_order, time_zone=time_zone)
    table = read_table(source, columns, others="note", may_be_empty=True, check=check)
    table = table.fillna({"max_mw": 0, "planned": 0})
    return tuple(
        Outage(
            name=unit,
            start=start.to_pydatetime(),
            end=end.to_pydatetime(),
            max_mw=mw,
            planned=bool(planned),
        )
        for unit, start, end, mw, planned in zip(
            table["unit"],
            *spans(table, time_zone),
            table["max_mw"],
            table["planned"],
            strict=True,
        )
    )


def outage_table(outages: tuple[Outage, ...]) -> pd.DataFrame:
    """What `read_outages` reads."""
    kinds = {
        "unit": "str",
        "start": "datetime64[us]",
        "end": "datetime64[us]",
        "max_mw": float,
        "planned": bool,
    }
    return pd.DataFrame(
        [list(vars(each).values()) for each in outages], columns=list(kinds)
    ).astype(kinds)


def forecast_rows(source: Source, case: DatedCase) -> pd.DataFrame:
    """`issued` and `time`, and any of the columns of the case's day-ahead series.

    If the case's stamps are periods' ends, so are these. They come back as the starts.
    """
    names = case.series_names()

    def check(table: pd.DataFrame, faults: Faults) -> None:
        times = on_clock(table["time"].dropna(), case.time_zone)
        faults.flag(
            table["time"].dropna()[times != times.dt.floor(_STEP)], "does not start five minutes"
        )

    columns = {"issued": _TIME, "time": _TIME, **dict.fromkeys(names, Column(required=False))}
    table = read_table(source, columns, key=["issued", "time"], others="note", check=check)
    if table[names].isna().all(axis=None):
        raise InputError(f"{label(source)}: has no column of a series, such as '{names[0]}'")
    plants = {
        e.name: table[e.name].to_numpy(float) for e in case.system.renewables if e.name in names
    }
    check_limits(case.system, plants, Path(label(source)))
    if case.stamps == "end":
        ends = on_clock(table["time"], case.time_zone).sort_values()
        starts = ends - _lengths(ends, table["issued"], 1, _HOUR)
        table["time"] = starts.dt.strftime("%Y-%m-%d %H:%M")
    return table


def _lengths(times: pd.Series, issues: pd.Series, side: int, hour: object) -> pd.Series:
    """From each of these rising times to its issue's one before (`side` 1) or after (-1).

    An issue's outermost row is as long as its neighbour. One that is alone is as long as its
    peers' rows, or else an `hour`.
    """
    lengths = (side * times.groupby(issues).diff(side)).groupby(issues).ffill()
    return lengths.groupby(issues).bfill().fillna(lengths.min()).fillna(hour)


def read_forecasts(source: Source, case: DatedCase, history: History) -> Vintages:
    """A row holds until its issue's next `time`, and the last as long as the one before it did."""
    table = forecast_rows(source, case)
    origin = pd.Timestamp(dt.datetime.combine(history.first_day, dt.time()))
    made, start = (on_clock(table[name], case.time_zone) - origin for name in ("issued", "time"))
    order = pd.DataFrame({"made": made, "start": start // _STEP}).sort_values(["made", "start"])
    length = _lengths(order["start"], order["made"], -1, _HOUR // _STEP)
    rows = table.loc[order.index]
    return Vintages(
        issued=np.ceil(order["made"] / _STEP).to_numpy(np.int64),
        start=order["start"].to_numpy(np.int64),
        end=(order["start"] + length).to_numpy(np.int64),
        site_mw=case.by_site("DAY_AHEAD", lambda trace: rows[trace.name].to_numpy(float)),
    )
