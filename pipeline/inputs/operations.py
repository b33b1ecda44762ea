"""The tables that only a simulation takes: outages, units' terms, and intraday forecasts."""

import datetime as dt

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS, History
from optimization.grid.operations import Outage, UnitTerms, Vintages
from optimization.grid.system import System
from optimization.simulation.outages import element_names
from optimization.simulation.timing import STEP_MINUTES
from pipeline.inputs.dated import DatedCase
from pipeline.inputs.faults import Faults, Source, label
from pipeline.inputs.tables import Column, read_table

_TIME, _AMOUNT = Column("time"), Column(required=False, low=0)
_HOUR, _STEP = pd.Timedelta(hours=1), pd.Timedelta(minutes=STEP_MINUTES)
# Each column of the terms, with what it is where the table says nothing, and how two rows add up.
_TERMS = {
    "max_mw": (np.inf, np.minimum),
    "min_mw": (0.0, np.maximum),
    "offer_adder_usd_per_mwh": (0.0, np.add),
    "daily_energy_mwh": (np.inf, np.minimum),
}


def read_outages(source: Source, system: System) -> tuple[Outage, ...]:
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
    table = read_table(source, columns, may_be_empty=True, check=_check_order).fillna(
        {"max_mw": 0, "planned": 0}
    )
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
            _times(table["start"]),
            _times(table["end"]),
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


def read_unit_terms(source: Source, history: History) -> UnitTerms:
    """`unit, start, end` in whole hours, and any of the limits, offers and budgets."""
    fleet = history.system.fleet

    def check(table: pd.DataFrame, faults: Faults) -> None:
        _check_order(table, faults)
        for name in ("start", "end"):
            times = _times(table[name].dropna())
            faults.flag(table[name].dropna()[times != times.dt.floor("h")], "is not a whole hour")
            partial = (times != times.dt.floor("D")) & table["daily_energy_mwh"].notna()[
                times.index
            ]
            faults.flag(table[name].dropna()[partial], "must be a midnight, for a daily budget")
        most = table["unit"].map(dict(zip(fleet.names, fleet.max_mw, strict=True)))
        above = table["min_mw"] > np.fmin(table["max_mw"], most.astype(float))
        faults.flag(table["min_mw"][above], "is above the unit's maximum")
        for row in table.index[table[list(_TERMS)].isna().all(axis=1)]:
            if not faults.has(row):
                faults.note(f"row {row}: gives none of {', '.join(_TERMS)}", row)

    known = Column("text", among=fleet.names, unknown="is no dispatchable unit of the case")
    columns = {"unit": known, "start": _TIME, "end": _TIME, **dict.fromkeys(_TERMS, _AMOUNT)}
    columns["offer_adder_usd_per_mwh"] = Column(required=False)
    table = read_table(source, columns, check=check)
    first, last = (
        ((_times(table[name]) - pd.Timestamp(history.first_day)) // _HOUR).clip(lower=0)
        for name in ("start", "end")
    )
    series: dict[str, Floats] = {}
    for name, (blank, combine) in _TERMS.items():
        if (given := table[name].dropna()).empty:
            continue
        hourly = series[name] = np.full((history.days * HOURS, len(fleet.names)), blank)
        for row, value in given.items():
            own = hourly[first[row] : last[row], fleet.names.index(table.at[row, "unit"])]
            own[:] = combine(own, value)
    if "daily_energy_mwh" in series:
        series["daily_energy_mwh"] = series["daily_energy_mwh"][::HOURS]
    return UnitTerms(**series)


def read_forecasts(source: Source, case: DatedCase, history: History) -> Vintages:
    """`issued` and `time`, and any of the columns of the case's day-ahead series.

    A row holds until its issue's next `time`, and the last as long as the one before it did.
    """
    names = case.series_names()

    def check(table: pd.DataFrame, faults: Faults) -> None:
        times = _times(table["time"].dropna())
        faults.flag(
            table["time"].dropna()[times != times.dt.floor(_STEP)], "does not start five minutes"
        )

    columns = {"issued": _TIME, "time": _TIME, **dict.fromkeys(names, _AMOUNT)}
    table = read_table(source, columns, key=["issued", "time"], check=check)
    if table[names].isna().all(axis=None):
        raise InputError(f"{label(source)}: has no column of a series, such as '{names[0]}'")
    origin = pd.Timestamp(dt.datetime.combine(history.first_day, dt.time()))
    made, start = (_times(table[name]) - origin for name in ("issued", "time"))
    order = pd.DataFrame({"made": made, "start": start // _STEP}).sort_values(["made", "start"])
    length = -order.groupby("made")["start"].diff(-1)
    # An issue of one row holds for as long as its peers' rows do, or else for an hour.
    length = length.groupby(order["made"]).ffill().fillna(length.min()).fillna(_HOUR // _STEP)
    rows = table.loc[order.index]
    return Vintages(
        issued=np.ceil(order["made"] / _STEP).to_numpy(np.int64),
        start=order["start"].to_numpy(np.int64),
        end=(order["start"] + length).to_numpy(np.int64),
        site_mw=case.by_site("DAY_AHEAD", lambda trace: rows[trace.name].to_numpy(float)),
    )


def _times(cells: pd.Series) -> pd.Series:
    """On the clock of the series, whatever offset from UTC is written."""
    return pd.to_datetime(cells.astype("str").str[:16], format="ISO8601")


def _check_order(table: pd.DataFrame, faults: Faults) -> None:
    known = table[["start", "end"]].dropna()
    faults.flag(
        known["end"][_times(known["end"]) <= _times(known["start"])], "is not after its start"
    )
