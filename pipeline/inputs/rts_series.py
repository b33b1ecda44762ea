"""The time series of a case in RTS-GMLC's layout, found through its pointer file."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from optimization.errors import InputError
from pipeline.inputs.clock import Calendar
from pipeline.inputs.dated import PERIODS, Run, Trace
from pipeline.inputs.faults import Faults
from pipeline.inputs.locations import find_table, in_any_case, require_within
from pipeline.inputs.tables import Column, Table, plain, read_table

_WHEN = ("Year", "Month", "Day", "Period")
_PARAMETERS = {plain(name): name for name in ("MW Load", "PMax MW", "PMin MW", "Natural_Inflow")}


class Series:
    """The series of one simulation. Each file is read once, when needed, from inside `within`.

    Only `areas` have a load, and only `plants` an output. A pointer to anything else is refused,
    but for reserve products, which the design of the market replaces.
    """

    def __init__(
        self,
        folder: Path,
        run: Run,
        areas: Collection[str],
        plants: Collection[str],
        within: Path | None,
    ) -> None:
        self._run, self._within, self._names = run, within, [*areas, *plants]
        self._index = find_table(folder, "timeseries_pointers")
        self._files: dict[Path, tuple[pd.DataFrame, Calendar]] = {}
        names = ("Simulation", "Category", "Object", "Parameter", "Data File")
        table = read_table(self._index, dict.fromkeys(names, Column("text")), others="ignore")
        table = table[table["Simulation"].map(plain) == plain(run)]
        reserve = table["Category"].map(plain) == "reserve"

        self._pointers: dict[tuple[str, str], Path] = {}
        faults = Faults(self._index)
        for row, _, _, name, given, file in table[~reserve].itertuples():
            path, parameter = in_any_case(folder, file), _PARAMETERS.get(plain(given))
            if parameter == "Natural_Inflow":
                # The pointer may name the plant's storage; the series is headed by the plant.
                for plant in self._table(path)[0].columns.intersection(list(plants)):
                    self._pointers.setdefault((plant, "PMax MW"), path)
            elif parameter is None or name not in (areas if parameter == "MW Load" else plants):
                faults.add(row, "Object", f"a series of '{given}' for {name} is not modelled here")
            elif self._pointers.setdefault((name, parameter), path) != path:
                faults.add(row, "Data File", f"'{given}' of {name} has another file already")
        faults.raise_any()

    def has(self, name: str, parameter: str) -> bool:
        """Whether a series is given."""
        return (name, parameter) in self._pointers

    def trace(self, name: str, parameter: str) -> Trace:
        """One series."""
        if not self.has(name, parameter):
            raise InputError(f"{self._index}: no {self._run} row gives '{parameter}' of {name}")
        table, calendar = self._table(path := self._pointers[name, parameter])
        if name not in table:
            raise InputError(f"{path}: header: column '{name}' is missing")
        return Trace(table[name].to_numpy(), calendar)

    def _table(self, path: Path) -> tuple[pd.DataFrame, Calendar]:
        if path not in self._files:
            require_within(path, self._within, str(self._index))
            calendar = Calendar(path, PERIODS[self._run])

            def check(table: pd.DataFrame, faults: Faults) -> None:
                parts = table[list(_WHEN[:3])]
                dates = pd.to_datetime(parts.clip(upper=99_999), errors="coerce")
                for row in dates.index[dates.isna() & parts.notna().all(axis=1)]:
                    faults.add(row, "Day", "Year, Month and Day are not a date")
                days = dates.dropna().drop_duplicates()
                spelled = dates.map(dict(zip(days, days.dt.strftime("%Y-%m-%d"), strict=True)))
                calendar.by_number(spelled, table["Period"], 1, faults)

            when = dict.fromkeys(_WHEN, Column("integer", low=1))
            file = Table(path, [*when, *self._names])
            self._files[path] = file.read(when, others=Column(low=0), check=check), calendar
        return self._files[path]
