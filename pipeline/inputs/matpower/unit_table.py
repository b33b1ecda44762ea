"""The table that gives a MATPOWER network's generators what a day's market needs, and adds more."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.errors import InputError
from optimization.grid.components import Renewable, Unit
from pipeline.inputs.dated import START_MINUTES
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.matpower import Matpower
from pipeline.inputs.tables import Column, plain, read_table

COST_BLOCKS = 4

_AMOUNT = Column(required=False, low=0)
_AS_GIVEN = ("notification_h", "start_up_h", "daily_energy_mwh", "outages_per_year", "repair_h")
_OF_UNITS = {
    "min_mw": _AMOUNT,
    "ramp_mw_per_min": _AMOUNT,
    "start_limit_mw": _AMOUNT,
    "stop_limit_mw": _AMOUNT,
    "min_up_h": _AMOUNT,
    "min_down_h": _AMOUNT,
    "start_cost_usd": _AMOUNT,
    "stop_cost_usd": _AMOUNT,
    "no_load_usd_per_h": _AMOUNT,
    "energy_usd_per_mwh": Column(required=False),
    "cost_blocks": Column("integer", required=False, low=1, high=100),
    "must_run": Column("yes/no", required=False),
    **dict.fromkeys((*_AS_GIVEN, "co2_kg_per_mwh"), _AMOUNT),
}
_KINDS = ("slow", "fast", "renewable", "must-take", "unused")


def read_units(path: Path, network: Matpower) -> dict[str, Any]:
    """The `units` and `renewables` of the system. A blank cell takes the `.m` file's value."""
    made: list[Unit | Renewable] = []
    file = network.path.name

    def check(table: pd.DataFrame, faults: Faults) -> None:
        kinds = table["kind"].map(plain).map({plain(kind): kind for kind in _KINDS})
        for row, kind in table["kind"][kinds.isna()].dropna().items():
            hint = suggestion(kind.lower(), _KINDS)
            faults.add(row, "kind", f"'{kind}' is not one of {', '.join(_KINDS)}{hint}")
        gens = table["gen"].dropna()
        faults.flag(gens[gens.duplicated()], "has an earlier row already")
        if absent := [str(gen) for gen in network.gen.index.difference(gens)]:
            faults.note(
                f"column 'gen': no row is for generator {', '.join(absent[:20])} of {file}; "
                "one that takes no part has the kind 'unused'"
            )
        for row, cells in table.assign(kind=kinds).iterrows():
            if not faults.has(row) and cells["kind"] != "unused":
                with faults.at(f"row {row}", row):
                    made.append(_component(cells.dropna().to_dict(), network))

    columns = {
        "unit": Column("text"),
        "kind": Column("text"),
        "gen": Column(
            "integer",
            required=False,
            among=list(network.gen.index),
            unknown=f"is no row of mpc.gen that is in service in {file}",
        ),
        "bus": Column(
            "text", required=False, among=list(network.bus["bus"]), unknown=f"is no bus of {file}"
        ),
        "max_mw": _AMOUNT,
        "fuel": Column("text", required=False),
        **_OF_UNITS,
    }
    read_table(path, columns, key=["unit"], check=check)
    if not (units := tuple(each for each in made if isinstance(each, Unit))):
        raise InputError(f"{path}: no unit is of the kind slow or fast")
    return {"units": units, "renewables": tuple(e for e in made if isinstance(e, Renewable))}


def _component(cells: dict[str, Any], network: Matpower) -> Unit | Renewable:
    gen = int(cells.get("gen", 0))
    known: dict[str, Any] = {"min_mw": 0.0}
    if gen:
        bus, low, high = network.gen.loc[gen, ["bus", "PMIN", "PMAX"]]
        known = {"bus": bus, "min_mw": float(low), "max_mw": float(high)}
        if cells.get("bus", bus) != bus:
            raise InputError(f"column 'bus': generator {gen} is at bus {bus}, not {cells['bus']}")
        if network.gencost is not None:
            start, stop = network.gencost[gen - 1, 1:3].tolist()
            known |= {"start_cost_usd": start, "stop_cost_usd": stop}
    values = known | cells
    for name in ("bus", "max_mw"):
        if name not in values:
            raise InputError(f"column '{name}': is blank, and no 'gen' gives it")
    if cells["kind"] in ("slow", "fast"):
        return _unit(values, gen, network)
    if given := [name for name in _OF_UNITS if cells.get(name)]:
        raise InputError(f"column '{given[0]}': is not modelled for a plant that follows a series")
    if gen and network.gencost is not None and "energy_usd_per_mwh" not in cells:
        cost = network.cost(gen, 0, values["max_mw"])
        if any(cost["curve_usd_per_h"]) or cost.get("quadratic_usd_per_mw2h"):
            raise InputError(
                f"column 'energy_usd_per_mwh': generator {gen} has a cost, which is not modelled "
                "for a plant that follows a series; write 0 here to drop it"
            )
    if values["min_mw"]:
        raise InputError(f"column 'min_mw': write 0 here to drop the PMIN of generator {gen}")
    return Renewable(
        name=cells["unit"],
        bus=values["bus"],
        capacity_mw=values["max_mw"],
        must_take=cells["kind"] == "must-take",
        fuel=cells.get("fuel", ""),
    )


def _unit(values: dict[str, Any], gen: int, network: Matpower) -> Unit:
    low, high = values["min_mw"], values["max_mw"]
    if not 0 <= low <= high < np.inf:
        raise InputError(f"column 'min_mw': {low:g} must be from 0 to a finite max_mw, {high:g}")
    if "energy_usd_per_mwh" in values:
        mw = tuple(sorted({low, high}))
        cost = {"curve_mw": mw, "curve_usd_per_h": values["energy_usd_per_mwh"] * np.array(mw)}
    elif gen:
        cost = network.cost(gen, low, high)
    else:
        raise InputError("column 'energy_usd_per_mwh': is blank, and no 'gen' gives a cost")
    idle = values.get("no_load_usd_per_h", 0)
    cost["curve_usd_per_h"] = tuple(np.add(cost["curve_usd_per_h"], idle).tolist())
    ramp = values.get("ramp_mw_per_min", np.inf)
    transition_mw, co2 = max(low, ramp * START_MINUTES), values.get("co2_kg_per_mwh")
    return Unit(
        name=values["unit"],
        bus=values["bus"],
        **cost,
        start_costs=((0.0, values.get("start_cost_usd", 0.0)),),
        stop_cost_usd=values.get("stop_cost_usd", 0.0),
        ramp_up_mw_per_min=ramp,
        ramp_down_mw_per_min=ramp,
        start_limit_mw=values.get("start_limit_mw", transition_mw),
        stop_limit_mw=values.get("stop_limit_mw", transition_mw),
        min_up_h=values.get("min_up_h", 0.0),
        min_down_h=values.get("min_down_h", 0.0),
        fast_start=values["kind"] == "fast",
        must_run=bool(values.get("must_run")),
        co2_curve=() if co2 is None else ((low, low * co2), (high, high * co2)),
        **{name: values[name] for name in (*_AS_GIVEN, "fuel") if name in values},
    ).in_blocks(int(values.get("cost_blocks", COST_BLOCKS)))
