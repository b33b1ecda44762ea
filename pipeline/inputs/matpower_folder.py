"""A folder with a MATPOWER network, a table of units, and tables of series."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from pipeline.inputs.clock import Calendar
from pipeline.inputs.dated import PERIODS, Cut, DatedCase, Run, Trace, spread
from pipeline.inputs.faults import Faults
from pipeline.inputs.locations import find_table
from pipeline.inputs.matpower import Matpower
from pipeline.inputs.matpower.unit_table import read_units
from pipeline.inputs.tables import Column, Table

_FILES: dict[Run, str] = {"DAY_AHEAD": "day_ahead", "REAL_TIME": "real_time"}
_DATES, _NUMBERS = ("date", "day"), ("hour", "period")
_LOAD = "load"


def network_files(folder: Path) -> list[Path]:
    """The `.m` files of a folder."""
    return sorted(folder.glob("*.[mM]")) if folder.is_dir() else []


class MatpowerFolder(DatedCase):
    """One `.m` file, `units`, `day_ahead` and, for a history, `real_time`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if len(files := network_files(folder)) != 1:
            raise InputError(f"{folder}: must hold one .m file, not {len(files)}")
        self._network = network = Matpower(files[0])
        self.system = network.system(**read_units(find_table(folder, "units"), network))
        self._series: dict[Run, dict[str, Trace]] = {}
        bus = network.bus
        self._nominal_mw = bus["PD"].to_numpy()
        self._buses = {f"{_LOAD}:{name}": at for at, name in enumerate(bus["bus"])}
        self._areas = {
            f"area:{area:.0f}": (bus["BUS_AREA"] == area).to_numpy()
            for area in bus["BUS_AREA"].unique()
        }
        reserved = {"time", *_DATES, *_NUMBERS, _LOAD, *self._buses, *self._areas}
        if clash := [each.name for each in self.system.renewables if each.name.lower() in reserved]:
            raise InputError(f"{folder}: a plant cannot be named '{clash[0]}', as a series is")

    def loads(self, run: Run) -> Sequence[Trace]:
        return list(self._traces(run).values())[:1]

    def by_site(self, run: Run, cut: Cut) -> Floats:
        traces, plants = self._traces(run), self.system.renewables
        demand = np.zeros((len(cut(self.loads(run)[0])), len(self._nominal_mw)))
        for name, weights in self._shares(list(traces)).items():
            buses = np.flatnonzero(weights)
            demand[:, buses] = spread(cut(traces[name]), weights[buses])
        for name in self._buses.keys() & traces.keys():
            demand[:, self._buses[name]] = cut(traces[name])
        demand += self._network.bus["GS"].to_numpy()
        return np.column_stack([demand, *(cut(traces[plant.name]) for plant in plants)])

    def _shares(self, header: Sequence[str]) -> dict[str, Floats]:
        """For each column of an area or of the system, the PD of the buses that it is spread over.

        Those are the buses that no narrower column covers.
        """
        left, shares = self._nominal_mw.copy(), {}
        left[[self._buses[name] for name in header if name in self._buses]] = 0
        for name, inside in (*self._areas.items(), (_LOAD, True)):
            if name in header:
                shares[name], left = left * inside, np.where(inside, 0, left)
                if not shares[name].sum() > 0:
                    raise InputError(f"column '{name}' has no bus left with a PD to spread it by")
        if left.any():
            buses = [self.system.buses[at] for at in np.flatnonzero(left)]
            raise InputError(
                f"no column gives the load of {len(buses)} buses, such as {buses[0]}; add "
                f"'{_LOAD}' or '{_LOAD}:{buses[0]}'"
            )
        return shares

    def _traces(self, run: Run) -> dict[str, Trace]:
        if run not in self._series:
            self._series[run] = self._read(find_table(self.folder, _FILES[run]), PERIODS[run])
        return self._series[run]

    def _read(self, path: Path, periods: tuple[int, ...]) -> dict[str, Trace]:
        plants = {
            each.name: Column(low=0, high=each.capacity_mw) for each in self.system.renewables
        }
        loads = dict.fromkeys((_LOAD, *self._areas), Column(low=0))
        loads |= dict.fromkeys(self._buses, Column())
        file = Table(path, ["time", *_DATES, *_NUMBERS, *plants, *loads])
        loads = {name: loads[name] for name in file.header if name in loads}
        when = _when(file.header)
        calendar = Calendar(path, periods)
        check = partial(self._check, calendar, list(when), list(loads))
        table = file.read({**when, **loads, **plants}, check=check)
        return {name: Trace(name, table[name].to_numpy(), calendar) for name in (*loads, *plants)}

    def _check(
        self,
        calendar: Calendar,
        when: list[str],
        loads: list[str],
        table: pd.DataFrame,
        faults: Faults,
    ) -> None:
        with faults.at("header", 0):
            if not self._shares(loads) and not loads:
                raise InputError(f"column '{_LOAD}' is missing")
        if when == ["time"]:
            calendar.by_time(table["time"], faults)
        else:
            dates, numbers = (table[name] for name in when)
            calendar.by_number(dates, numbers, int(numbers.min() > 0), faults)


def _when(header: Sequence[str]) -> dict[str, Column]:
    """The columns that date a row: `time`, or a date and the number of a period."""
    dates, numbers = ([name for name in names if name in header] for names in (_DATES, _NUMBERS))
    if dates and numbers:
        return {dates[0]: Column("date"), numbers[0]: Column("integer", low=0)}
    return {"time": Column("time")}
