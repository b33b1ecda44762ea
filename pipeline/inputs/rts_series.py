"""The time series of a case in RTS-GMLC's layout, found through its pointer file."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from pipeline.inputs.locations import in_any_case, require_within
from pipeline.inputs.tables import Column, read_table

_WHEN = ["Year", "Month", "Day", "Period"]


class Series:
    """The series of one simulation, such as `DAY_AHEAD`. Each file is read once, when needed.

    A file has one of `periods` rows a day, and lies inside `within`, if that is given.
    """

    def __init__(
        self, folder: Path, simulation: str, periods: tuple[int, ...], within: Path | None
    ) -> None:
        self._folder, self._simulation = folder, simulation
        self._periods, self._within = periods, within
        self._index = folder / "timeseries_pointers.csv"
        self._files: dict[Path, pd.DataFrame] = {}
        names = ("Simulation", "Category", "Object", "Parameter", "Data File")
        table = read_table(self._index, dict.fromkeys(names, Column("text")), others="ignore")
        table = table[(table["Simulation"] == simulation) & (table["Category"] != "Reserve")]
        self._pointers: dict[tuple[str, str], Path] = {}
        for _, _, name, parameter, file in table.itertuples(index=False):
            path = in_any_case(folder, file)
            if parameter == "Natural_Inflow":
                # The pointer may name the plant's storage; the series is headed by the plant.
                for column in self._table(path).columns.difference([*_WHEN, "date"]):
                    self._pointers[column, "PMax MW"] = path
            else:
                self._pointers[name, parameter] = path

    def has(self, name: str, parameter: str) -> bool:
        """Whether a series is given."""
        return (name, parameter) in self._pointers

    def span(self, name: str, parameter: str) -> tuple[dt.date, dt.date]:
        """The first and the last day of a series."""
        dates = self._table(self._path(name, parameter))["date"]
        return dates.iloc[0].date(), dates.iloc[-1].date()

    def read(self, name: str, parameter: str, first: dt.date, days: int) -> Floats:
        """Whole days of a series, at the finest of `periods`; coarser values repeat."""
        path = self._path(name, parameter)
        table = self._table(path)
        if name not in table:
            raise InputError(f"{path}: header: column '{name}' is missing")
        midnights = np.datetime64(first) + np.arange(days + 1)
        edges = np.searchsorted(table["date"].to_numpy(), midnights)
        counts, period = np.diff(edges), table["Period"].to_numpy()
        periods = counts[0] if counts[0] in self._periods else max(self._periods)
        # Periods are sorted and none repeats, so the count and the last one tell all.
        for day in np.flatnonzero((counts != periods) | (period[edges[1:] - 1] != periods)):
            if counts[day] == 0:
                start, end = self.span(name, parameter)
                raise InputError(
                    f"{path}: no rows for {midnights[day]}; the series runs from {start} to {end}"
                )
            raise InputError(
                f"{path}: {midnights[day]} must have periods 1 to {periods}, each once"
            )
        values = table[name].to_numpy()[edges[0] : edges[-1]]
        return values.repeat(max(self._periods) // periods)

    def _path(self, name: str, parameter: str) -> Path:
        if not self.has(name, parameter):
            raise InputError(
                f"{self._index}: no {self._simulation} row gives '{parameter}' of {name}"
            )
        return self._pointers[name, parameter]

    def _table(self, path: Path) -> pd.DataFrame:
        if path not in self._files:
            require_within(path, self._within, str(self._index))
            when = dict.fromkeys(_WHEN, Column("integer", low=1))
            table = read_table(path, when, key=_WHEN, others=Column(low=0))
            dates = pd.to_datetime(table[_WHEN[:3]], errors="coerce").rename("date")
            for row in dates.index[dates.isna()]:
                raise InputError(f"{path}: row {row}: Year, Month and Day are not a date")
            self._files[path] = pd.concat([table, dates], axis=1).sort_values(_WHEN)
        return self._files[path]
