"""From a network's frames to a case."""

import datetime as dt
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.conditions import Conditions, neutral
from optimization.grid.system import System
from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.inputs.pypsa_network.attributes import DEFAULTS, RATINGS, is_known
from pipeline.inputs.pypsa_network.branches import add_lines, add_links
from pipeline.inputs.pypsa_network.components import Component
from pipeline.inputs.pypsa_network.frames import Frames
from pipeline.inputs.pypsa_network.generators import add_generators
from pipeline.inputs.pypsa_network.horizon import horizon_of
from pipeline.inputs.pypsa_network.parts import Parts
from pipeline.inputs.pypsa_network.storage import add_storage
from pipeline.inputs.tables import is_remark

_AMPLE = 10
"""An infinite capacity is so many times the peak demand and all the finite ones."""


class Reading:
    """A network as a `case`, with its `components` over the `horizon`, and the `notes` on it."""

    def __init__(self, frames: Frames, date: dt.date | None) -> None:
        self._frames, self._faults = frames, Faults(Path(frames.label))
        faults, self.horizon = self._faults, horizon_of(frames, date)
        network = {kind: Component(frames, kind, self.horizon, faults) for kind in DEFAULTS}
        self.components = network
        self._check_references()
        faults.raise_any()
        demand_mw = self._demand_mw()
        parts = Parts(
            faults=faults,
            periods=len(demand_mw),
            ample_mw=self._ample_mw(demand_mw),
            buses=network["buses"].names.tolist(),
            notes=self.horizon.notes,
        )
        self._check_the_whole(parts)
        generators = network["generators"]
        below_zero = bool((generators.series("marginal_cost") < 0).any())
        add_lines(network, parts)
        add_links(network["links"], parts)
        add_storage(network["storage_units"], network["stores"], below_zero, parts)
        add_generators(generators, parts)
        self._note_what_is_left_out(parts)
        faults.raise_any()
        with faults.at(""):
            self.case = _case(parts, demand_mw, self.horizon.hours)
        faults.raise_any()
        self.notes = [f"{frames.label}: {note}" for note in parts.notes]

    def _check_references(self) -> None:
        buses, snapshots = self.components["buses"].names, len(self._frames.snapshots)
        if buses.empty:
            self._faults.note("has no buses")
        for each in self.components.values():
            for end in sorted({"bus", "bus0", "bus1"} & set(DEFAULTS[each.kind])):
                named = each.text(end)
                if (unknown := buses.get_indexer(named) < 0).any() if buses.is_unique else False:
                    first = named[unknown][0]
                    each.refuse(
                        unknown, end, f"there is no bus '{first}'{suggestion(first, buses)}"
                    )
        for (kind, attribute), series in self._frames.series.items():
            place = f"{kind}, the series '{attribute}'"
            if len(series) != snapshots:
                self._faults.note(f"{place}: has {len(series):,} rows for {snapshots:,} snapshots")
            if not series.columns.is_unique:
                self._faults.note(f"{place}: has a column twice")

    def _demand_mw(self) -> Floats:
        loads, buses = self.components["loads"], self.components["buses"].names
        demand = np.zeros((len(buses), len(self.horizon.rows)))
        taken = -loads.number("sign") * loads.series("p_set")
        np.add.at(demand, buses.get_indexer(loads.text("bus")), taken.T)
        return demand.T

    def _ample_mw(self, demand_mw: Floats) -> float:
        ratings = np.hstack([self.components[kind].rating for kind in RATINGS if kind != "lines"])
        self._faults.raise_any()
        total = np.abs(demand_mw).sum(axis=1).max() + ratings[np.isfinite(ratings)].sum()
        return float(_AMPLE * max(total, 1))

    def _check_the_whole(self, parts: Parts) -> None:
        """What makes the network more than a dispatch of given equipment."""
        network = self.components
        is_solved = any(network[k].number(f"{name}_opt").any() for k, name in RATINGS.items())
        for kind, rating in RATINGS.items():
            each = network[kind]
            if is_solved:
                chosen = each.rating[each.is_extendable].sum()
                text = f"extendable, they have their {rating}_opt, {chosen:,.1f} in all, at no cost"
                parts.note(each, each.is_extendable, text)
            else:
                cause = "a market builds nothing; solve the network with n.optimize() first, or "
                each.refuse(each.is_extendable, f"{rating}_extendable", f"{cause}set it to False")
        processes, limits = network["processes"], network["global_constraints"]
        cause = "a process is not modelled; write one between two buses as a link"
        processes.refuse(np.ones(len(processes), dtype=bool), "name", cause)
        limits.refuse(
            np.isin(limits.text("type"), ["primary_energy", "operational_limit"])
            & np.isfinite(limits.number("constant")),
            "type",
            "a limit on the energy of several generators is not modelled; remove it, and add its "
            "price 'mu' to their marginal_cost or give each an e_sum_max",
        )

    def _note_what_is_left_out(self, parts: Parts) -> None:
        frames = self._frames
        for kind, each in self.components.items():
            if count := len(each.all_names) - len(each):
                parts.notes.append(f"{count:,} of the {kind} are not active, and are left out")
            if RATINGS.get(kind) in ("p_nom", "e_nom"):
                parts.note(each, each.rating == 0, f"left out, with a {RATINGS[kind]} of zero")
                if each.sets_only_power_flow:
                    text = "as in PyPSA before 1.0, a static p_set is passed over"
                    parts.note(each, np.nan_to_num(each.number("p_set")) != 0, text)
        for (kind, attribute), series in frames.series.items():
            if len(strays := series.columns.map(str).difference(self.components[kind].all_names)):
                parts.notes.append(
                    f"{len(strays):,} series of '{attribute}' name none of the {kind}, and are "
                    f"passed over: {some(strays)}"
                )
        unread = dict.fromkeys(frames.unread)
        if unknown := [name for name in unread if not (is_known(name) or is_remark(name))]:
            read = {name for defaults in DEFAULTS.values() for name in defaults}
            close = {name: get_close_matches(name, read, 1, 0.88) for name in unknown[:100]}
            doubtful = [f"{name} (did you mean '{e[0]}'?)" for name, e in close.items() if e]
            listed = [*doubtful, *(name for name in unknown if not close.get(name))]
            parts.notes.append(
                f"{len(unknown):,} columns are not PyPSA's, and are passed over: {some(listed)}"
            )


def _case(parts: Parts, demand_mw: Floats, hours: float) -> Case:
    units, batteries = parts.units, parts.batteries
    system = System(
        buses=tuple(parts.buses),
        lines=tuple(parts.lines),
        units=tuple(units),
        renewables=tuple(parts.plants),
        batteries=tuple(batteries),
        links=tuple(parts.links),
    )
    _ = system.network  # which refuses reactances that cancel
    conditions = {
        name: series
        for name, elements in (
            ("unit_min_mw", units),
            ("offer_adder_usd_per_mwh", units),
            ("energy_limit_mwh", units),
            ("line_cap_mw", parts.lines),
            ("link_cap_mw", parts.links),
        )
        if (series := parts.stacked(name, elements, neutral(name))) is not None
    }
    if "unit_min_mw" in conditions:  # Zero would be a floor for a unit that can consume.
        conditions["unit_min_mw"] += system.fleet.min_mw.clip(max=0)
    caps = parts.stacked("unit_cap_mw", units, np.inf)
    targets = parts.stacked("stored_target_mwh", batteries, 0)
    return Case(
        system=system,
        demand_mw=np.pad(demand_mw, [(0, 0), (0, len(parts.buses) - demand_mw.shape[1])]),
        renewable_mw=parts.stacked("renewable_mw", parts.plants, 0),
        unit_cap_mw=None if caps is None else np.minimum(caps, system.fleet.max_mw),
        stored_target_mwh=np.zeros((parts.periods, len(batteries))) if targets is None else targets,
        period_hours=hours,
        initial=parts.initial,
        must_be_on=parts.stacked("must_be_on", units, False),
        must_be_off=parts.stacked("must_be_off", units, False),
        bids=tuple(parts.bids),
        battery_terms=parts.battery_terms,
        conditions=Conditions(**conditions) if conditions else None,
    )
