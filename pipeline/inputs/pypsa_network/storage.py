"""PyPSA's storage units and stores as batteries."""

from dataclasses import dataclass, fields

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.grid.components import Battery, Renewable
from optimization.grid.terms import BatteryTerms
from pipeline.inputs.pypsa_network.branches import link, pass_over_cost
from pipeline.inputs.pypsa_network.components import Component
from pipeline.inputs.pypsa_network.parts import Parts, varies

RESERVOIR, INFLOW, TURBINE, PUMP = "{} reservoir", "{} inflow", "{} turbine", "{} pump"
"""The bus, the plant and the two links that a storage unit with inflow has beside its battery."""


@dataclass(kw_only=True)
class _Stored:
    """One table's batteries. `terms` has the series of `BatteryTerms`, by period and row."""

    each: Component
    bus: np.ndarray
    initial_mwh: Floats
    is_cyclic: Bools
    terms: dict[str, Floats]


def add_storage(units: Component, stores: Component, offers_below_zero: bool, parts: Parts) -> None:
    """Add both kinds. They are plain batteries unless one of them needs terms by period."""
    tables = _storage_units(units, parts), _stores(stores, parts)
    parts.faults.raise_any()
    joined: dict[str, list[Floats]] = {each.name: [] for each in fields(BatteryTerms)}
    for table in tables:
        each, terms = table.each, table.terms
        capacity = np.maximum(terms["capacity_mwh"].max(axis=0), table.initial_mwh)
        charge, discharge = terms["charge_mw"].max(axis=0), terms["discharge_mw"].max(axis=0)
        kept = (capacity > 0) & (charge + discharge > 0)
        for at in np.flatnonzero(kept).tolist():
            name, first = each.case_names[at], {n: float(e[0, at]) for n, e in terms.items()}
            with parts.faults.at(each.place(at)):
                battery = Battery(
                    name=name,
                    bus=table.bus[at],
                    charge_mw=float(charge[at] or discharge[at]),
                    discharge_mw=float(discharge[at] or charge[at]),
                    capacity_mwh=float(capacity[at]),
                    initial_mwh=float(table.initial_mwh[at]),
                    charge_efficiency=first["charge_efficiency"],
                    discharge_efficiency=first["discharge_efficiency"],
                    discharge_usd_per_mwh=max(first["discharge_usd_per_mwh"], 0),
                )
                parts.batteries.append(battery)
            if table.is_cyclic[at]:
                level = table.initial_mwh[at]
                parts.columns["stored_target_mwh"][name] = np.full(parts.periods, level)
        for name, columns in joined.items():
            columns.append(terms.get(name, np.zeros((parts.periods, len(each))))[:, kept])
    parts.faults.raise_any()
    series = {name: np.hstack(columns) for name, columns in joined.items()}
    is_lossy = (series["charge_efficiency"] * series["discharge_efficiency"] < 1).any(axis=0)
    if (offers_below_zero and is_lossy.any()) or not _are_plain(parts.batteries, series):
        parts.battery_terms = BatteryTerms(one_way=series.pop("one_way") > 0, **series)
    elif is_lossy.any():
        parts.notes.append(
            f"{is_lossy.sum():,} storage_units share each period between charging and discharging; "
            "PyPSA lets them do both at full power, which pays only at a negative price"
        )


def _are_plain(batteries: list[Battery], series: dict[str, Floats]) -> bool:
    """Whether the batteries' own fields say all that the terms do."""
    return all(
        (values == [getattr(each, name, name == "kept_share") for each in batteries]).all()
        for name, values in series.items()
    )


def _levels(each: Component, level: str, cyclic: str, least: Floats, most: Floats) -> _Stored:
    """What both kinds have: the limits of the energy, what outlasts a period, and the first level.

    A cyclic one starts where a solved network has it, or else at its initial level or half full.
    """
    for attribute, what in (
        ("sign", "another sign or scale"),
        ("p_set", "a fixed schedule of storage"),
        ("marginal_cost_quadratic", "a quadratic cost of storage"),
        ("marginal_cost_storage", "a cost of holding energy"),
    ):
        each.refuse_any(attribute, what)
    each.refuse_curves("marginal_cost")
    loss, is_cyclic, horizon = each.series("standing_loss"), each.flag(cyclic), each.horizon
    each.refuse((loss < 0) | (loss > 1), "standing_loss", "must be from 0 to 1")
    kept = (1 - loss).clip(0, 1) ** horizon.hours
    kept[0, ~is_cyclic] = 1  # PyPSA takes no standing loss from the initial level.
    initial = each.number(f"{level}_initial")
    each.refuse(initial < 0, f"{level}_initial", "is negative")
    fixed = each.series(f"{level}_set")
    outside = (fixed < least - 1e-6) | (fixed > most + 1e-6)
    each.refuse(outside, f"{level}_set", "is outside the limits; remove it, or widen them")
    least, most = (np.where(np.isnan(fixed), side, fixed) for side in (least, most))
    solved = each.series(level, horizon.rows[:1] - 1)[0]
    assumed = np.where(initial > 0, initial, (least[-1] + most[-1]) / 2)
    chosen = np.where(np.isnan(solved), assumed, solved).clip(least[-1], most[-1])
    return _Stored(
        each=each,
        bus=each.text("bus"),
        initial_mwh=np.where(is_cyclic, chosen, initial),
        is_cyclic=is_cyclic,
        terms={"min_mwh": least, "capacity_mwh": most, "kept_share": kept},
    )


def _note_cycles(stored: _Stored, level: str, parts: Parts) -> None:
    cyclic = stored.is_cyclic & (stored.each.rating > 0)
    parts.note(
        stored.each,
        cyclic,
        f"cyclic, they start with {stored.initial_mwh[cyclic].sum():,.1f} MWh and end with no "
        f"less, where PyPSA would choose the level; it is that of a solved network, or else "
        f"'{level}_initial', or else half",
    )


def _lossless(rate_mw: Floats, usd_per_mwh: Floats) -> dict[str, Floats]:
    """Terms under which the net output has a price, and the rate is no limit."""
    ones = np.ones(usd_per_mwh.shape)
    return {
        **dict.fromkeys(("charge_mw", "discharge_mw"), rate_mw * ones),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), ones),
        "charge_usd_per_mwh": 0 - usd_per_mwh,
        "discharge_usd_per_mwh": usd_per_mwh,
    }


def _ample_rate_mw(stored: _Stored) -> Floats:
    """Twice what fills or empties each in a period, so that no price rests on it."""
    most = np.maximum(stored.terms["capacity_mwh"].max(axis=0), stored.initial_mwh)
    return np.asarray(2 * most / stored.each.horizon.hours)


def _stores(each: Component, parts: Parts) -> _Stored:
    rating = parts.finite_rating(each, parts.periods * each.horizon.hours)
    least, most = each.series("e_min_pu") * rating, each.series("e_max_pu") * rating
    each.refuse(least < 0, "e_min_pu", "a level below zero is not modelled; raise all its levels")
    each.refuse(least > most, "e_min_pu", "is above 'e_max_pu'; lower it")
    stored = _levels(each, "e", "e_cyclic", least, most)
    stored.terms |= _lossless(_ample_rate_mw(stored), each.series("marginal_cost"))
    _note_cycles(stored, "e", parts)
    return stored


def _storage_units(each: Component, parts: Parts) -> _Stored:
    rating = parts.finite_rating(each)
    each.refuse(each.number("max_hours") < 0, "max_hours", "is negative")
    capacity = np.tile(rating * each.number("max_hours"), (parts.periods, 1))
    stored = _levels(each, "state_of_charge", "cyclic_state_of_charge", 0 * capacity, capacity)
    for attribute in ("p_dispatch_set", "p_store_set"):
        each.refuse_any(attribute, "a fixed schedule of storage")
    charge, discharge = 0 - each.series("p_min_pu") * rating, each.series("p_max_pu") * rating
    each.refuse(charge < 0, "p_min_pu", "is above zero, which no dispatch of PyPSA's can meet")
    each.refuse(discharge < 0, "p_max_pu", "is negative")
    inward, outward = each.series("efficiency_store"), each.series("efficiency_dispatch")
    # A reservoir with no pump is often written with an efficiency of zero.
    charge, inward = np.where(inward == 0, 0, charge), np.where(inward == 0, 1, inward)
    for attribute, values in (("efficiency_store", inward), ("efficiency_dispatch", outward)):
        each.refuse((values <= 0) | (values > 1), attribute, "must be above 0 and at most 1")
    stored.terms |= {
        "charge_mw": charge,
        "discharge_mw": discharge,
        "charge_efficiency": inward,
        "discharge_efficiency": outward,
        "charge_usd_per_mwh": 0 * charge,
        "discharge_usd_per_mwh": each.series("marginal_cost"),
    }
    _note_cycles(stored, "state_of_charge", parts)
    _add_reservoirs(stored, parts)
    return stored


def _add_reservoirs(stored: _Stored, parts: Parts) -> None:
    """A unit with inflow gets a bus of its own, where a plant that may spill feeds the battery."""
    each, terms = stored.each, stored.terms
    inflow = each.series("inflow")
    each.refuse(inflow < 0, "inflow", "is negative; write a withdrawal as a load on a store")
    fed = np.asarray(inflow.any(axis=0))
    cause = "a cost of spilling is not modelled; set it to 0"
    each.refuse(fed & (each.series("spill_cost") != 0), "spill_cost", cause)
    for attribute in ("efficiency_store", "efficiency_dispatch", "marginal_cost"):
        each.steady(attribute, fed)
    # With no pump, the turbine takes the inflow and the battery's output, so they bear its cost.
    pumps, usd = terms["charge_mw"].any(axis=0), terms["discharge_usd_per_mwh"]
    pass_over_cost(each, usd * (fed & pumps), terms["discharge_mw"], "a pump with inflow", parts)
    parts.faults.raise_any()
    inward, outward = terms["charge_efficiency"][0], terms["discharge_efficiency"][0]
    usd = usd * outward * ~pumps
    for at in np.flatnonzero(fed).tolist():
        name, grid = each.case_names[at], stored.bus[at]
        own = stored.bus[at] = RESERVOIR.format(name)
        parts.buses.append(own)
        plant = Renewable(
            name=INFLOW.format(name),
            bus=own,
            capacity_mw=float(inflow[:, at].max()),
            uncertain=False,
            offer_usd_per_mwh=float(usd[0, at]),
        )
        parts.plants.append(plant)
        parts.columns["renewable_mw"][plant.name] = inflow[:, at]
        for called, ends, most, efficiency in (
            (TURBINE, (own, grid), terms["discharge_mw"][:, at] / outward[at], outward[at]),
            (PUMP, (grid, own), terms["charge_mw"][:, at], inward[at]),
        ):
            if most.any():
                parts.links.append(link(called.format(name), ends, 0, most.max(), efficiency))
            if varies(most):
                parts.columns["link_cap_mw"][called.format(name)] = most
    for name, values in _lossless(_ample_rate_mw(stored), usd).items():
        terms[name] = np.where(fed, values, terms[name])
    parts.note(each, fed, "with inflow, each has a bus of its own, behind links for its machines")
