"""The reserve products of a case in RTS-GMLC's layout: its table, and the series of their needs."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from optimization.errors import InputError
from optimization.grid.ancillary import USUAL_SHORTFALL_USD_PER_MWH, Kind, Product
from optimization.grid.operations import Reserve
from optimization.grid.system import System
from pipeline.inputs.dated import OwnProduct
from pipeline.inputs.faults import Faults
from pipeline.inputs.locations import find_table
from pipeline.inputs.rts_series import Series, read_requirement
from pipeline.inputs.tables import Column, plain, read_table
from pipeline.inputs.traces import Run
from pipeline.notes import print_notes

_NAME, _SECONDS, _MW = "Reserve Product", "Timeframe (sec)", "Requirement (MW)"
_REGIONS, _CATEGORIES, _WAY = "Eligible Regions", "Eligible Device SubCategories", "Direction"
# How a name begins, with the product's kind and the minutes that it has by default.
_KINDS: dict[str, tuple[Kind, float]] = {
    "reg": ("regulation", 5),
    "spin": ("spinning", 10),
    "nonspin": ("non_spinning", 10),
    "supp": ("non_spinning", 30),
    "flex": ("ramp", 20),
}
_HOLDS_NONE = ("NUCLEAR", "STORAGE", "HYDRO", "ROR", "RTPV")


def read_reserves(
    folder: Path,
    series: dict[Run, Series],
    system: System,
    generators: pd.DataFrame,
    buses: pd.DataFrame,
) -> list[OwnProduct]:
    """A product for each row of `reserves`, or without that table for each reserve series.

    What the table leaves blank follows from a name such as `Spin_Up_R1`, as it does in RTS-GMLC.
    """
    named = dict.fromkeys(name for own in series.values() for name in own.reserve_files)
    modelled = generators[generators["GEN UID"].isin(system.resource_names)]
    made: list[OwnProduct] = []

    def add(row: dict[str, Any]) -> None:
        product = _product(row, modelled, buses)
        needs = {
            run: read_requirement(own.reserve_files[product.name], product.name, run)
            for run, own in series.items()
            if product.name in own.reserve_files
        }
        if not needs and _MW not in row:
            raise InputError(f"{product.name} has neither a '{_MW}' nor a series")
        # Flexibility is the policies' to buy in real time, unless the case says how much.
        in_real_time = product.kind != "ramp" or "REAL_TIME" in needs
        made.append(OwnProduct(Reserve(product=product, in_real_time=in_real_time), needs))

    def check(table: pd.DataFrame, faults: Faults) -> None:
        for number, row in table.iterrows():
            if not faults.has(number):
                with faults.at(f"row {number}", number):
                    add(row.dropna().to_dict())

    if (path := find_table(folder, "reserves")).is_file():
        columns = {_NAME: Column("text")} | dict.fromkeys(
            (_SECONDS, _MW), Column(required=False, low=0)
        )
        columns |= dict.fromkeys((_REGIONS, _CATEGORIES, _WAY), Column("text", required=False))
        table = read_table(
            path, columns, key=[_NAME], others="ignore", may_be_empty=True, check=check
        )
        named = {name: None for name in named if name not in set(table[_NAME])}
    faults = Faults(find_table(folder, "timeseries_pointers"))
    for name in named:
        with faults.at(f"the reserve {name}"):
            add({_NAME: name})
    faults.raise_any()
    return made


def _product(row: dict[str, Any], generators: pd.DataFrame, buses: pd.DataFrame) -> Product:
    name = row[_NAME]
    kinds = [kind for start, kind in _KINDS.items() if plain(name).startswith(start)]
    if not kinds:
        raise InputError(f"'{name}' must begin with Reg, Spin, NonSpin, Supp or Flex")
    (kind, minutes), *_ = kinds
    way = plain(row.get(_WAY, "down" if "down" in plain(name) else "up"))
    if way not in ("up", "down"):
        raise InputError(f"column '{_WAY}': '{row[_WAY]}' is not Up or Down")
    regions = _listed(row[_REGIONS]) if _REGIONS in row else re.findall(r"_R(\w+)$", name)
    if unknown := set(regions) - set(buses["Area"]):
        raise InputError(f"no bus is in the area {min(unknown)}")
    inside = buses["Bus ID"][buses["Area"].isin(regions)]
    eligible = ~generators["Unit Type"].str.upper().isin(_HOLDS_NONE)
    if _CATEGORIES in row:
        categories, listed = generators["Category"].fillna("").map(plain), _listed(row[_CATEGORIES])
        eligible = categories.isin([*map(plain, listed)])
        if not eligible.any():
            raise InputError(f"column '{_CATEGORIES}': no generator has such a 'Category'")
        absent = [each for each in listed if plain(each) not in set(categories)]
        print_notes(f"the reserve {name}: no generator has the 'Category' {e!r}" for e in absent)
    return Product(
        name=name,
        kind=kind,
        need_mw=row.get(_MW, 0.0),
        direction="up" if way == "up" else "down",
        minutes=row.get(_SECONDS, 60 * minutes) / 60,
        zone=tuple(inside) if 0 < len(inside) < len(buses) else None,
        eligible=tuple(generators["GEN UID"][eligible]),
        shortfall_usd_per_mwh=USUAL_SHORTFALL_USD_PER_MWH[kind],
    )


def _listed(cell: str) -> list[str]:
    """The members of `(a,b)`."""
    return [each.strip() for each in cell.strip("() ").split(",") if each.strip()]
