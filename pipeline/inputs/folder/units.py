"""The table of units. Beside a network file, it completes that file's generators, and adds more."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from optimization.errors import InputError
from optimization.grid.case import State
from optimization.grid.components import Renewable, Unit
from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.inputs.folder import costs
from pipeline.inputs.folder.layout import UNLIMITED, Cells, each_row
from pipeline.inputs.matpower import Matpower
from pipeline.inputs.tables import Column, plain
from pipeline.inputs.transitions import transition_mw

UNITS = "units"

_AMOUNT, _LIMIT = Column(required=False, low=0), Column(required=False, low=0, words=UNLIMITED)
_YES_OR_NO = Column("yes/no", required=False)
OFFERS = ("reserve_usd_per_mwh", "ramp_usd_per_mwh")
AS_GIVEN = {
    **dict.fromkeys(("stop_cost_usd", "min_up_h", "min_down_h", *OFFERS), _AMOUNT),
    **dict.fromkeys(("notification_h", "start_up_h", "outages_per_year", "repair_h"), _AMOUNT),
    **dict.fromkeys(("reserve_stop_limit_mw", "daily_energy_mwh"), _LIMIT),
}
"""The columns that are fields of a `Unit`, with its defaults."""

_RAMPS = ("ramp_up_mw_per_min", "ramp_down_mw_per_min")
_TRANSITIONS = ("start_limit_mw", "stop_limit_mw")
_OF_UNITS = {
    "min_mw": _AMOUNT,
    **costs.COLUMNS,
    **dict.fromkeys(("ramp_mw_per_min", *_RAMPS, *_TRANSITIONS), _LIMIT),
    "must_run": _YES_OR_NO,
    **AS_GIVEN,
    **{"initial_on": _YES_OR_NO, "initial_h": Column(required=False, words=UNLIMITED)},
    "initial_mw": Column(required=False),
}
_KINDS = ("slow", "fast", "renewable", "must-take", "unused")


def columns(bus: Column, gen: Column | None = None) -> dict[str, Column]:
    """The table's columns. `gen` is there only beside a network file."""
    return {
        "unit": Column("text"),
        "kind": Column("text", required=False),
        **({"gen": gen} if gen else {}),
        "bus": bus,
        "fuel": Column("text", required=False),
        "max_mw": _AMOUNT,
        **_OF_UNITS,
    }


@dataclass
class Units:
    """What the table gives. `generators` are the rows of the network file that it puts to use."""

    units: list[Unit] = field(default_factory=list)
    plants: list[Renewable] = field(default_factory=list)
    generators: list[int] = field(default_factory=list)
    initial: State | None = None
    has_offers: bool = False


def read_units(path: Path, bus: Column, prices: costs.Costs, network: Matpower | None) -> Units:
    """A blank cell takes the value of the `network`'s generator, if the row names one."""
    found, states = Units(), dict[int, tuple[bool, float, float] | None]()
    generators = pd.concat([network.gen, network.idle_gen]) if network else pd.DataFrame()

    def check(table: pd.DataFrame, faults: Faults) -> None:
        for row, kind in table["kind"].dropna().items():
            if not _kind(kind):
                hint = suggestion(kind.lower(), _KINDS)
                faults.add(row, "kind", f"'{kind}' is not one of {', '.join(_KINDS)}{hint}")
        if network:
            gens = table["gen"].dropna()
            faults.flag(gens[gens.duplicated()], "has an earlier row already")
            if len(absent := network.gen.index.difference(gens)):
                faults.note(
                    f"column 'gen': no row is for generator {some(absent, 20)} of "
                    f"{network.path.name}; one that takes no part has the kind 'unused'"
                )

    def take(cells: Cells) -> None:
        kind, known = _kind(cells.get("kind", "slow")), dict[str, Any]()
        if kind == "unused":
            return
        if network and (gen := int(cells.get("gen", 0))):
            known = _of_generator(network, gen, generators.loc[gen], cells)
            found.generators.append(gen)
        values = {"min_mw": 0.0} | prices.limits(cells["unit"]) | known | cells
        for name in ("bus", "max_mw"):
            if name not in values:
                raise InputError(
                    f"column '{name}': is blank" + ", and no 'gen' gives it" * bool(network)
                )
        if kind in ("slow", "fast"):
            found.units.append(unit := _unit(values, kind == "fast", prices))
            states[cells["row"]] = _state(unit, cells)
        else:
            found.plants.append(_plant(cells, values, kind == "must-take"))

    gen = None
    if network:
        unknown = f"is no generator of {network.path.name} at a bus in service"
        gen = Column("integer", required=False, among=list(generators.index), unknown=unknown)
    table = each_row(path, columns(bus, gen), take, key=["unit"], check=check)
    if not found.units:
        raise InputError(f"{path}: no unit is of the kind slow or fast")
    unused = table["unit"][table["kind"].fillna("").map(_kind) == "unused"]
    prices.check_units([*(each.name for each in found.units), *unused])
    found.has_offers = bool(table[list(OFFERS)].notna().any(axis=None))
    if any(states.values()):
        faults = Faults(path)
        for row in (row for row, state in states.items() if not state):
            faults.add(row, "initial_h", "is blank, but other units have an initial state")
        faults.raise_any()
        on, power_mw, hours = np.array(list(states.values()), dtype=float).T
        found.initial = State(on=on > 0, power_mw=power_mw, hours_in_state=hours)
    return found


def _kind(cell: str) -> str | None:
    return next((kind for kind in _KINDS if plain(kind) == plain(cell)), None)


def _of_generator(network: Matpower, gen: int, row: pd.Series, cells: Cells) -> dict[str, Any]:
    if cells.get("bus", row["bus"]) != row["bus"]:
        raise InputError(
            f"column 'bus': generator {gen} is at bus {row['bus']}, not {cells['bus']}"
        )
    known = {"bus": row["bus"], "min_mw": float(row["PMIN"]), "max_mw": float(row["PMAX"])}
    known["ramp_mw_per_min"] = network.ramp_mw_per_min(gen)
    if network.gencost is not None:
        start, stop = network.gencost[gen - 1, 1:3].tolist()
        known |= {"start_cost_usd": start, "stop_cost_usd": stop}
        known["own_cost"] = partial(network.cost, gen)
    return known


def _plant(cells: Cells, values: Cells, must_take: bool) -> Renewable:
    price = "energy_usd_per_mwh"
    if given := [name for name in _OF_UNITS if cells.get(name) and name != price]:
        raise InputError(f"column '{given[0]}': is not modelled for a plant that follows a series")
    if "own_cost" in values and price not in cells:
        cost = values["own_cost"](0, values["max_mw"])
        if any(cost["curve_usd_per_h"]) or cost.get("quadratic_usd_per_mw2h"):
            raise InputError(
                f"column '{price}': generator {values['gen']:.0f} has a cost, and a plant that "
                "follows a series has one price; write that here, or 0"
            )
    if values["min_mw"]:
        raise InputError(
            f"column 'min_mw': write 0 here to drop the minimum of generator {values['gen']:.0f}"
        )
    return Renewable(
        name=cells["unit"],
        bus=values["bus"],
        capacity_mw=values["max_mw"],
        must_take=must_take,
        fuel=cells.get("fuel", ""),
        offer_usd_per_mwh=cells.get(price, 0.0),
    )


def _unit(values: Cells, fast_start: bool, prices: costs.Costs) -> Unit:
    low, high, must_run = values["min_mw"], values["max_mw"], bool(values.get("must_run"))
    if not (low <= high < np.inf and (low >= 0 or must_run)):
        raise InputError(f"column 'min_mw': {low:g} must be from 0 to a finite max_mw, {high:g}")
    ramps: dict[str, Any] = {
        name: values.get(name, values.get("ramp_mw_per_min", np.inf)) for name in _RAMPS
    }
    usual = dict(zip(_TRANSITIONS, (transition_mw(low, e) for e in ramps.values()), strict=True))
    return prices.unit(
        values,
        values.get("own_cost"),
        bus=values["bus"],
        fast_start=fast_start,
        must_run=must_run,
        **ramps,
        **usual | {e: values[e] for e in (*_TRANSITIONS, *AS_GIVEN, "fuel") if e in values},
    )


def _state(unit: Unit, cells: Cells) -> tuple[bool, float, float] | None:
    """Whether it is on, its output, and its hours in that status. Negative hours mean off."""
    if not cells.keys() & {"initial_on", "initial_h", "initial_mw"}:
        return None
    hours = cells.get("initial_h", np.inf)
    signed = hours if "initial_h" in cells else cells.get("initial_mw", 0)
    on = bool(cells.get("initial_on", signed > 0))
    if (on and hours < 0) or ("initial_on" not in cells and not hours):
        raise InputError("column 'initial_h': needs its hours on, or minus its hours off")
    mw = cells.get("initial_mw", unit.curve_mw[0] * on)
    if mw and not on:
        raise InputError(f"column 'initial_mw': is {mw:g}, but the unit is off")
    return on, mw, abs(hours)
