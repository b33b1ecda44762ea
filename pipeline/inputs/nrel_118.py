"""NREL-118 (Peña, Martinez-Anido and Hodge, 2018): its network, and its series, read by row."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Line
from optimization.grid.history import HOURS
from optimization.grid.hydro import HYDRO
from optimization.grid.system import System
from pipeline.inputs.case_series import zone_key
from pipeline.inputs.clock import Calendar
from pipeline.inputs.dated import DatedCase
from pipeline.inputs.faults import Faults
from pipeline.inputs.folder.layout import Cells, each_row
from pipeline.inputs.locations import find_table, in_any_case
from pipeline.inputs.nrel_118_units import Generators, number_in
from pipeline.inputs.tables import Column, Table, read_table
from pipeline.inputs.traces import Run, Trace, check_limits

_RUNS: dict[Run, str] = {"DAY_AHEAD": "DA", "REAL_TIME": "RT"}
_LINE, _FROM, _TO = "Line Name", "Bus from", "Bus to"
_MOST, _LEAST, _X = "Max Flow (MW)", "Min Flow (MW)", "Reactance (p.u.)"
_BUS, _REGION, _SHARE = "Bus Name", "Region", "Load Participation Factor"
_STAMP, _VALUES = "DATETIME", ("value", "values")


def is_nrel_118(folder: Path) -> bool:
    """Whether a folder has that system's table of generators and its folder of loads."""
    return find_table(folder, "Generators").is_file() and in_any_case(folder, "Load/DA").is_dir()


class Nrel118(DatedCase):
    """The folder as NREL's Sienna project publishes it. A bus is named by its number."""

    def __init__(self, folder: Path, *, simulated: bool = False) -> None:
        super().__init__(folder, simulated=simulated)
        self.buses = self._read_buses()
        self._generators = own = Generators(folder, list(self.buses.index))
        lines, faults = self._read_lines(), Faults(folder)
        with faults.at(""):
            self.system = System(
                buses=tuple(self.buses.index),
                lines=tuple(lines),
                units=tuple(own.units),
                renewables=tuple(own.plants),
            )
        faults.raise_any()
        self.fuel_use, self.assumptions = own.fuel_use, own.assumptions
        self.unit_terms = pd.DataFrame(self._monthly_rows()) if own.monthly else None

    def _read_buses(self) -> pd.DataFrame:
        columns = {_BUS: Column("text"), _REGION: Column("text"), _SHARE: Column()}
        path = find_table(in_any_case(self.folder, "Load"), "partfact")
        table = read_table(path, columns, key=[_BUS], others="ignore")
        table = table.set_axis(["bus", "zone", "load_mw"], axis=1).assign(fixed_mw=0.0)
        table = table.assign(bus=table["bus"].map(number_in))
        return table.sort_values("bus", key=lambda names: names.str.zfill(9)).set_index("bus")

    def _read_lines(self) -> list[Line]:
        lines: list[Line] = []

        def take(cells: Cells) -> None:
            least, most = cells[_LEAST], cells[_MOST]
            lines.append(
                Line(
                    name=cells[_LINE],
                    from_bus=number_in(cells[_FROM]),
                    to_bus=number_in(cells[_TO]),
                    reactance_pu=cells[_X],
                    limit_mw=max(most, -least),
                    **({} if least == -most else {"min_flow_mw": least, "max_flow_mw": most}),
                )
            )

        columns = dict.fromkeys((_LINE, _FROM, _TO), Column("text"))
        columns |= dict.fromkeys((_MOST, _LEAST, _X), Column())
        each_row(find_table(self.folder, "Lines"), columns, take, key=[_LINE], others="ignore")
        return lines

    def _load_file(self, zone: str, run: Run) -> Path:
        return self._file("Load", f"Load{zone}", run)

    def _file(self, kind: str, stem: str, run: Run) -> Path:
        return find_table(in_any_case(self.folder, f"{kind}/{_RUNS[run]}"), stem + _RUNS[run])

    @cached_property
    def _days(self) -> pd.DatetimeIndex:
        """Those of the first load. Its first row is the first hour of its date."""
        path = self._load_file(self.buses["zone"].iloc[0], "DAY_AHEAD")
        stamps = read_table(path, {_STAMP: Column("time")}, others="ignore")[_STAMP]
        if len(stamps) < HOURS:
            raise InputError(f"{path}: has less than one day")
        return pd.date_range(stamps.iloc[0][:10], periods=len(stamps) // HOURS)

    def _monthly_rows(self) -> Iterator[Cells]:
        for month in self._days.to_period("M").unique():
            span = {"start": month.start_time, "end": (month + 1).start_time}
            for unit, terms in self._generators.monthly.items():
                if own := {name: e[month.month - 1] for name, e in terms.items()}:
                    yield {"unit": unit, **span, **own}

    def has_actuals(self) -> bool:
        return self._load_file(self.buses["zone"].iloc[0], "REAL_TIME").is_file()

    def _read(self, run: Run) -> dict[str, Trace]:
        values = {
            zone_key(e): self._by_row(self._load_file(e, run)) for e in self.buses["zone"].unique()
        }
        for plant in self.system.renewables:
            if plant.name in self._generators.fixed_mw:
                by_month = self._generators.fixed_mw[plant.name]
                values[plant.name] = by_month[self._days.month - 1].repeat(HOURS)
            elif plant.fuel == HYDRO:
                values[plant.name] = self._hydro[plant.name]
            else:
                stem = plant.fuel + number_in(plant.name)
                values[plant.name] = self._by_row(self._file(plant.fuel, stem, run))
        check_limits(self.system, values, self.folder / _RUNS[run])
        return {key: Trace.of(key, own, self._calendar, run) for key, own in values.items()}

    @cached_property
    def _hydro(self) -> dict[str, Floats]:
        """A plant that cannot be dispatched has one series, which is known ahead."""
        folder, fixed = in_any_case(self.folder, "Hydro"), self._generators.fixed_mw
        plants = (e.name for e in self.system.renewables if e.fuel == HYDRO)
        return {e: self._by_row(find_table(folder, e)) for e in plants if e not in fixed}

    @cached_property
    def _calendar(self) -> Calendar:
        calendar, faults = Calendar(self.folder, (HOURS,)), Faults(self.folder)
        dates = pd.Series(self._days.strftime("%Y-%m-%d").repeat(HOURS))
        calendar.by_number(dates, pd.Series(dates.index % HOURS, name="hour"), 0, faults)
        return calendar

    def _by_row(self, path: Path) -> Floats:
        """The files' stamps do not agree with each other, nor the wind's with the calendar."""
        file, hours = Table(path, (_STAMP, *_VALUES)), len(self._days) * HOURS
        name = next((each for each in _VALUES if each in file.header), _VALUES[0])
        values = file.read({name: Column()}, others="ignore")[name].to_numpy()
        if len(values) < hours:
            raise InputError(
                f"{path}: has {len(values):,} rows, where the load has {hours:,} hours; the series "
                "are matched by row, so none may be left out"
            )
        return np.asarray(values[:hours])
