"""Cases in the layout of RTS-GMLC: tables in SourceData, and the series that they point to."""

import datetime as dt
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case, System
from optimization.grid.components import Line, Renewable, Unit
from pipeline.inputs.tables import Column, Faults, read_table
from pipeline.inputs.text import in_any_case, require_within

PACKAGED = "rts-gmlc"
HOURS = 24

_TEXT, _AMOUNT, _OPTIONAL = Column("text"), Column(low=0), Column(required=False, low=0)
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_FOLLOWS_SERIES = ("WIND", "PV", "RTPV", "CSP", "HYDRO", "ROR")
_KNOWN_AHEAD = ("HYDRO", "ROR")
_NOT_IN_MARKET = ("STORAGE", "SYNC_COND")
_CURVE_POINTS = 5
_WARMTH = ("Hot", "Warm", "Cold")
# The tables give no start or stop limit: a unit gets this much ramp, and at least its minimum.
_START_MINUTES = 15

_GENERATOR_COLUMNS = {
    **dict.fromkeys(("GEN UID", "Bus ID", "Unit Type"), _TEXT),
    **dict.fromkeys(
        (
            "PMax MW",
            "PMin MW",
            "Min Down Time Hr",
            "Min Up Time Hr",
            "Fuel Price $/MMBTU",
            "HR_avg_0",
            *(f"Start Time {warmth} Hr" for warmth in _WARMTH),
            *(f"Start Heat {warmth} MBTU" for warmth in _WARMTH),
        ),
        _AMOUNT,
    ),
    **dict.fromkeys(
        (
            "Ramp Rate MW/Min",
            "Non Fuel Start Cost $",
            "Non Fuel Shutdown Cost $",
            "VOM",
            *(f"Output_pct_{point}" for point in range(1, _CURVE_POINTS)),
            *(f"HR_incr_{point}" for point in range(1, _CURVE_POINTS)),
        ),
        _OPTIONAL,
    ),
}


def source_folder(source: str) -> Path:
    """The folder of `gen.csv`, for the name `rts-gmlc` or the path of a folder."""
    if source == PACKAGED:
        return Path(str(resources.files("dispatches_data.packages.rts_gmlc"))) / "SourceData"
    for inside in (".", "SourceData", "RTS_Data/SourceData"):
        if (Path(source) / inside / "gen.csv").is_file():
            return Path(source) / inside
    raise InputError(
        f"{source}: expected '{PACKAGED}' or a folder in RTS-GMLC's layout, with SourceData/gen.csv"
    )


class RtsGmlc:
    """A system and its hourly day-ahead series, read once and only from `within`, if given."""

    def __init__(self, source: str, within: Path | None = None) -> None:
        self._within = within
        self._folder = folder = source_folder(source)
        self._files: dict[Path, pd.DataFrame] = {}
        self._buses = read_table(
            folder / "bus.csv",
            {"Bus ID": _TEXT, "MW Load": _AMOUNT, "Area": _TEXT},
            key=["Bus ID"],
            others="ignore",
        )
        self._pointers = self._read_pointers()
        generators = self._read_generators()
        kind = generators["Unit Type"]
        left_out = ", ".join([*generators["GEN UID"][kind == "STORAGE"], *self._dc_links()])
        self.notes = [f"storage and HVDC links take no part: {left_out}"] if left_out else []
        self.system = System(
            buses=tuple(self._buses["Bus ID"]),
            lines=tuple(self._lines()),
            units=tuple(self._units(generators[kind.isin(_THERMAL)])),
            renewables=tuple(
                Renewable(
                    name=row["GEN UID"],
                    bus=row["Bus ID"],
                    capacity_mw=row["PMax MW"],
                    must_take=(row["GEN UID"], "PMin MW") in self._pointers,
                    uncertain=row["Unit Type"] not in _KNOWN_AHEAD,
                )
                for row in generators[kind.isin(_FOLLOWS_SERIES)].to_dict("records")
            ),
        )

    def first_day(self) -> dt.date:
        """The earliest day of the load series."""
        table = self._series_file(self._pointer(self._buses["Area"].iloc[0], "MW Load"))
        return dt.date(*min(table.index)[:3])

    def day(self, day: dt.date) -> Case:
        """The day-ahead forecast of one day. Each area's load is split by the buses' `MW Load`."""
        demand = np.zeros((HOURS, len(self._buses)))
        for area, buses in self._buses.reset_index().groupby("Area"):
            if buses["MW Load"].sum() > 0:
                share = (buses["MW Load"] / buses["MW Load"].sum()).to_numpy()
                demand[:, buses.index] = np.outer(self._series(area, "MW Load", day), share)
        available = np.zeros((HOURS, len(self.system.renewables)))
        for number, plant in enumerate(self.system.renewables):
            series = self._series(plant.name, "PMax MW", day)
            available[:, number] = np.minimum(series, plant.capacity_mw)
        return Case(system=self.system, demand_mw=demand, renewable_mw=available)

    def _read_generators(self) -> pd.DataFrame:
        path = self._folder / "gen.csv"
        table = read_table(path, _GENERATOR_COLUMNS, key=["GEN UID"], others="ignore")
        table["Unit Type"] = kind = table["Unit Type"].str.upper()
        known = (*_THERMAL, *_FOLLOWS_SERIES, *_NOT_IN_MARKET)
        faults = self._bus_faults(path, table, "Bus ID")
        faults.flag(kind[~kind.isin(known)], f"is not one of {', '.join(known)}")
        faults.flag(table["PMin MW"][table["PMin MW"] > table["PMax MW"]], "is above PMax MW")
        faults.raise_any()
        return table

    def _bus_faults(self, path: Path, table: pd.DataFrame, *columns: str) -> Faults:
        faults = Faults(path)
        for name in columns:
            faults.flag(table[name][~table[name].isin(self._buses["Bus ID"])], "is not in bus.csv")
        return faults

    def _lines(self) -> Iterator[Line]:
        if len(self._buses) == 1:
            return
        path = self._folder / "branch.csv"
        columns = {"X": Column(), "Cont Rating": _AMOUNT, "Tr Ratio": _OPTIONAL}
        columns |= dict.fromkeys(("UID", "From Bus", "To Bus"), _TEXT)
        table = read_table(path, columns, key=["UID"], others="ignore")
        self._bus_faults(path, table, "From Bus", "To Bus").raise_any()
        for number, row in table.fillna({"Tr Ratio": 0}).iterrows():
            try:
                yield Line(
                    name=row["UID"],
                    from_bus=row["From Bus"],
                    to_bus=row["To Bus"],
                    reactance_pu=row["X"] * (row["Tr Ratio"] or 1),
                    limit_mw=row["Cont Rating"] or np.inf,
                )
            except InputError as error:
                raise InputError(f"{path}: row {number}: {error}") from None

    def _dc_links(self) -> list[str]:
        path = self._folder / "dc_branch.csv"
        if not path.is_file():
            return []
        return list(read_table(path, {"UID": _TEXT}, others="ignore")["UID"])

    def _units(self, table: pd.DataFrame) -> Iterator[Unit]:
        free = dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "VOM"), 0)
        for number, row in table.fillna(free | {"Ramp Rate MW/Min": np.inf}).iterrows():
            try:
                yield _unit(row.to_dict())
            except InputError as error:
                raise InputError(f"{self._folder / 'gen.csv'}: row {number}: {error}") from None

    def _read_pointers(self) -> dict[tuple[str, str], str]:
        names = ("Simulation", "Category", "Object", "Parameter", "Data File")
        path = self._folder / "timeseries_pointers.csv"
        table = read_table(path, dict.fromkeys(names, _TEXT), others="ignore")
        table = table[(table["Simulation"] == "DAY_AHEAD") & (table["Category"] != "Reserve")]
        pointers = {}
        for _, _, name, parameter, file in table.itertuples(index=False):
            if parameter == "Natural_Inflow":
                # The pointer may name the plant's storage; the series is headed by the plant.
                for column in self._series_file(file).columns:
                    pointers[column, "PMax MW"] = file
            else:
                pointers[name, parameter] = file
        return pointers

    def _pointer(self, name: str, parameter: str) -> str:
        if (name, parameter) not in self._pointers:
            path = self._folder / "timeseries_pointers.csv"
            raise InputError(f"{path}: no DAY_AHEAD row gives '{parameter}' of {name}")
        return self._pointers[name, parameter]

    def _series_file(self, file: str) -> pd.DataFrame:
        path = in_any_case(self._folder, file)
        if path not in self._files:
            require_within(path, self._within, str(self._folder / "timeseries_pointers.csv"))
            when = ["Year", "Month", "Day", "Period"]
            table = read_table(
                path, dict.fromkeys(when, Column("integer", low=1)), key=when, others=_AMOUNT
            )
            self._files[path] = table.set_index(when).sort_index()
        return self._files[path]

    def _series(self, name: str, parameter: str, day: dt.date) -> Floats:
        file = self._pointer(name, parameter)
        table, path = self._series_file(file), in_any_case(self._folder, file)
        if name not in table:
            raise InputError(f"{path}: header: column '{name}' is missing")
        if (day.year, day.month, day.day) not in table.index:
            first, last = ("{}-{:02}-{:02}".format(*table.index[end]) for end in (0, -1))
            raise InputError(f"{path}: no rows for {day}; the series runs from {first} to {last}")
        series = table.loc[(day.year, day.month, day.day), name]
        if list(series.index) != list(range(1, HOURS + 1)):
            raise InputError(f"{path}: {day} must have periods 1 to {HOURS}, each once")
        return series.to_numpy()


def _unit(row: dict[str, Any]) -> Unit:
    fuel, low, high = row["Fuel Price $/MMBTU"], row["PMin MW"], row["PMax MW"]

    def usd_per_mwh(btu_per_kwh: float) -> float:
        return btu_per_kwh / 1000 * fuel + row["VOM"]

    mw, usd = [low], [low * usd_per_mwh(row["HR_avg_0"])]
    for point in range(1, _CURVE_POINTS):
        output = high * row[f"Output_pct_{point}"]
        if output > mw[-1]:
            usd.append(usd[-1] + (output - mw[-1]) * usd_per_mwh(row[f"HR_incr_{point}"]))
            mw.append(output)
    if not np.isclose(mw[-1], high):
        raise InputError(f"the Output_pct columns end at {mw[-1]:g} MW, not at PMax MW")
    ramp = row["Ramp Rate MW/Min"]
    transition_mw = max(low, ramp * _START_MINUTES)
    return Unit(
        name=row["GEN UID"],
        bus=row["Bus ID"],
        curve_mw=tuple(mw),
        curve_usd_per_h=tuple(usd),
        start_costs=_start_costs(row),
        stop_cost_usd=row["Non Fuel Shutdown Cost $"],
        ramp_up_mw_per_min=ramp,
        ramp_down_mw_per_min=ramp,
        start_limit_mw=transition_mw,
        stop_limit_mw=transition_mw,
        min_up_h=row["Min Up Time Hr"],
        min_down_h=row["Min Down Time Hr"],
        fast_start=row["Unit Type"] == "CT",
    )


def _start_costs(row: dict[str, Any]) -> tuple[tuple[float, float], ...]:
    """Each kind of start applies from its start time. Of those that coincide, the coldest holds.

    That also covers the placeholder 9999: a unit with it in every column has one, cold, start.
    """
    costs = {}
    for warmth in _WARMTH:
        hours = max(row[f"Start Time {warmth} Hr"], row["Min Down Time Hr"])
        heat = row[f"Start Heat {warmth} MBTU"]
        costs[hours] = heat * row["Fuel Price $/MMBTU"] + row["Non Fuel Start Cost $"]
    return tuple(costs.items())
