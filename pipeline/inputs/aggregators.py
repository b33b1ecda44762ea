"""The tables that go with a feeder: its aggregators, its PV units, and their hourly profiles."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import Feeder, Site
from optimization.errors import InputError
from optimization.fingerprint import fingerprint
from optimization.grid.history import HOURS
from pipeline.inputs.faults import Faults, Source, as_source, label, suggestion
from pipeline.inputs.opendss import PvUnit
from pipeline.inputs.tables import Column, Table, read_table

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
    "volt_var": Column("yes/no", required=False),
    "power_factor": Column(required=False, low=-1, high=1),
    "inverter_mva": Column(required=False, low=0),
}
_PROFILES = {
    "hour": Column("integer", low=0, high=HOURS),
    "load": Column(low=0),
    "pv": Column(low=0, high=1),
}
_CONNECTIONS = {"wye": False, "y": False, "ln": False, "delta": True, "d": True, "ll": True}


@dataclass(frozen=True, eq=False)
class Profiles:
    """A day, from midnight: the load scale, the PV output and named availabilities, by hour."""

    path: str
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

    @classmethod
    def free(cls, capacity_mw: pd.Series) -> "Aggregators":
        """Aggregators of which only the names and the MW are known."""
        nothing = np.zeros(len(capacity_mw))
        sites = tuple(Site(name, "", ()) for name in capacity_mw.index)
        return cls(
            sites, capacity_mw.to_numpy(), nothing, nothing, nothing + np.inf, ("",) * len(sites)
        )

    @property
    def fingerprint(self) -> str:
        """Tells these aggregators from others by where they connect."""
        places = [(e.name, e.bus.lower(), sorted(e.phases), e.delta) for e in self.sites]
        return fingerprint("sites", sorted(places))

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


def read_aggregators(
    path: pd.DataFrame | Path | str, *, feeder: Feeder | None = None
) -> Aggregators:
    """Read `aggregator, bus, phase, capacity_mw`, and the optional columns.

    With a `feeder`, a bus or phase that it lacks is listed among the table's faults.
    """
    table, sites = _read_sites(as_source(path), _AGGREGATORS, feeder, lambda *_: None)
    return Aggregators(
        sites=sites,
        capacity_mw=table["capacity_mw"].to_numpy(),
        energy_offer_usd_per_mwh=table["energy_offer_usd_per_mwh"].fillna(0.0).to_numpy(),
        reserve_offer_usd_per_mw=table["reserve_offer_usd_per_mw"].fillna(0.0).to_numpy(),
        ramp_mw_per_min=table["ramp_mw_per_min"].fillna(np.inf).to_numpy(),
        availability=tuple(table["availability"].fillna("").map(_profile_name)),
    )


def read_pv(path: pd.DataFrame | Path | str) -> tuple[PvUnit, ...]:
    """Read `pv, bus, phase, capacity_mw`, and the optional columns."""

    def check(table: pd.DataFrame, faults: Faults) -> None:
        for column in ("capacity_mw", "power_factor", "inverter_mva"):
            faults.flag(table.loc[table[column] == 0, column], "may not be zero")
        factor = table["power_factor"].fillna(1.0)
        held = (table["volt_var"] == 1) & (factor != 1)
        faults.flag(factor[held], "cannot be held by a unit under Volt-VAr")

    table, sites = _read_sites(as_source(path), _PV, None, check)
    inverters = [None if np.isnan(mva) else mva for mva in table["inverter_mva"]]
    settings = table["volt_var"] == 1, table["power_factor"].fillna(1.0)
    return tuple(map(PvUnit, sites, table["capacity_mw"], *settings, inverters))


def read_profiles(path: pd.DataFrame | Path | str) -> Profiles:
    """Read `hour` (0-23 or 1-24), `load`, `pv`, and any availability columns (0 to 1)."""

    def check(table: pd.DataFrame, faults: Faults) -> None:
        first = int(table["hour"].min() > 0)
        odd = sorted(set(range(first, first + HOURS)) ^ set(table["hour"].dropna().astype(int)))
        if odd:
            faults.note(
                "column 'hour': expected each of 0-23, or of 1-24, but these are missing or "
                f"extra: {', '.join(map(str, odd))}"
            )

    source = as_source(path)
    table = read_table(source, _PROFILES, key=["hour"], others=Column(low=0, high=1), check=check)
    table = table.sort_values("hour")
    shares = table.drop(columns=["hour", "load"])
    availability = {_profile_name(name): shares[name].to_numpy() for name in shares}
    return Profiles(label(source), table["load"].to_numpy(), availability["pv"], availability)


def _read_sites(
    source: Source,
    columns: dict[str, Column],
    feeder: Feeder | None,
    more: Callable[[pd.DataFrame, Faults], None],
) -> tuple[pd.DataFrame, tuple[Site, ...]]:
    """The first column names the sites. Other columns than these are the user's own, unless one
    looks like a slip for a column left out.
    """
    file, key, sites = Table(source, columns), next(iter(columns)), []
    absent = [name for name in columns if name not in file.header]
    for name in file.header:
        if name not in columns and (hint := suggestion(name.casefold(), absent)):
            file.faults.note(f"header: column '{name}' is not known{hint}")

    def check(table: pd.DataFrame, faults: Faults) -> None:
        connection = table["connection"].fillna("wye")
        delta = connection.str.casefold().map(_CONNECTIONS)
        faults.flag(connection[delta.isna()], "is not wye or delta")
        written, buses = table["phase"].dropna(), table["bus"].dropna()
        phases = written.map(_phases)
        faults.flag(written[phases.isna()], "is not a phase: write 1, 2, 3, a, 1.2 or abc")
        faults.flag(buses[buses.str.contains(r"[.\s]")], "is not a bus name: phases go in 'phase'")
        for row in table.index:
            if not faults.has(row):
                site = Site(table.at[row, key], buses[row], phases[row], bool(delta[row]))
                sites.append(replace(site, origin=f"{label(source)}: row {row}"))
                if feeder is not None:
                    with faults.at(f"row {row}, column 'bus'", row):
                        feeder.nodes.terminals(site)
        more(table, faults)

    return file.read(columns, key=[key], others="ignore", check=check), tuple(sites)


def _profile_name(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", text.casefold())


def _phases(text: str) -> tuple[int, ...] | None:
    """Node numbers from `2`, `2.0`, `b`, `1.2.3`, `123`, `1,2` or `ABC`."""
    plain = re.sub(r"(?<=\w)[\s.,;/+-]+", "", re.sub(r"[.,]0+$", "", text.lower()))
    digits = plain.translate(str.maketrans("abc", "123"))
    return tuple(map(int, digits)) if re.fullmatch("[1-9]{1,3}", digits) else None
