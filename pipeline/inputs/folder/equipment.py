"""The folder's system: its network, from tables or from a file, and all that lies on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from optimization.errors import InputError
from optimization.grid.case import State
from optimization.grid.system import System
from pipeline.inputs import case_series
from pipeline.inputs.faults import Faults
from pipeline.inputs.folder import costs, layout
from pipeline.inputs.folder.contents import BUSES, network_files
from pipeline.inputs.folder.units import UNITS, read_units
from pipeline.inputs.fuel_use import FuelUse
from pipeline.inputs.locations import (
    case_table,
    find_table,
)
from pipeline.inputs.matpower import Matpower
from pipeline.inputs.tables import Column, read_table
from pipeline.notes import print_notes

BUS_COLUMNS = {
    "bus": Column("text"),
    "zone": Column("text", required=False),
    **dict.fromkeys(("load_mw", "fixed_mw"), Column(required=False)),
}
_NOT_FOR_PLANTS = ("time", "date", "day", "hour", "period", case_series.LOAD)


@dataclass(frozen=True, kw_only=True, eq=False)
class Equipment:
    """Those attributes of a `DatedCase`, and a column that holds one of its buses."""

    system: System
    buses: pd.DataFrame
    fuel_use: Mapping[str, FuelUse]
    initial: State | None
    has_offers: bool
    bus: Column


def read_equipment(folder: Path) -> Equipment:
    """From all tables that describe the system."""
    table, (path, network, buses) = partial(case_table, folder), _network(folder)
    bus = Column("text", among=list(buses.index), unknown=f"is no bus of {path.name}")
    prices = costs.Costs(table)
    own = read_units(find_table(folder, UNITS), replace(bus, required=False), prices, network)

    def of(kind: layout.Layout) -> tuple[Any, ...]:
        return kind.read(table(kind.table), bus)

    members: dict[str, Any] = {
        "lines": network.lines if network else of(layout.LINES),
        "links": (*(network.links if network else ()), *of(layout.LINKS)),
        "renewables": (*own.plants, *of(layout.PLANTS)),
        "batteries": of(layout.BATTERIES),
        "contingencies": of(layout.CONTINGENCIES),
    }
    faults = Faults(folder)
    with faults.at(""):
        system = System(buses=tuple(buses.index), units=tuple(own.units), **members)
        if network:
            network.check_references(system.network.island)
        _ = system.network, system.outages  # which refuse reactances and outages that cannot be
    faults.raise_any()
    if network:
        network.note_left_out(own.generators)
    if clash := [each.name for each in system.renewables if each.name.lower() in _NOT_FOR_PLANTS]:
        raise InputError(f"{folder}: a plant cannot be named '{clash[0]}', as a series is")
    return Equipment(
        system=system,
        buses=buses,
        fuel_use=prices.uses,
        initial=own.initial,
        has_offers=own.has_offers or bool(system.of_batteries("ramp_usd_per_mwh").any()),
        bus=bus,
    )


def _network(folder: Path) -> tuple[Path, Matpower | None, pd.DataFrame]:
    """The file that has the buses, its network if it is no table, and the buses."""
    if len(files := network_files(folder)) > 1:
        raise InputError(f"{folder}: must hold one {files[0].suffix} file, not {len(files)}")
    path = files[0] if files else find_table(folder, BUSES)
    if network := Matpower(path) if files else None:
        given = network.bus.assign(zone=network.bus["BUS_AREA"].map("{:.0f}".format))
        table = given.rename(columns={"PD": "load_mw", "GS": "fixed_mw"})
        others = filter(None, (case_table(folder, name) for name in (BUSES, layout.LINES.table)))
        print_notes(f"{each}: is not read, since {path.name} has the network" for each in others)
    else:
        table = read_table(path, BUS_COLUMNS, key=["bus"], others="note")
    buses = table[list(BUS_COLUMNS)].set_index("bus").fillna({"load_mw": 0, "fixed_mw": 0})
    return path, network, buses
