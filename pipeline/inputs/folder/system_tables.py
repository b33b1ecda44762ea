"""A system and its products as the folder's tables. A default is left blank."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields

import numpy as np
import pandas as pd

from optimization.grid.case import State
from optimization.grid.components import Unit
from optimization.grid.operations import Reserve
from optimization.grid.system import System
from pipeline.inputs.folder import costs, layout, products, units
from pipeline.inputs.folder.layout import Cells, Layout, constant, joined
from pipeline.inputs.fuel_use import FuelUse
from pipeline.inputs.tables import Column
from pipeline.inputs.transitions import transition_mw

Tables = dict[str, pd.DataFrame]

_ANY = Column()
_DEFAULTS = {each.name: each.default for each in fields(Unit)}


def table_of(rows: Iterable[Cells], columns: Iterable[str]) -> pd.DataFrame:
    """The rows, under those of the columns that any of them fills."""
    answers = {True: "yes", False: "no"}
    table = pd.DataFrame(
        {name: answers[bool(e)] if isinstance(e, bool | np.bool_) else e for name, e in row.items()}
        for row in rows
    )
    return table[[name for name in columns if name in table]]


def elements_table(kind: Layout, elements: Iterable[object]) -> Tables:
    """The table of such elements."""
    return {kind.table: table_of(map(kind.cells, elements), kind.columns(_ANY))}


def system_tables(
    system: System,
    uses: Mapping[str, FuelUse],
    initial: State | None = None,
    *,
    has_offers: bool = False,
) -> Tables:
    """All but the buses. With `has_offers`, offers of reserve and ramp are stated even if zero."""
    prices: dict[str, dict[str, float]] = {}
    for unit in (each for each in system.units if each.name in uses):
        prices.setdefault(unit.fuel.casefold(), {})[unit.name] = uses[unit.name].usd_per_mmbtu
    shared = {fuel: e for fuel, own in prices.items() if fuel and (e := constant([*own.values()]))}
    fuels = {e.fuel.casefold(): e.fuel for e in system.units if e.fuel.casefold() in shared}
    rows, bands, starts = list[Cells](), list[Cells](), list[Cells]()
    for at, unit in enumerate(system.units):
        row, use = _unit_cells(unit, has_offers), uses.get(unit.name)
        if use and unit.fuel.casefold() not in shared:
            row["fuel_usd_per_mmbtu"] = use.usd_per_mmbtu
        if initial:
            row["initial_on"], row["initial_h"] = initial.on[at], initial.hours_in_state[at]
            row["initial_mw"] = initial.power_mw[at]
        bands += _bands(unit, use, row)
        starts += _starts(unit, use, row)
        rows.append(row)
    return {
        units.UNITS: table_of(rows, units.columns(_ANY)),
        costs.BANDS: table_of(bands, costs.BAND_COLUMNS),
        costs.STARTS: table_of(starts, costs.START_COLUMNS),
        costs.FUELS: pd.DataFrame(
            {"fuel": fuels.values(), "usd_per_mmbtu": [shared[each] for each in fuels]}
        ),
        **elements_table(layout.LINES, system.lines),
        **elements_table(layout.LINKS, system.links),
        **elements_table(layout.PLANTS, system.renewables),
        **elements_table(layout.BATTERIES, system.batteries),
        **elements_table(layout.CONTINGENCIES, system.contingencies),
    }


def _unit_cells(unit: Unit, has_offers: bool) -> Cells:
    low, up, down = unit.curve_mw[0], unit.ramp_up_mw_per_min, unit.ramp_down_mw_per_min
    usual = {name: _DEFAULTS[name] for name in (*units.AS_GIVEN, "must_run", "fuel")}
    usual |= dict.fromkeys(units.OFFERS if has_offers else ())
    usual["start_limit_mw"] = transition_mw(low, up)
    usual["stop_limit_mw"] = transition_mw(low, down)
    row: Cells = {"unit": unit.name, "kind": "fast" if unit.fast_start else "slow", "bus": unit.bus}
    row |= {name: e for name, default in usual.items() if (e := getattr(unit, name)) != default}
    if low >= 0:
        row |= {"min_mw": low, "max_mw": unit.curve_mw[-1]}
    if up != down:
        row |= {"ramp_up_mw_per_min": up, "ramp_down_mw_per_min": down}
    elif up < np.inf:
        row["ramp_mw_per_min"] = up
    return row


def _bands(unit: Unit, use: FuelUse | None, row: Cells) -> Iterator[Cells]:
    """Its rows of bands. What its own `row` can hold exactly goes there instead."""
    mw, points = np.array(unit.curve_mw), dict[float, Cells]()
    usd = np.array(unit.curve_usd_per_h) if use is None else use.other_usd_per_h
    if square := unit.quadratic_usd_per_mw2h:
        row |= {"quadratic_usd_per_mw2h": square, "cost_blocks": 0}
        usd = usd - square * mw[0] * (2 * mw - mw[0])
    curves = [(usd, "usd_per_h", "energy_usd_per_mwh", "no_load_usd_per_h")]
    if use:
        curves.append(
            (use.mmbtu_per_h, "mmbtu_per_h", "heat_rate_mmbtu_per_mwh", "no_load_mmbtu_per_h")
        )
    for values, total, rate, idle in reversed(curves):
        slope = float(f"{(values[-1] - values[0]) / (mw[-1] - mw[0] or 1):.12g}")
        base = float(f"{values[0] - slope * mw[0]:.12g}")
        has_knots = (len(mw) < 3 and mw[0] >= 0) or bool(points)
        is_allowed = values is usd or min(slope, base) >= 0
        if has_knots and is_allowed and np.array_equal(slope * mw + base, values):
            row |= {rate: slope} | ({idle: base} if base else {})
        else:
            for output, value in zip(mw.tolist(), values.tolist(), strict=True):
                points.setdefault(output, {})[total] = value
    for output, kg in unit.co2_curve:
        points.setdefault(output, {})["co2_kg_per_h"] = kg
    return ({"unit": unit.name, "mw": output, **points[output]} for output in sorted(points))


def _starts(unit: Unit, use: FuelUse | None, row: Cells) -> list[Cells]:
    """Its rows of starts, unless its own `row` can hold its only one."""
    rows: list[Cells] = [
        {"unit": unit.name, "hours_off": hours, "cost_usd": usd} for hours, usd in unit.start_costs
    ]
    for at, each in enumerate(rows if use else ()):
        assert use is not None
        each |= {"cost_usd": use.other_start_usd[at], "mmbtu": use.start_mmbtu[at]}
    if len(rows) > 1 or rows[0]["hours_off"]:
        return rows
    row |= {f"start_{name}": e for name in ("cost_usd", "mmbtu") if (e := rows[0].get(name))}
    return []


def product_tables(reserves: Iterable[tuple[Reserve, bool]], buses: pd.DataFrame) -> Tables:
    """Each reserve comes with whether `clear` buys it."""
    rows, steps = list[Cells](), list[Cells]()
    for reserve, in_clear in reserves:
        product = reserve.product
        price = product.shortfall_usd_per_mwh
        row = layout.PRODUCTS.cells(product)
        row[products.SHORTFALL] = products.HARD if price is None else repr(float(price))
        flags = reserve.in_day_ahead, reserve.in_real_time, in_clear
        if not all(flags):
            row |= zip(products.MARKETS, flags, strict=True)
        if reserve.load_share:
            row["load_share"] = reserve.load_share
        if product.zone is not None:
            zones = buses["zone"].reindex(list(product.zone)).dropna().unique()
            is_whole = tuple(buses.index[buses["zone"].isin(zones)]) == product.zone
            row |= {"zone": joined(zones.tolist())} if is_whole else {"buses": joined(product.zone)}
        rows.append(row)
        steps += (
            {"product": product.name, "mw": float(np.ravel(mw)[0]), "usd_per_mwh": usd}
            for mw, usd in product.steps
        )
    return {
        layout.PRODUCTS.table: table_of(rows, products.COLUMNS),
        products.CURVES: table_of(steps, products.CURVE_COLUMNS),
    }
