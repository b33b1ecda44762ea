"""NREL-118's generators: heat-rate bands, monthly ratings, and hydro with monthly energy."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.components import Renewable, Unit
from optimization.grid.hydro import HYDRO
from pipeline.inputs.faults import Faults
from pipeline.inputs.folder.costs import FUELS, read_fuels
from pipeline.inputs.folder.layout import Cells, each_row
from pipeline.inputs.fuel_use import FuelUse
from pipeline.inputs.locations import case_table, find_table, in_any_case
from pipeline.inputs.rts_units import USUAL_NOTICE
from pipeline.inputs.tables import Column, read_table
from pipeline.inputs.text import read_text
from pipeline.inputs.transitions import transition_mw
from pipeline.inputs.unit_terms import TOTAL

_MONTHS = [f"M{number}" for number in range(1, 13)]
_NAME, _BUS, _CAPACITY = "Generator Name", "bus of connection", "Max Capacity (MW)"
_BASE, _MINIMUM = "Heat Rate Base (MMBTU/hr)", "Min Stable Level (MW)"
_START, _VOM = "Start Cost ($)", "VO&M Charge ($/MWh)"
_MARKET = "Committed in following market in PLEXOS"
_ESCALATOR = "Escalator of rating"
_BANDS = [(f"Load Point Band {n} (MW)", f"Heat Rate Inc Band {n} (BTU/kWh)") for n in range(1, 6)]
_AS_GIVEN = {
    "Max Ramp Up (MW/min)": "ramp_up_mw_per_min",
    "Max Ramp Down (MW/min)": "ramp_down_mw_per_min",
    "Min Up Time (h)": "min_up_h",
    "Min Down Time (h)": "min_down_h",
}
# The tables have no fuels. These are the ones, in $/MMBtu, of Sienna's tutorial on this system.
_PRICES = {"Gas": 5.4, "Coal": 1.8, "Oil": 21.0, "Biomass": 2.4, "Geothermal": 0.0}
_FUELS = {
    **{"NG": "Gas", "ST Other 02": "Gas", "Oil": "Oil", "Other": "Oil"},
    **{"Coal": "Coal", "Biomass": "Biomass", "Geo": "Geothermal"},
}
_ASSUMED = (
    "NREL-118's series are hourly, so each hour's change comes in one five-minute step.",
    "Notification and start-up times are assumed: 5 and 10 minutes for units that real time "
    "commits, 1 and 2 hours for combined cycles, and 2 and 6 for the others.",
    "Each hydro unit's monthly energy is spread evenly over the month's days.",
)


def number_in(name: str) -> str:
    """The number that ends a name such as `bus012` or `Wind 03`, or else the name."""
    return found[1] if (found := re.search(r"0*(\d+)$", name)) else name


class Generators:
    """The `units` and `plants`, with what changes by month.

    `monthly` has by unit the columns of its `unit_terms`, and `fixed_mw` by plant its output, each
    from January to December.
    """

    def __init__(self, folder: Path, buses: Sequence[str]) -> None:
        self.units, self.plants = list[Unit](), list[Renewable]()
        self.fuel_use, self.monthly = dict[str, FuelUse](), dict[str, dict[str, Floats]]()
        self._buses, hydro = buses, in_any_case(folder, "Hydro")
        self._escalators = _by_month(
            find_table(folder, "Escalators"), "Escalator", "Timeslice (month)"
        )
        fixed = find_table(hydro, "Hydro_nondispatchable")
        self.fixed_mw = _by_month(fixed, "Generator", "Timeslice")
        self._hydro = _hydro_properties(in_any_case(hydro, "118-hydro.csv"))
        own = {
            name: e["usd_per_mmbtu"] for name, e in read_fuels(case_table(folder, FUELS)).items()
        }
        self._prices = {name: own.get(name.casefold(), usd) for name, usd in _PRICES.items()}
        self.assumptions: tuple[str, ...] = _ASSUMED
        if usual := [
            f"{name} {usd:g}" for name, usd in _PRICES.items() if name.casefold() not in own
        ]:
            self.assumptions += (f"Fuel prices are assumed, in $/MMBtu: {', '.join(usual)}.",)

        numbers = (_BASE, _MINIMUM, _START, _VOM, *_AS_GIVEN, *(e for band in _BANDS for e in band))
        columns = {_NAME: Column("text"), _BUS: Column("text"), _CAPACITY: Column(low=0)}
        columns |= dict.fromkeys(numbers, Column(required=False, low=0))
        columns |= dict.fromkeys((_MARKET, _ESCALATOR), Column("text", required=False))
        each_row(
            find_table(folder, "Generators"), columns, self._take, key=[_NAME], others="ignore"
        )

    def _take(self, cells: Cells) -> None:
        name, kind = cells[_NAME], cells[_NAME].split()[0]
        if (bus := number_in(cells[_BUS])) not in self._buses:
            raise InputError(f"column '{_BUS}': '{cells[_BUS]}' is no bus of the system")
        common: dict[str, Any] = {"name": name, "bus": bus}
        limits = {field: cells[column] for column, field in _AS_GIVEN.items() if column in cells}
        if name in self._hydro:
            self.units.append(self._hydro_unit(cells, common | limits))
        elif kind in ("Wind", "Solar", HYDRO):
            is_hydro = kind == HYDRO
            common |= {"fuel": kind, "must_take": is_hydro, "uncertain": not is_hydro}
            self.plants.append(Renewable(**common, capacity_mw=cells[_CAPACITY]))
        else:
            self.units.append(self._thermal_unit(cells, common | limits))

    def _hydro_unit(self, cells: Cells, fields: dict[str, Any]) -> Unit:
        """It always runs, as the tables say."""
        own = self._hydro[cells[_NAME]]
        most = own.get("Max Capacity", np.full(len(_MONTHS), cells[_CAPACITY]))
        terms = self.monthly[cells[_NAME]] = {"max_mw": most} if np.ptp(most) else {}
        if "Max Energy Month" in own:
            terms[TOTAL] = 1000 * own["Max Energy Month"]
        mw = cells.get(_MINIMUM, 0.0), float(most.max())
        usd = tuple(cells.get(_VOM, 0.0) * each for each in mw)
        return Unit(**fields, curve_mw=mw, curve_usd_per_h=usd, must_run=True, fuel=HYDRO)

    def _thermal_unit(self, cells: Cells, fields: dict[str, Any]) -> Unit:
        """A month's escalator scales its limits. Its bands are those of its strongest month."""
        name, scale = cells[_NAME], np.ones(len(_MONTHS))
        words = name, *name.split()
        if not (fuel := next((_FUELS[each] for each in words if each in _FUELS), "")):
            raise InputError(f"column '{_NAME}': '{name}' names no fuel, such as NG, Oil or Coal")
        if _ESCALATOR in cells:
            if cells[_ESCALATOR] not in self._escalators:
                raise InputError(
                    f"column '{_ESCALATOR}': '{cells[_ESCALATOR]}' is not in Escalators"
                )
            scale = self._escalators[cells[_ESCALATOR]]
        least, most = cells.get(_MINIMUM, 0.0) * scale, cells[_CAPACITY] * scale
        if np.ptp(scale):
            self.monthly[name] = {"max_mw": most} | ({"min_mw": least} if least.any() else {})
        bands = [
            (cells[mw] * scale.max(), cells[rate] / 1000)
            for mw, rate in _BANDS
            if rate in cells and mw in cells
        ]
        if not bands:
            raise InputError(f"needs a '{_BANDS[0][0]}' and a '{_BANDS[0][1]}'")
        ends, rates = np.array(bands).T
        ends = np.maximum.accumulate(np.append(0, [*ends[:-1], most.max()])).clip(max=most.max())
        mw = np.unique(ends.clip(min=least.min()))
        heat = np.interp(mw, ends, np.append(0, np.cumsum(np.diff(ends) * rates)))
        use = self.fuel_use[name] = FuelUse(
            usd_per_mmbtu=self._prices[fuel],
            mmbtu_per_h=cells.get(_BASE, 0.0) + heat,
            other_usd_per_h=cells.get(_VOM, 0.0) * mw,
            start_mmbtu=np.zeros(1),
            other_start_usd=np.array([cells.get(_START, 0.0)]),
        )
        is_fast = cells.get(_MARKET) == "RT"
        notice = USUAL_NOTICE["CT" if is_fast else "CC" if words[1] == "CC" else "STEAM"]
        up, down = (fields.get(f"ramp_{way}_mw_per_min", np.inf) for way in ("up", "down"))
        return Unit(
            **fields,
            curve_mw=tuple(mw.tolist()),
            **use.costs([0.0]),
            start_limit_mw=transition_mw(float(least.max()), up),
            stop_limit_mw=transition_mw(float(least.max()), down),
            fast_start=is_fast,
            notification_h=notice[0],
            start_up_h=notice[1],
            fuel=fuel,
        )


def _by_month(path: Path, name: str, month: str) -> dict[str, Floats]:
    """By name, a table's `Value` in each month. A row with no month points to a series."""
    columns = {name: Column("text"), month: Column("text", False, among=_MONTHS)}
    table = read_table(path, columns | {"Value": Column(low=0)}, key=[name, month], others="ignore")
    return _twelve(path, table.dropna(subset=month), name, month)


def _hydro_properties(path: Path) -> dict[str, dict[str, Floats]]:
    """By dispatchable unit, its capacity and energy by month, from an export with no header."""
    places = {2: "unit", 3: "property", 4: "Value", 10: "month"}
    rows = [line.split(",") for line in read_text(path).splitlines()]
    cells = (
        pd.DataFrame(rows, range(1, len(rows) + 1)).reindex(columns=places).rename(columns=places)
    )
    cells = cells[cells["property"].isin(["Max Capacity", "Max Energy Month"])]
    if cells.empty:
        raise InputError(
            f"{path}: no row has 'Max Capacity' or 'Max Energy Month' as its fourth cell"
        )
    faults, values = Faults(path), pd.to_numeric(cells["Value"], errors="coerce")
    faults.flag(cells["Value"][~(values >= 0)], "is not a number from 0")
    faults.raise_any()
    found: dict[str, dict[str, Floats]] = {unit: {} for unit in cells["unit"]}
    for kind, own in cells.assign(Value=values)[cells["month"].isin(_MONTHS)].groupby("property"):
        for unit, by_month in _twelve(path, own, "unit", "month").items():
            found[unit][str(kind)] = by_month
    return found


def _twelve(path: Path, table: pd.DataFrame, name: str, month: str) -> dict[str, Floats]:
    wide = table.pivot_table("Value", name, month, aggfunc="last").reindex(columns=_MONTHS)
    for row, column in np.argwhere(wide.isna().to_numpy())[:1]:
        raise InputError(f"{path}: '{wide.index[row]}' has no row for {_MONTHS[column]}")
    return dict(zip(wide.index, wide.to_numpy(), strict=True))
