"""A forecast for whole days, which takes the place of a case's day-ahead series on them."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS
from pipeline.inputs.clock import Calendar
from pipeline.inputs.dated import PERIODS
from pipeline.inputs.faults import Faults, Source, label
from pipeline.inputs.rts_series import WHEN, date_rows
from pipeline.inputs.tables import Column, Table

DayForecasts = dict[dt.date, dict[str, Floats]]
"""By date and series, the MW in each hour."""

_MOST_MW = 1e7


def read_day_forecasts(source: Source, names: Sequence[str], date: dt.date) -> DayForecasts:
    """Any of the series with these `names`, every 60, 15 or 5 minutes.

    A row is placed by its `time`; by `Year`, `Month`, `Day` and `Period`, as in RTS-GMLC; or by its
    `hour` of this `date`, from 0 or from 1.
    """
    file = Table(source, ["time", "hour", *WHEN, *names])
    calendar = Calendar(Path(label(source)), PERIODS["REAL_TIME"])
    when = {"time": Column("time")}
    if "time" not in file.header and "hour" in file.header:
        when = {"hour": Column("integer", low=0)}
    elif "time" not in file.header and "Period" in file.header:
        when = dict.fromkeys(WHEN, Column("integer", low=1))

    def check(table: pd.DataFrame, faults: Faults) -> None:
        if "time" in when:
            calendar.by_time(table["time"], faults)
        elif "hour" in when:
            dates, hours = pd.Series(date.isoformat(), table.index), table["hour"]
            calendar.by_number(dates, hours, int(hours.min() > 0), faults)
        else:
            date_rows(calendar, table, faults)

    given = [name for name in names if name in file.header]
    absent = dict.fromkeys(names, Column(required=False))
    table = file.read(
        when | absent | dict.fromkeys(given, Column(low=0, high=_MOST_MW)), check=check
    )
    if not given:
        raise InputError(f"{label(source)}: has no column of a series, such as '{names[0]}'")

    def hourly(name: str, day: dt.date) -> Floats:
        steps = calendar.whole_days(table[name].to_numpy(), day, 1).reshape(HOURS, -1)
        return steps[:, 0] if calendar.periods == HOURS else steps.mean(axis=1)

    return {day: {name: hourly(name, day) for name in given} for day in calendar.dates}
