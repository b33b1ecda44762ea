"""The tables that go with a feeder: its aggregators, its PV units, and their hourly profiles."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import Site
from optimization.errors import InputError
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.opendss import PvUnit
from pipeline.inputs.tables import Column, read_table

HOURS = 24

_SITE = {
    "bus": Column("text"),
    "phase": Column("text"),
    "capacity_mw": Column(low=0),
    "connection": Column("text", required=False),
}
_AGGREGATORS = {
    "aggregator": Column("text"),
    **_SITE,
    "energy_offer_usd_per_mwh": Column(required=False),
    "reserve_offer_usd_per_mw": Column(required=False, low=0),
    "ramp_mw_per_min": Column(required=False, low=0),
    "availability": Column("text", required=False),
}
_PV = {
    "pv": Column("text"),
    **_SITE,
    "volt_var": Column("text", required=False),
    "power_factor": Column(required=False, low=-1, high=1),
    "inverter_mva": Column(required=False, low=0),
}
_PROFILES = {
    "hour": Column("integer", low=0, high=HOURS),
    "load": Column(low=0),
    "pv": Column(low=0, high=1),
}
_CONNECTIONS = {"wye": False, "y": False, "ln": False, "delta": True, "d": True, "ll": True}
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1", "1.0"), True),
    **dict.fromkeys(("no", "n", "false", "0", "0.0"), False),
}


@dataclass(frozen=True, eq=False)
class Profiles:
    """A day, from midnight: the load scale, the PV output and named availabilities, by hour."""

    path: Path
    load_scale: Floats
    pv_output: Floats
    availability: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Aggregators:
    """One entry an aggregator. Blank offers are zero, and a blank ramp is infinite.

    `availability` names a column of the profiles, or is empty where the capacity is always there.
    """

    sites: tuple[Site, ...]
    capacity_mw: Floats
    energy_offer_usd_per_mwh: Floats
    reserve_offer_usd_per_mw: Floats
    ramp_mw_per_min: Floats
    availability: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.sites)

    def available_mw(self, profiles: Profiles) -> Floats:
        """What each aggregator has to offer: hours by aggregators."""
        shares = {"": np.ones(HOURS), **profiles.availability}
        for site, name in zip(self.sites, self.availability, strict=True):
            if name not in shares:
                raise InputError(
                    f"{site.origin}, column 'availability': {profiles.path} has no column "
                    f"'{name}'{suggestion(name, profiles.availability)}"
                )
        return np.column_stack([shares[name] for name in self.availability]) * self.capacity_mw


def read_aggregators(path: Path | str) -> Aggregators:
    """Read `aggregator, bus, phase, capacity_mw`, and the optional columns."""
    path = Path(path)
    table = _read_units(path, _AGGREGATORS, "aggregator")
    faults = Faults(path)
    sites = _sites(table, "aggregator", path, faults)
    faults.raise_any()
    return Aggregators(
        sites=sites,
        capacity_mw=table["capacity_mw"].to_numpy(),
        energy_offer_usd_per_mwh=table["energy_offer_usd_per_mwh"].fillna(0.0).to_numpy(),
        reserve_offer_usd_per_mw=table["reserve_offer_usd_per_mw"].fillna(0.0).to_numpy(),
        ramp_mw_per_min=table["ramp_mw_per_min"].fillna(np.inf).to_numpy(),
        availability=tuple(table["availability"].fillna("").map(_profile_name)),
    )


def read_pv(path: Path | str) -> tuple[PvUnit, ...]:
    """Read `pv, bus, phase, capacity_mw`, and the optional columns."""
    path = Path(path)
    table = _read_units(path, _PV, "pv")
    faults = Faults(path)
    sites = _sites(table, "pv", path, faults)
    volt_var = _choices(table["volt_var"], _ANSWERS, "is not yes or no", faults)
    for column in ("capacity_mw", "power_factor", "inverter_mva"):
        faults.flag(table.loc[table[column] == 0, column], "may not be zero")
    factor = table["power_factor"].fillna(1.0)
    faults.flag(factor[volt_var & (factor != 1)], "cannot be held by a unit under Volt-VAr")
    faults.raise_any()
    inverters = [None if np.isnan(mva) else mva for mva in table["inverter_mva"]]
    return tuple(map(PvUnit, sites, table["capacity_mw"], volt_var, factor, inverters))


def read_profiles(path: Path | str) -> Profiles:
    """Read `hour` (0-23 or 1-24), `load`, `pv`, and any availability columns (0 to 1)."""
    path = Path(path)
    table = read_table(path, _PROFILES, key=["hour"], others=Column(low=0, high=1))
    table = table.sort_values("hour")
    first = int(table["hour"].iloc[0] > 0)
    if odd := sorted(set(range(first, first + HOURS)) ^ set(table["hour"])):
        raise InputError(
            f"{path}: column 'hour': expected each of 0-23, or of 1-24, but these are missing or "
            f"extra: {', '.join(map(str, odd))}"
        )
    shares = table.drop(columns=["hour", "load"])
    availability = {_profile_name(name): shares[name].to_numpy() for name in shares}
    return Profiles(path, table["load"].to_numpy(), availability["pv"], availability)


def _read_units(path: Path, columns: dict[str, Column], key: str) -> pd.DataFrame:
    """Other columns are the user's own, unless one looks like a slip for a column left out."""
    table = read_table(path, columns, key=[key], others=Column("text", required=False))
    absent = [name for name in columns if table[name].isna().all()]
    for name in table.columns.difference(list(columns)):
        if hint := suggestion(name.casefold(), absent):
            raise InputError(f"{path}: header: column '{name}' is not known{hint}")
    return table


def _profile_name(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", text.casefold())


def _sites(table: pd.DataFrame, name_column: str, path: Path, faults: Faults) -> tuple[Site, ...]:
    delta = _choices(table["connection"], _CONNECTIONS, "is not wye or delta", faults)
    phases = table["phase"].map(_phases)
    faults.flag(table.loc[phases.isna(), "phase"], "is not a phase: write 1, 2, 3, a, 1.2 or abc")
    buses = table["bus"]
    faults.flag(buses[buses.str.contains(r"[.\s]")], "is not a bus name: phases go in 'phase'")
    origins = [f"{path}: row {row}" for row in table.index]
    return tuple(map(Site, table[name_column], buses, phases, delta, origins))


def _phases(text: str) -> tuple[int, ...] | None:
    """Node numbers from `2`, `2.0`, `b`, `1.2.3`, `123`, `1,2` or `ABC`."""
    plain = re.sub(r"(?<=\w)[\s.,;/+-]+", "", re.sub(r"[.,]0+$", "", text.lower()))
    digits = plain.translate(str.maketrans("abc", "123"))
    return tuple(map(int, digits)) if re.fullmatch("[1-9]{1,3}", digits) else None


def _choices(cells: pd.Series, meaning: dict[str, bool], cause: str, faults: Faults) -> pd.Series:
    """Each cell's meaning. A blank means False."""
    values = cells.fillna("").str.casefold().map({"": False, **meaning})
    faults.flag(cells[values.isna()], cause)
    return values.eq(True)
