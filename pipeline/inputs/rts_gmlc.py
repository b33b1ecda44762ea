"""Cases in the layout of RTS-GMLC: tables in SourceData, and the series that they point to."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.errors import InputError
from optimization.grid.components import Battery, Line, Link, Renewable, Unit
from optimization.grid.hydro import HYDRO
from optimization.grid.system import System
from pipeline.inputs import rts_units
from pipeline.inputs.case_series import TERMS, zone_key
from pipeline.inputs.dated import INITIAL_STATUS, DatedCase, OwnProduct
from pipeline.inputs.faults import Faults, some
from pipeline.inputs.fuel_use import FuelUse
from pipeline.inputs.locations import find_table, in_any_case
from pipeline.inputs.rts_reserves import read_reserves
from pipeline.inputs.rts_series import LEAST, LOAD, MOST, Series
from pipeline.inputs.tables import Column, read_table
from pipeline.inputs.traces import PERIODS, Run, Trace, check_limits
from pipeline.notes import print_notes

PACKAGED = "rts-gmlc"

_TEXT, _AMOUNT, _OPTIONAL = Column("text"), Column(low=0), Column(required=False, low=0)
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_PLANT_FUELS = {
    "WIND": "Wind",
    "PV": "Solar",
    "RTPV": "Solar",
    "CSP": "Solar",
    "HYDRO": HYDRO,
    "ROR": "Run of river",
}
_FOLLOWS_SERIES = tuple(_PLANT_FUELS)
_KNOWN_AHEAD = ("HYDRO", "ROR")
_OF_STORAGE = ("Pump Load MW", "Storage Roundtrip Efficiency")
_OUTAGES = ("Perm OutRate", "Duration")
_RATINGS = {
    "limit_mw": "Cont Rating",
    "long_emergency_limit_mw": "LTE Rating",
    "emergency_limit_mw": "STE Rating",
}
# With no cost at all, a battery would charge and discharge at once whenever energy is free.
LEAST_WEAR_USD_PER_MWH = 0.01

_Maker = Callable[[pd.Series, dict[str, Any]], Line | Link]


def source_folder(source: str) -> Path:
    """The folder of `gen.csv`, for the name `rts-gmlc` or the path of a folder."""
    if source == PACKAGED:
        return Path(str(resources.files("dispatches_data.packages.rts_gmlc"))) / "SourceData"
    inside = [in_any_case(Path(source), n) for n in (".", "SourceData", "RTS_Data/SourceData")]
    return next((each for each in inside if find_table(each, "gen").is_file()), inside[1])


def is_rts_gmlc(source: str) -> bool:
    """Whether this names the packaged system, or a folder in its layout."""
    return find_table(source_folder(source), "gen").is_file()


class RtsGmlc(DatedCase):
    """A system and its series, read once and only from `within`, if given."""

    _products: list[OwnProduct] | None = None

    def __init__(self, source: str, within: Path | None = None, *, simulated: bool = False) -> None:
        super().__init__(folder := source_folder(source), simulated=simulated)
        self._within, self.name = within, Path(source).name
        self._buses = read_table(
            path := find_table(folder, "bus"),
            {"Bus ID": _TEXT, "MW Load": Column(), "Area": _TEXT},
            key=["Bus ID"],
            others="ignore",
        )
        if not self._buses["MW Load"].any():
            raise InputError(f"{path}: no bus has any MW Load")
        self.buses = self._buses.set_axis(["bus", "load_mw", "zone"], axis=1).set_index("bus")
        self.buses["fixed_mw"] = 0.0
        self._bus = Column(
            "text", among=list(self._buses["Bus ID"]), unknown=f"is not in {path.name}"
        )
        self._units: list[Unit] = []
        self._fuel_use: dict[str, FuelUse] = {}
        generators = self._generators = self._read_generators()
        kind, self.fuel_use = generators["Unit Type"].str.upper(), self._fuel_use
        self._plants = generators.assign(**{"Unit Type": kind})[kind.isin(_FOLLOWS_SERIES)]
        self._thermal = [each.name for each in self._units]
        self._series: dict[Run, Series] = {}
        followers = list(map(self._plant, self._plants.to_dict("records")))
        parts: dict[str, list[Any]] = {
            "lines": self._lines(),
            "units": [*self._units, *(each for each in followers if isinstance(each, Unit))],
            "renewables": [each for each in followers if isinstance(each, Renewable)],
            "batteries": list(self._batteries(generators[kind == "STORAGE"])),
            "links": self._links(),
        }
        faults = Faults(folder)
        with faults.at(""):
            members: dict[str, Any] = {name: tuple(each) for name, each in parts.items()}
            self.system = System(buses=tuple(self._buses["Bus ID"]), **members)
            _ = self.system.network
        faults.raise_any()
        if generators[kind.isin(_THERMAL)][list(rts_units.NOTICE)].isna().any(axis=None):
            self.assumptions += (rts_units.ASSUMED_NOTICE,)
        if source == PACKAGED:
            self.assumptions += ("RTS-GMLC's series are modelled, not measured.",)
        else:
            self._note_what_is_not_used(simulated)

    def _plant(self, row: dict[str, Any]) -> Renewable | Unit:
        """One whose minimum series lies between 0 and its maximum is a unit that always runs."""
        name, series = row["GEN UID"], self._of("DAY_AHEAD")
        common = {"name": name, "bus": row["Bus ID"], "fuel": _PLANT_FUELS[row["Unit Type"]]}
        if np.isnan(capacity := row["PMax MW"]):
            runs = list(PERIODS)[: 1 + self.has_actuals()]
            capacity = max(np.nanmax(self._of(e).trace(name, MOST).values, initial=0) for e in runs)
        if (must_take := series.has(name, LEAST)) and not series.share_a_file(name):
            least, most = (series.trace(name, each).values for each in (LEAST, MOST))
            must_take = np.array_equal(least, most, equal_nan=True)
            if not must_take and capacity and np.nanmax(least) > 0:
                curve = {"curve_mw": (0.0, capacity), "curve_usd_per_h": (0.0, 0.0)}
                return Unit(**common, **curve, must_run=True)  # type: ignore[arg-type]
        return Renewable(
            **common,
            capacity_mw=float(capacity),
            must_take=must_take,
            uncertain=row["Unit Type"] not in _KNOWN_AHEAD,
        )

    def products(self) -> list[OwnProduct]:
        if self._products is None:
            series, tables = (
                {run: self._of(run) for run in PERIODS},
                (self._generators, self._buses),
            )
            self._products = read_reserves(self.folder, series, self.system, *tables)
        return self._products

    def has_actuals(self) -> bool:
        return any(self._of("REAL_TIME").has(area, LOAD) for area in self._loaded_areas())

    def _note_what_is_not_used(self, simulated: bool) -> None:
        folder, plants = self.folder, self._plants
        for column in ("PMin MW", "VOM"):
            if names := some(plants["GEN UID"][plants[column].fillna(0) != 0]):
                cause = f"'{column}' is not modelled for plants that follow a series, as {names}"
                print_notes([f"{find_table(folder, 'gen')}: {cause}"])
        for name, instead in (
            ("reserves", "reserve is bought by the design's rule"),
            (INITIAL_STATUS, "the market chooses the first hour's state"),
        ):
            if not simulated and (path := self.table(name)):
                print_notes([f"{path}: is not modelled here; {instead}"])

    def _read(self, run: Run) -> dict[str, Trace]:
        series = self._of(run)
        found = {zone_key(area): series.trace(area, LOAD) for area in self._loaded_areas()}
        found |= {each.name: series.trace(each.name, MOST) for each in self.system.renewables}
        terms = {MOST: TERMS["unit_cap_mw"], LEAST: TERMS["unit_min_mw"]}
        limits = [(e, at) for e in self.system.fleet.names for at in terms if series.has(e, at)]
        for name, parameter in limits if run == "DAY_AHEAD" else ():
            term = terms[parameter]
            trace = series.trace(name, parameter).with_blanks_as(term.blank)
            key = f"{name}:{term.column}"
            found[key] = replace(trace, name=key)
        if limits and run == "REAL_TIME":
            units = some(dict.fromkeys(name for name, _ in limits))
            print_notes([f"{self.folder}: the DAY_AHEAD limits of {units} hold in real time too"])
        if self.name != PACKAGED:
            values = {key: each.values for key, each in found.items()}
            check_limits(self.system, values, self.folder, strict=False)
        return found

    def _of(self, run: Run) -> Series:
        if run not in self._series:
            names = self._loaded_areas(), list(self._plants["GEN UID"]), self._thermal
            self._series[run] = Series(self.folder, run, *names, self._within)
        return self._series[run]

    def _loaded_areas(self) -> list[str]:
        return list(self._buses["Area"][self._buses["MW Load"] != 0].unique())

    def _read_generators(self) -> pd.DataFrame:
        def check(table: pd.DataFrame, faults: Faults) -> None:
            kind = table["Unit Type"].dropna().str.upper()
            known = (*_THERMAL, *_FOLLOWS_SERIES, "STORAGE", "SYNC_COND")
            faults.flag(kind[~kind.isin(known)], f"is not one of {', '.join(known)}")
            faults.flag(table["PMin MW"][table["PMin MW"] > table["PMax MW"]], "is above PMax MW")
            thermal = table.loc[kind.index[kind.isin(_THERMAL)]].fillna(rts_units.DEFAULTS)
            for number, row in thermal.iterrows():
                if not faults.has(number):
                    for name in row[["PMax MW", *rts_units.NEEDED]].loc[pd.isna].index:
                        faults.add(number, name, "is blank")
                if not faults.has(number):
                    with faults.at(f"row {number}", number):
                        self._units.append(rts_units.thermal_unit(cells := row.to_dict()))
                        self._fuel_use[cells["GEN UID"]] = rts_units.fuel_use(cells)
            for number, row in table.loc[kind.index[kind == "STORAGE"]].iterrows():
                if not 0 < row[_OF_STORAGE[1]] <= 100:
                    faults.add(number, _OF_STORAGE[1], "must be a percentage above 0")
                if not (row[_OF_STORAGE[0]] > 0 and row["PMax MW"] > 0):
                    faults.add(number, _OF_STORAGE[0], "storage needs this and PMax MW above 0")

        optional = (
            *rts_units.NEEDED,
            *rts_units.DEFAULTS,
            *rts_units.CURVE,
            *_OF_STORAGE,
            *rts_units.OPTIONAL,
        )
        columns = {"GEN UID": _TEXT, "Bus ID": self._bus, "Unit Type": _TEXT, "PMax MW": _OPTIONAL}
        columns |= dict.fromkeys(optional, _OPTIONAL) | {"VOM": Column(required=False)}
        columns |= dict.fromkeys(("Fuel", "Category"), Column("text", required=False))
        path = find_table(self.folder, "gen")
        return read_table(path, columns, key=["GEN UID"], others="ignore", check=check)

    def _branches(self, name: str, columns: dict[str, Column], make: _Maker) -> list[Any]:
        """A table of lines or links."""
        made = []

        def check(table: pd.DataFrame, faults: Faults) -> None:
            for number, row in table.iterrows():
                if not faults.has(number):
                    with faults.at(f"row {number}", number):
                        ends = {"from_bus": row["From Bus"], "to_bus": row["To Bus"]}
                        made.append(make(row, {"name": row["UID"], **ends}))

        columns = {"UID": _TEXT, "From Bus": self._bus, "To Bus": self._bus, **columns}
        path = find_table(self.folder, name)
        read_table(path, columns, key=["UID"], others="ignore", may_be_empty=True, check=check)
        return made

    def _lines(self) -> list[Line]:
        def line(row: pd.Series, common: dict[str, Any]) -> Line:
            reactance = row["X"] * (row["Tr Ratio"] if row["Tr Ratio"] > 0 else 1)
            common |= {name: row[at] if row[at] > 0 else np.inf for name, at in _RATINGS.items()}
            rate, hours = (None if np.isnan(row[name]) else row[name] for name in _OUTAGES)
            return Line(**common, reactance_pu=reactance, outages_per_year=rate, repair_h=hours)

        columns = dict.fromkeys(("Tr Ratio", *_OUTAGES, *_RATINGS.values()), _OPTIONAL)
        columns |= {"X": Column(), "Cont Rating": _AMOUNT}
        return self._branches("branch", columns, line) if len(self._buses) > 1 else []

    def _links(self) -> list[Link]:
        def link(row: pd.Series, common: dict[str, Any]) -> Link:
            return Link(**common, limit_mw=row["MW Load"])

        given = find_table(self.folder, "dc_branch").is_file()
        return self._branches("dc_branch", {"MW Load": _AMOUNT}, link) if given else []

    def _batteries(self, table: pd.DataFrame) -> Iterator[Battery]:
        if table.empty:
            return
        path = find_table(self.folder, "storage")
        columns = {"GEN UID": _TEXT, "position": Column("text", required=False)}
        columns |= dict.fromkeys(("Max Volume GWh", "Initial Volume GWh"), _AMOUNT)
        volumes, faults = read_table(path, columns, others="ignore"), Faults(path)
        volumes = volumes[volumes["position"].fillna("head").str.lower() == "head"]
        for _, row in table.iterrows():
            own = volumes[volumes["GEN UID"] == row["GEN UID"]]
            if len(own) != 1:
                faults.note(f"{row['GEN UID']} needs one head row, not {len(own)}")
                continue
            one_way = (row["Storage Roundtrip Efficiency"] / 100) ** 0.5
            with faults.at(f"row {own.index[0]}"):
                yield Battery(
                    name=row["GEN UID"],
                    bus=row["Bus ID"],
                    charge_mw=row["Pump Load MW"],
                    discharge_mw=row["PMax MW"],
                    capacity_mwh=1000 * own["Max Volume GWh"].item(),
                    initial_mwh=1000 * own["Initial Volume GWh"].item(),
                    charge_efficiency=one_way,
                    discharge_efficiency=one_way,
                    discharge_usd_per_mwh=float(np.fmax(row["VOM"], LEAST_WEAR_USD_PER_MWH)),
                )
        faults.raise_any()
