"""A unit's costs from its row, and from the tables of offer bands, start costs and fuels."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Unit
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.folder.layout import Cells, each_row
from pipeline.inputs.fuel_use import FuelUse
from pipeline.inputs.tables import Column

BANDS, STARTS, FUELS = "offer_bands", "start_costs", "fuels"
COST_BLOCKS = 4

_NUMBER, _AMOUNT = Column(required=False), Column(required=False, low=0)
BAND_COLUMNS = {
    "unit": Column("text"),
    "mw": Column(),
    **{"usd_per_mwh": _NUMBER, "mmbtu_per_mwh": _AMOUNT},
    **{"usd_per_h": _NUMBER, "mmbtu_per_h": _AMOUNT, "co2_kg_per_h": _NUMBER},
}
START_COLUMNS = {
    "unit": Column("text"),
    "hours_off": Column(low=0),
    **{"cost_usd": _AMOUNT, "mmbtu": _AMOUNT},
}
FUEL_COLUMNS = {"fuel": Column("text"), "usd_per_mmbtu": Column(), "co2_kg_per_mmbtu": _AMOUNT}
COLUMNS = {
    **{"energy_usd_per_mwh": _NUMBER, "no_load_usd_per_h": _NUMBER},
    "quadratic_usd_per_mw2h": _AMOUNT,
    "cost_blocks": Column("integer", required=False, low=0, high=100),
    **dict.fromkeys(("heat_rate_mmbtu_per_mwh", "no_load_mmbtu_per_h"), _AMOUNT),
    "fuel_usd_per_mmbtu": _NUMBER,
    **dict.fromkeys(("start_cost_usd", "start_mmbtu", "co2_kg_per_mwh"), _AMOUNT),
}
"""Those of the table of units."""

_ROUNDING_MW = 1e-6
_ONLY_CO2 = {"row", "unit", "mw", "co2_kg_per_h"}

Points = tuple[Floats, Floats]
OwnCost = Callable[[float, float], dict[str, Any]]


def read_fuels(path: Path | None) -> dict[str, Cells]:
    """Each fuel's row, by its name in lower case."""
    found: dict[str, Cells] = {}
    if path:
        each_row(
            path, FUEL_COLUMNS, lambda e: found.update({e["fuel"].casefold(): e}), key=["fuel"]
        )
    return found


class Costs:
    """The three tables, any of which a folder may lack. `uses` has the fuel use of units so far."""

    def __init__(self, table: Callable[[str], Path | None]) -> None:
        self._paths = {name: table(name) for name in (BANDS, STARTS)}
        self._fuels, self.uses = read_fuels(table(FUELS)), dict[str, FuelUse]()
        self._rows: dict[str, dict[str, list[Cells]]] = {BANDS: {}, STARTS: {}}
        for name, columns in ((BANDS, BAND_COLUMNS), (STARTS, START_COLUMNS)):
            if path := self._paths[name]:
                self._read(path, columns, self._rows[name])

    def _read(self, path: Path, columns: dict[str, Column], rows: dict[str, list[Cells]]) -> None:
        unit, order, *amounts = columns

        def check(table: pd.DataFrame, faults: Faults) -> None:
            for row in table.index[table[amounts].isna().all(axis=1)]:
                if not faults.has(row):
                    faults.note(f"row {row}: gives none of {', '.join(amounts)}", row)

        def take(cells: Cells) -> None:
            rows.setdefault(cells[unit], []).append(cells)

        each_row(path, columns, take, key=[unit, order], check=check)
        for own in rows.values():
            own.sort(key=lambda cells: cells[order])

    def check_units(self, names: Collection[str]) -> None:
        """Refuse rows for any but these units."""
        for name, path in self._paths.items():
            faults = Faults(path or Path())
            for unit in self._rows[name].keys() - set(names):
                cause = f"'{unit}' is no slow or fast unit{suggestion(unit, names)}"
                faults.add(self._rows[name][unit][0]["row"], "unit", cause)
            faults.raise_any()

    def limits(self, unit: str) -> dict[str, float]:
        """Those that a unit's bands imply: it reaches the last, and starts at the first total."""
        rows = [e for e in self._rows[BANDS].get(unit, ()) if e.keys() - _ONLY_CO2]
        totals = [e["mw"] for e in rows if "usd_per_h" in e or "mmbtu_per_h" in e]
        return {"max_mw": rows[-1]["mw"], "min_mw": min(totals, default=0.0)} if rows else {}

    def unit(self, cells: Cells, own: OwnCost | None, **fields: Any) -> Unit:
        """The unit with these other `fields`. A file's `own` cost holds if it has no other."""
        name, low, high = cells["unit"], cells["min_mw"], cells["max_mw"]
        usd, heat = (self._points(name, kind, low, high) for kind in ("usd", "mmbtu"))
        burns = heat is not None or any(
            e in cells for e in ("heat_rate_mmbtu_per_mwh", "no_load_mmbtu_per_h")
        )
        square = cells.get("quadratic_usd_per_mw2h", 0.0)
        if usd is None and not (burns or square or "energy_usd_per_mwh" in cells):
            if not own:
                raise InputError(
                    "column 'energy_usd_per_mwh': is blank, and no 'gen', heat rate or offer band "
                    "gives a cost"
                )
            given = own(low, high)
            usd = np.array(given["curve_mw"]), np.array(given["curve_usd_per_h"])
            above_minimum = given.get("quadratic_usd_per_mw2h", 0.0)
        else:
            above_minimum = square * (high > low)
        knots = np.concatenate([[low, high], *(each[0] for each in (usd, heat) if each)])
        mw = np.unique(knots[(low <= knots) & (knots <= high)])

        def hourly(points: Points | None, rate: str, idle: str) -> Floats:
            base = np.interp(mw, *points) if points else 0
            return np.asarray(base + cells.get(rate, 0.0) * mw + cells.get(idle, 0.0))

        other = hourly(usd, "energy_usd_per_mwh", "no_load_usd_per_h")
        other = other + square * low * (2 * mw - low)  # the square's tangent at the minimum
        fuel_use = hourly(heat, "heat_rate_mmbtu_per_mwh", "no_load_mmbtu_per_h")
        starts = self._rows[STARTS].get(name) or [
            {"hours_off": 0.0}
            | {"cost_usd": cells.get("start_cost_usd", 0.0), "mmbtu": cells.get("start_mmbtu", 0.0)}
        ]
        hours, start_usd, start_mmbtu = (
            np.array([each.get(column, 0.0) for each in starts]) for column in [*START_COLUMNS][1:]
        )
        burns = bool(burns or start_mmbtu.any())
        fuel = self._fuels.get(cells.get("fuel", "").casefold(), {})
        price = cells.get("fuel_usd_per_mmbtu", fuel.get("usd_per_mmbtu"))
        if burns and price is None:
            raise InputError(
                f"column 'fuel': the unit burns fuel, so it needs one that is in the table "
                f"'{FUELS}', or else a 'fuel_usd_per_mmbtu'"
            )
        use = FuelUse(
            usd_per_mmbtu=price or 0.0,
            mmbtu_per_h=fuel_use,
            other_usd_per_h=other,
            start_mmbtu=start_mmbtu,
            other_start_usd=start_usd,
        )
        unit = Unit(
            name=name,
            curve_mw=tuple(mw.tolist()),
            **use.costs(hours.tolist()),
            quadratic_usd_per_mw2h=above_minimum,
            co2_curve=self._co2(cells, mw, fuel_use if burns else None, fuel),
            **fields,
        )
        if blocks := int(cells.get("cost_blocks", COST_BLOCKS)):
            unit = unit.in_blocks(blocks)
        if burns:
            self.uses[name] = use if len(unit.curve_mw) == len(mw) else _on_blocks(use, mw, unit)
        return unit

    def _points(self, unit: str, kind: str, low: float, high: float) -> Points | None:
        """MW against dollars, or fuel, an hour. The first band of a rate begins at 0 MW."""
        rows, rate, total = self._rows[BANDS].get(unit, ()), f"{kind}_per_mwh", f"{kind}_per_h"
        rates, totals = ([(e["mw"], e[c]) for e in rows if c in e] for c in (rate, total))
        if not (rates or totals):
            return None
        if rates and totals:
            raise InputError(f"its rows in '{BANDS}' give both '{rate}' and '{total}'; keep one")
        mw, values = np.array(rates or totals).T
        if rates:
            if not mw[0] > 0:
                raise InputError(f"in '{BANDS}', its first band must end above 0 MW")
            mw = np.append(0.0, mw)
            values = np.append(0.0, np.cumsum(np.diff(mw) * values))
        if mw[0] > low + _ROUNDING_MW or mw[-1] < high - _ROUNDING_MW:
            raise InputError(
                f"its rows in '{BANDS}' cover {mw[0]:g} to {mw[-1]:g} MW, but it runs from "
                f"{low:g} to {high:g}"
            )
        return mw, values

    def _co2(
        self, cells: Cells, mw: Floats, fuel_use: Floats | None, fuel: Cells
    ) -> tuple[tuple[float, float], ...]:
        rows = self._rows[BANDS].get(cells["unit"], ())
        if totals := tuple((e["mw"], e["co2_kg_per_h"]) for e in rows if "co2_kg_per_h" in e):
            return totals
        if (rate := cells.get("co2_kg_per_mwh")) is not None:
            return tuple((each, each * rate) for each in (cells["min_mw"], cells["max_mw"]))
        if fuel_use is None or "co2_kg_per_mmbtu" not in fuel:
            return ()
        return tuple(zip(mw.tolist(), (fuel_use * fuel["co2_kg_per_mmbtu"]).tolist(), strict=True))


def _on_blocks(use: FuelUse, mw: Floats, unit: Unit) -> FuelUse:
    """The same use at the ends of the blocks into which a quadratic cost was cut."""
    heat = np.interp(unit.curve_mw, mw, use.mmbtu_per_h)
    other = np.array(unit.curve_usd_per_h) - use.usd_per_mmbtu * heat
    return replace(use, mmbtu_per_h=heat, other_usd_per_h=other)
