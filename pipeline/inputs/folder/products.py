"""The tables of reserve and ramp products, and of their demand curves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.errors import InputError
from optimization.grid.ancillary import USUAL_SHORTFALL_USD_PER_MWH, Product, check_products
from optimization.grid.case import Case
from optimization.grid.operations import Reserve
from optimization.grid.system import System
from pipeline.inputs.case_series import Values
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.folder.layout import PRODUCTS, Cells, each_row, listed
from pipeline.inputs.tables import Column

CURVES, HARD, SHORTFALL = "demand_curves", "hard", "shortfall_usd_per_mwh"
MARKETS = ("in_day_ahead", "in_real_time", "in_clear")

CURVE_COLUMNS = {"product": Column("text"), "mw": Column(low=0), "usd_per_mwh": Column(low=0)}
COLUMNS = PRODUCTS.columns(Column()) | {
    SHORTFALL: Column(required=False, low=0, words={HARD: inf}),
    "load_share": Column(required=False, low=0, high=1),
    **dict.fromkeys(("zone", "buses"), Column("text", required=False)),
    **dict.fromkeys(MARKETS, Column("yes/no", required=False)),
}


def need_key(product: Product) -> str:
    """The name of the series of its requirement."""
    return f"{product.name}:need_mw"


def step_keys(product: Product) -> list[str]:
    """Those of the MW in each step of its demand curve."""
    return [f"{product.name}:step_{number + 1}_mw" for number in range(len(product.steps))]


def floor_keys(product: Product, system: System) -> list[str]:
    """Those of each unit's floor, if it can have floors."""
    return [f"{product.name}:floor_mw:{e}" for e in system.fleet.names if product.is_for_a_move]


@dataclass(frozen=True, eq=False)
class Listed:
    """A row of the table. Unless it `states_need`, a series must."""

    reserve: Reserve
    in_clear: bool
    states_need: bool

    def keys(self, system: System) -> Iterator[str]:
        """The names of the series that it may have."""
        product = self.reserve.product
        yield from (need_key(product), *step_keys(product), *floor_keys(product, system))

    def in_case(self, case: Case, values: Values) -> Product:
        """The product with its series over a case's periods."""
        product, system = self.reserve.product, case.system
        need = values.get(need_key(product), product.need_mw)
        if share := self.reserve.load_share:
            zone = slice(None) if product.zone is None else system.bus_numbers(product.zone)
            need = need + share * case.demand_mw[:, zone].sum(axis=1).clip(min=0)
        steps = zip(step_keys(product), product.steps, strict=True)
        floors, none = floor_keys(product, system), np.zeros(case.periods)
        return replace(
            product,
            need_mw=need,
            steps=tuple((values.get(key, mw), price) for key, (mw, price) in steps),
            floor_mw=None
            if values.keys().isdisjoint(floors)
            else np.column_stack([values.get(key, none) for key in floors]),
        )


def read_products(
    table: Callable[[str], Path | None], system: System, buses: pd.DataFrame
) -> list[Listed]:
    """Each row of `products`, with its steps from `demand_curves`."""
    steps: dict[str, list[Cells]] = {}
    if curves := table(CURVES):
        each_row(curves, CURVE_COLUMNS, lambda e: steps.setdefault(e["product"], []).append(e))
    found: list[Listed] = []

    def take(cells: Cells) -> None:
        given = PRODUCTS.arguments(cells)
        for name in given.keys() & {"kind", "direction", "delivery"}:
            given[name] = given[name].lower().replace("-", "_").replace(" ", "_")
        price = cells.get(SHORTFALL, USUAL_SHORTFALL_USD_PER_MWH.get(given["kind"], 0.0))
        own = sorted(steps.pop(given["name"], ()), key=lambda step: step["usd_per_mwh"])
        product = Product(
            **{"need_mw": 0.0, **given, SHORTFALL: None if price == inf else price},
            zone=_zone(cells, buses),
            steps=tuple((step["mw"], step["usd_per_mwh"]) for step in own),
        )
        product.holders(system)
        ahead, later, in_clear = (bool(cells.get(name, True)) for name in MARKETS)
        share = cells.get("load_share", 0.0)
        reserve = Reserve(product=product, load_share=share, in_day_ahead=ahead, in_real_time=later)
        in_clear = in_clear and (ahead or "in_clear" in cells)
        found.append(Listed(reserve, in_clear, bool(cells.keys() & {"need_mw", "load_share"})))

    if path := table(PRODUCTS.table):
        each_row(path, COLUMNS, take, key=[PRODUCTS.key])
        faults = Faults(path)
        with faults.at(""):
            check_products(system, 1, tuple(each.reserve.product for each in found))
        faults.raise_any()
    faults = Faults(curves or Path())
    for name, (first, *_) in steps.items():
        faults.add(first["row"], "product", f"'{name}' is not in the table '{PRODUCTS.table}'")
    faults.raise_any()
    return found


def _zone(cells: Cells, buses: pd.DataFrame) -> tuple[str, ...] | None:
    """The buses of the zones that a row names, and then any others."""
    if not cells.keys() & {"zone", "buses"}:
        return None
    zones, known = listed(cells.get("zone", "")), list(buses["zone"].dropna().unique())
    for zone in (each for each in zones if each not in known):
        raise InputError(f"column 'zone': no bus is in the zone '{zone}'{suggestion(zone, known)}")
    inside = buses.index[buses["zone"].isin(zones)]
    return tuple(dict.fromkeys((*inside, *listed(cells.get("buses", "")))))
