"""Units' limits, offers and energy budgets, as rows that each hold from a start to an end."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.grid.history import HOURS, History
from optimization.grid.operations import UnitTerms
from optimization.grid.system import System
from pipeline.inputs.case_series import SIMULATED, Term
from pipeline.inputs.clock import CLOCK_CHARACTERS, clock_and_minutes, on_clock
from pipeline.inputs.faults import Faults, Source
from pipeline.inputs.tables import Column, read_table

UNIT_TERMS, BUDGET, TOTAL = "unit_terms", "daily_energy_mwh", "energy_mwh"

_TERMS = {name: term for name, term in SIMULATED.items() if term.members == "units"}
_TERMS[BUDGET] = Term("units", BUDGET, np.inf)
COLUMNS = {
    **{term.column: Column(required=False, low=0) for term in _TERMS.values()},
    "offer_adder_usd_per_mwh": Column(required=False),
    TOTAL: Column(required=False, low=0),
}
_HOUR = pd.Timedelta(hours=1)


def read_unit_terms(source: Source, system: System, time_zone: str | None = None) -> pd.DataFrame:
    """`unit, start, end` in whole hours, and any of the limits, offers and budgets.

    The times come back on the clock of the `time_zone`.
    """
    fleet = system.fleet

    def check(table: pd.DataFrame, faults: Faults) -> None:
        check_order(table, faults, time_zone)
        for name in ("start", "end"):
            cells = table[name].dropna()
            times = on_clock(cells, time_zone)
            faults.flag(cells[times != times.dt.floor("h")], "is not a whole hour")
            is_budget = table.loc[cells.index, [BUDGET, TOTAL]].notna().any(axis=1)
            partial = (times != times.dt.floor("D")) & is_budget
            faults.flag(cells[partial], "must be a midnight, for an energy budget")
        most = table["unit"].map(dict(zip(fleet.names, fleet.max_mw, strict=True)))
        above = table["min_mw"] > np.fmin(table["max_mw"], most.astype(float))
        faults.flag(table["min_mw"][above], "is above the unit's maximum")
        for row in table.index[table[list(COLUMNS)].isna().all(axis=1)]:
            if not faults.has(row):
                faults.note(f"row {row}: gives none of {', '.join(COLUMNS)}", row)

    known = Column("text", among=fleet.names, unknown="is no dispatchable unit of the case")
    columns = {"unit": known, "start": Column("time"), "end": Column("time"), **COLUMNS}
    table = read_table(source, columns, others="note", may_be_empty=True, check=check)
    start, end = spans(table, time_zone)
    return table.assign(start=start, end=end)


def hourly_terms(
    rows: pd.DataFrame | None, system: System, first: dt.date, days: int
) -> dict[str, Floats]:
    """What the rows say of these days: by field or `BUDGET`, and then by hour and unit.

    A total of energy is spread evenly over its row's days.
    """
    if rows is None:
        return {}
    rows = rows.reindex(columns=["unit", "start", "end", *COLUMNS]).reset_index(drop=True)
    start, end = ((rows[name] - pd.Timestamp(first)) // _HOUR for name in ("start", "end"))
    rows[BUDGET] = np.fmin(rows[BUDGET], rows[TOTAL] * HOURS / (end - start))
    rows = rows.assign(
        start=start.clip(lower=0),
        end=end,
        unit=rows["unit"].map({name: at for at, name in enumerate(system.fleet.names)}),
    )[(end > 0) & (start < days * HOURS)]
    series: dict[str, Floats] = {}
    for name, term in _TERMS.items():
        if len(given := rows[["unit", "start", "end", term.column]].dropna()):
            hourly = series[name] = np.full((days * HOURS, len(system.units)), term.blank)
            for unit, begins, ends, value in given.itertuples(index=False):
                hourly[begins:ends, unit] = term.combine(hourly[begins:ends, unit], value)
    return series


def with_rows(terms: UnitTerms, rows: pd.DataFrame | None, history: History) -> UnitTerms:
    """A history's terms, and on top of them what the rows say."""
    series = hourly_terms(rows, history.system, history.first_day, history.days)
    for name, values in series.items():
        term, values = _TERMS[name], values[:: HOURS if name == BUDGET else 1]
        own = getattr(terms, term.column)
        terms = replace(
            terms, **{term.column: values if own is None else term.combine(own, values)}
        )
    return terms


def check_order(table: pd.DataFrame, faults: Faults, time_zone: str | None) -> None:
    """Note each row whose `end` is not after its `start`."""
    start, end = spans(known := table[["start", "end"]].dropna(), time_zone)
    faults.flag(known["end"][end <= start], "is not after its start")


def spans(table: pd.DataFrame, time_zone: str | None) -> tuple[pd.Series, pd.Series]:
    """Each row's `start` and `end` on the clock. An hour that it repeats shortens none."""
    start, end = (on_clock(table[name], time_zone) for name in ("start", "end"))
    if time_zone:
        since, until = (clock_and_minutes(table[name])[1] for name in ("start", "end"))
        has_offsets = (table[["start", "end"]].map(len) > CLOCK_CHARACTERS).all(axis=1)
        lasts = pd.to_timedelta(until - since, "min").to_numpy()
        end = end.mask(has_offsets & (end <= start), start + lasts)
    return start, end
