"""Cases in the layout of RTS-GMLC: tables in SourceData, and the series that they point to."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Battery, Line, Link, Renewable, Unit
from optimization.grid.history import HOURS, QUARTERS, STEPS, History
from optimization.grid.sites import to_case
from optimization.grid.system import System
from pipeline.inputs.faults import Faults
from pipeline.inputs.rts_series import Series
from pipeline.inputs.tables import Column, read_table

PACKAGED = "rts-gmlc"

_TEXT, _AMOUNT, _OPTIONAL = Column("text"), Column(low=0), Column(required=False, low=0)
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_FOLLOWS_SERIES = ("WIND", "PV", "RTPV", "CSP", "HYDRO", "ROR")
_KNOWN_AHEAD = ("HYDRO", "ROR")
_CURVE_POINTS = 5
_WARMTH = ("Hot", "Warm", "Cold")
# The tables give no start or stop limit: a unit gets this much ramp, and at least its minimum.
_START_MINUTES = 15
# With no cost at all, a battery would charge and discharge at once whenever energy is free.
_LEAST_WEAR_USD_PER_MWH = 0.01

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
            "Pump Load MW",
            "Storage Roundtrip Efficiency",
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
    """A system and its series, read once and only from `within`, if given."""

    def __init__(self, source: str, within: Path | None = None) -> None:
        self._within = within
        self._folder = folder = source_folder(source)
        self._buses = read_table(
            folder / "bus.csv",
            {"Bus ID": _TEXT, "MW Load": _AMOUNT, "Area": _TEXT},
            key=["Bus ID"],
            others="ignore",
        )
        self._day_ahead = Series(folder, "DAY_AHEAD", (HOURS,), within)
        generators = self._read_generators()
        kind = generators["Unit Type"]
        self.system = System(
            buses=tuple(self._buses["Bus ID"]),
            lines=tuple(self._lines()),
            units=tuple(self._units(generators[kind.isin(_THERMAL)])),
            renewables=tuple(
                Renewable(
                    name=row["GEN UID"],
                    bus=row["Bus ID"],
                    capacity_mw=row["PMax MW"],
                    must_take=self._day_ahead.has(row["GEN UID"], "PMin MW"),
                    uncertain=row["Unit Type"] not in _KNOWN_AHEAD,
                )
                for row in generators[kind.isin(_FOLLOWS_SERIES)].to_dict("records")
            ),
            batteries=tuple(self._batteries(generators[kind == "STORAGE"])),
            links=tuple(self._links()),
        )

    def first_day(self) -> dt.date:
        """The earliest day of the load series."""
        return self._day_ahead.span(self._loaded_area(), "MW Load")[0]

    def day(self, day: dt.date) -> Case:
        """The day-ahead forecast of one day."""
        return to_case(self.system, self._by_site(self._day_ahead, day, 1), 1.0)

    def history(self) -> History:
        """Every day that both the day-ahead and the real-time load series cover."""
        real_time = Series(self._folder, "REAL_TIME", (STEPS, QUARTERS), self._within)
        spans = [each.span(self._loaded_area(), "MW Load") for each in (self._day_ahead, real_time)]
        first, last = max(span[0] for span in spans), min(span[1] for span in spans)
        if last < first:
            raise InputError(f"{self._folder}: the DAY_AHEAD and REAL_TIME load share no day")
        days = (last - first).days + 1
        return History(
            system=self.system,
            first_day=first,
            day_ahead_mw=self._by_site(self._day_ahead, first, days),
            actual_mw=self._by_site(real_time, first, days),
        )

    def _loaded_area(self) -> str:
        return self._buses["Area"][self._buses["MW Load"].idxmax()]

    def _by_site(self, series: Series, first: dt.date, days: int) -> Floats:
        """Each area's load, split by the buses' `MW Load`, and each plant's available output."""
        buses = self._buses
        totals = buses.groupby("Area")["MW Load"].sum()
        loads = {
            area: series.read(area, "MW Load", first, days) for area in totals.index[totals > 0]
        }
        if not loads:
            raise InputError(f"{self._folder / 'bus.csv'}: no bus has any MW Load")
        nothing = np.zeros_like(next(iter(loads.values())))
        demand = [
            loads[area] * (mw / totals[area]) if mw else nothing
            for area, mw in zip(buses["Area"], buses["MW Load"], strict=True)
        ]
        available = [
            np.minimum(series.read(plant.name, "PMax MW", first, days), plant.capacity_mw)
            for plant in self.system.renewables
        ]
        return np.column_stack([*demand, *available])

    def _read_generators(self) -> pd.DataFrame:
        path = self._folder / "gen.csv"
        table = read_table(path, _GENERATOR_COLUMNS, key=["GEN UID"], others="ignore")
        table["Unit Type"] = kind = table["Unit Type"].str.upper()
        known = (*_THERMAL, *_FOLLOWS_SERIES, "STORAGE", "SYNC_COND")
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
            with _in_row(path, number):
                yield Line(
                    name=row["UID"],
                    from_bus=row["From Bus"],
                    to_bus=row["To Bus"],
                    reactance_pu=row["X"] * (row["Tr Ratio"] or 1),
                    limit_mw=row["Cont Rating"] or np.inf,
                )

    def _links(self) -> Iterator[Link]:
        path = self._folder / "dc_branch.csv"
        if not path.is_file():
            return
        columns = {"MW Load": _AMOUNT, **dict.fromkeys(("UID", "From Bus", "To Bus"), _TEXT)}
        table = read_table(path, columns, key=["UID"], others="ignore", may_be_empty=True)
        self._bus_faults(path, table, "From Bus", "To Bus").raise_any()
        for number, row in table.iterrows():
            with _in_row(path, number):
                ends = {"from_bus": row["From Bus"], "to_bus": row["To Bus"]}
                yield Link(name=row["UID"], limit_mw=row["MW Load"], **ends)

    def _batteries(self, table: pd.DataFrame) -> Iterator[Battery]:
        if table.empty:
            return
        path = self._folder / "storage.csv"
        columns = {"GEN UID": _TEXT, "position": Column("text", required=False)}
        columns |= dict.fromkeys(("Max Volume GWh", "Initial Volume GWh"), _AMOUNT)
        volumes = read_table(path, columns, others="ignore")
        volumes = volumes[volumes["position"].fillna("head").str.lower() == "head"]
        for number, row in table.iterrows():
            own = volumes[volumes["GEN UID"] == row["GEN UID"]]
            if len(own) != 1:
                raise InputError(f"{path}: {row['GEN UID']} needs one head row, not {len(own)}")
            with _in_row(self._folder / "gen.csv", number):
                if not 0 < row["Storage Roundtrip Efficiency"] <= 100:
                    raise InputError("Storage Roundtrip Efficiency must be a percentage above 0")
                if not (row["Pump Load MW"] > 0 and row["PMax MW"] > 0):
                    raise InputError("storage needs a Pump Load MW and a PMax MW above 0")
            one_way = (row["Storage Roundtrip Efficiency"] / 100) ** 0.5
            with _in_row(path, own.index[0]):
                yield Battery(
                    name=row["GEN UID"],
                    bus=row["Bus ID"],
                    charge_mw=row["Pump Load MW"],
                    discharge_mw=row["PMax MW"],
                    capacity_mwh=1000 * own["Max Volume GWh"].item(),
                    initial_mwh=1000 * own["Initial Volume GWh"].item(),
                    charge_efficiency=one_way,
                    discharge_efficiency=one_way,
                    discharge_usd_per_mwh=float(np.fmax(row["VOM"], _LEAST_WEAR_USD_PER_MWH)),
                )

    def _units(self, table: pd.DataFrame) -> Iterator[Unit]:
        free = dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "VOM"), 0)
        for number, row in table.fillna(free | {"Ramp Rate MW/Min": np.inf}).iterrows():
            with _in_row(self._folder / "gen.csv", number):
                yield _unit(row.to_dict())


@contextmanager
def _in_row(path: Path, row: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: row {row}: {error}") from None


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
