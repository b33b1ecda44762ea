"""The time series of a case in RTS-GMLC's layout, found through its pointer file."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.clock import Calendar
from pipeline.inputs.faults import Faults
from pipeline.inputs.locations import find_table, in_any_case, require_within
from pipeline.inputs.series import SeriesFile, read_series
from pipeline.inputs.tables import Column, Table, plain, read_table
from pipeline.inputs.traces import PERIODS, ROLES, Run, Trace
from pipeline.notes import print_notes

WHEN = ("Year", "Month", "Day", "Period")
_COUNT = Column("integer", low=1)
LOAD, MOST, LEAST = "MW Load", "PMax MW", "PMin MW"
_PARAMETERS = {plain(name): name for name in (LOAD, MOST, LEAST, "Natural_Inflow")}


class Series:
    """The series of one simulation. Each file is read once, when needed, from inside `within`.

    Only `areas` have a load, and only `plants` and `units` limits. A pointer to anything else is
    refused, but for reserve products, whose files are only listed, in `reserve_files`.
    """

    def __init__(
        self,
        folder: Path,
        run: Run,
        areas: Collection[str],
        plants: Collection[str],
        units: Collection[str],
        within: Path | None,
    ) -> None:
        self._run, self._within, self._names = run, within, [*areas, *plants, *units]
        self._index = find_table(folder, "timeseries_pointers")
        self._files: dict[Path, SeriesFile] = {}
        names = ("Simulation", "Category", "Object", "Parameter", "Data File")
        columns = dict.fromkeys(names, Column("text")) | {"Scaling Factor": Column("any", False)}
        table, faults = read_table(self._index, columns, others="ignore"), Faults(self._index)
        runs, category = table["Simulation"].map(plain), table["Category"].map(plain)
        strange = ~runs.isin(list(map(plain, PERIODS)))
        faults.flag(table["Simulation"][strange], f"is not {' or '.join(PERIODS)}")
        reserves = table[(runs == plain(run)) & (category == "reserve")]
        self.reserve_files = {
            name: in_any_case(folder, file)
            for name, file in zip(reserves["Object"], reserves["Data File"], strict=True)
        }
        table = table.assign(Category=category)[(runs == plain(run)) & (category != "reserve")]

        self._pointers: dict[tuple[str, str], Path] = {}
        self._scales = dict(
            zip(
                table["Object"],
                pd.to_numeric(table["Scaling Factor"], errors="coerce"),
                strict=True,
            )
        )
        objects = {"area": areas, "region": areas, "generator": {*plants, *units}}
        for row, _, kind, name, given, file, _ in table.itertuples():
            path, parameter = in_any_case(folder, file), _PARAMETERS.get(plain(given))
            owners = [name] if name in objects.get(kind, ()) else []
            if parameter == "Natural_Inflow":
                # The pointer may name the plant's storage; the series is headed by the plant.
                owners = [each for each in self._file(path).values if each in plants]
                parameter = MOST
            elif (parameter == LOAD) != (objects.get(kind) is areas):
                owners = []
            if parameter is None or not owners:
                cause = f"a series of '{given}' for the {kind} {name} is not modelled here"
                cause += "; it needs an area with buses that have MW Load" * (parameter == LOAD)
                faults.add(row, "Object", cause)
            elif any(self._pointers.setdefault((o, parameter), path) != path for o in owners):
                faults.add(row, "Data File", f"the '{parameter}' of {owners[0]} has another file")
        faults.raise_any()

    def has(self, name: str, parameter: str) -> bool:
        """Whether a series is given."""
        return (name, parameter) in self._pointers

    def trace(self, name: str, parameter: str) -> Trace:
        """One series."""
        if not self.has(name, parameter):
            raise InputError(f"{self._index}: no {self._run} row gives '{parameter}' of {name}")
        file = self._file(path := self._pointers[name, parameter])
        if name not in file.values:
            raise InputError(f"{path}: header: column '{name}' is missing")
        if 0 < np.nanmax(file.values[name], initial=0) <= 1.5 and self._scales.get(name, 0) >= 10:
            doubt = f"{path}: column '{name}' looks per unit, but series are read as MW"
            if parameter == LOAD:
                raise InputError(f"{doubt}; multiply it by its Scaling Factor")
            print_notes([doubt])
        return Trace.of(name, file.values[name], file.calendar, self._run)

    def share_a_file(self, name: str) -> bool:
        """Whether a generator's minimum and maximum are one series."""
        return self._pointers.get((name, LEAST)) == self._pointers.get((name, MOST))

    def _file(self, path: Path) -> SeriesFile:
        if path not in self._files:
            require_within(path, self._within, str(self._index))
            columns, run = dict.fromkeys(self._names, Column(required=False)), self._run
            self._files[path] = read_series(path, columns, periods=PERIODS[run], role=ROLES[run])
        return self._files[path]


def read_requirement(path: Path, name: str, run: Run) -> Trace:
    """A reserve's need in MW: a column of its name, or a row a day with a column a period."""
    calendar, file = Calendar(path, PERIODS[run]), Table(path, [*WHEN, name])
    if "Period" in file.header:
        columns = dict.fromkeys(WHEN, _COUNT) | {name: Column(low=0)}
        table = file.read(columns, others="ignore", check=partial(date_rows, calendar))
        return Trace.of(name, table[name].to_numpy(), calendar, run)
    periods = [each for each in file.header if each.isdecimal()]
    if not periods:
        raise InputError(f"{path}: header: column 'Period' is missing")

    def check(table: pd.DataFrame, faults: Faults) -> None:
        rows = table.loc[table.index.repeat(len(periods)), list(WHEN[:3])]
        date_rows(calendar, rows.assign(Period=[*map(int, periods)] * len(table)), faults)

    columns = dict.fromkeys(WHEN[:3], _COUNT) | dict.fromkeys(periods, Column(low=0))
    return Trace.of(
        name, file.read(columns, check=check)[periods].to_numpy().ravel(), calendar, run
    )


def date_rows(calendar: Calendar, table: pd.DataFrame, faults: Faults) -> None:
    """Give the calendar a table's rows, which have the columns `WHEN`."""
    parts = table[list(WHEN[:3])]
    dates = pd.to_datetime(
        parts.clip(upper=99_999).reset_index(drop=True), errors="coerce"
    ).set_axis(table.index)
    for row in dates.index[dates.isna() & parts.notna().all(axis=1)].unique():
        faults.add(row, "Day", "Year, Month and Day are not a date")
    days = dates.dropna().drop_duplicates()
    spelled = dates.map(dict(zip(days, days.dt.strftime("%Y-%m-%d"), strict=True)))
    calendar.by_number(spelled, table["Period"], 1, faults)
