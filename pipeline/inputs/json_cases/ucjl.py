"""Instances of UnitCommitment.jl. Its costs and ramps are for one time step, ours for an hour."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Contingency, Line
from optimization.grid.terms import BatteryTerms
from pipeline.inputs.json_cases import ucjl_schema as schema
from pipeline.inputs.json_cases.draft import Draft
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.json_cases.network import Interface
from pipeline.inputs.json_cases.records import Kind, check_size, keys_of, parse, parse_each
from pipeline.inputs.json_cases.ucjl_reserves import Reserves
from pipeline.inputs.json_cases.ucjl_units import read_thermal


def read_ucjl(path: Path, content: dict[str, Any]) -> Case:
    """The instance as one deterministic scenario. A file with no version is of 0.2."""
    findings, given = Findings(path), content.get("Parameters")
    # The version comes first, since a later one may differ in anything else.
    if isinstance(given, dict):
        given = {key: value for key, value in given.items() if key in keys_of(schema.Horizon)}
        with findings.at("Parameters"):
            if horizon := parse(schema.Horizon, given, "Parameters", findings):
                version, periods = _version(horizon), _periods(horizon)
        findings.raise_any()
    file = parse(schema.File, content, "", findings)
    findings.raise_any()
    assert file is not None
    with_series = (section for name, section in file if name not in ("parameters", "contingencies"))
    check_size(path, periods, sum(map(len, with_series)))
    return _Reader(file, version, periods, findings).case()


class _Reader:
    def __init__(self, file: schema.File, version: int, periods: int, findings: Findings) -> None:
        self._file, self._version, self._findings = file, version, findings
        parameters = parse(schema.Parameters, file.parameters, "Parameters", findings, periods)
        self._parameters = parameters or schema.Parameters.model_construct()
        self._an_hour = 60 / self._parameters.step_minutes
        lost_load = self._parameters.balance_penalty * self._an_hour
        self._draft = Draft(findings, file.buses, periods, 1 / self._an_hour, lost_load)

    def case(self) -> Case:
        draft = self._draft
        self._demand()
        records = self._generators()
        thermal = read_thermal(records, draft)
        reserves = Reserves(self._file.reserves, self._parameters, records, self._version, draft)
        draft.units.add_all(thermal, reserves.holders)
        self._lines()
        self._contingencies()
        self._interfaces()
        self._storage()
        self._bids()
        return draft.case(allows_surplus=False, **reserves.fields)

    def _each(self, kind: type[Kind], title: str, section: Mapping[str, Any]) -> dict[str, Kind]:
        for name, content in section.items():
            for key in ("Bus", "Source bus", "Target bus"):
                if isinstance(content, dict) and isinstance(content.get(key), str):
                    place = f"{title}, {name}, '{key}'"
                    self._findings.expect(place, content[key], self._file.buses, "bus")
        return parse_each(kind, section, title, self._findings, self._draft.periods)

    def _demand(self) -> None:
        demand = self._draft.demand_mw
        for name, bus in self._each(schema.Bus, "Buses", self._file.buses).items():
            demand[name] += bus.load
        for each in self._each(schema.Shunt, "Shunt devices", self._file.shunts).values():
            if each.bus in demand:
                demand[each.bus] += (
                    each.conductance * self._parameters.base_mva * (each.status != 0)
                )

    def _generators(self) -> dict[str, schema.Thermal]:
        """Take in the profiled units, and give the thermal ones."""
        by_type: dict[str, dict[str, Any]] = {"thermal": {}, "profiled": {}}
        for name, content in self._file.generators.items():
            if (kind := _type(content) or "thermal") in by_type:
                by_type[kind][name] = content
            else:
                self._findings.note(f"Generators, {name}, 'Type': is not Thermal or Profiled")
        profiled = self._each(schema.ProfiledUnit, "Generators", by_type["profiled"])
        for name, each in profiled.items():
            with self._findings.at(f"Generators, {name}"):
                price = each.usd * self._an_hour
                self._draft.profiled.add(name, each.bus, each.min_mw, each.max_mw, price)
        return self._each(schema.Thermal, "Generators", by_type["thermal"])

    def _lines(self) -> None:
        title = "Transmission lines" if self._version < 5 else "Branches"
        for name, each in self._each(schema.TransmissionLine, title, self._file.lines).items():
            if (each.tap, each.shift_rad) != (1, 0):
                kind = "taps and phase shifts play no part, as in that package's shift factors"
                self._findings.remark(kind, name)
            with self._findings.at(f"{title}, {name}"):
                susceptance = self._susceptance(each)
                mw_per_rad = susceptance * self._parameters.base_mva
                least, most = sorted([mw_per_rad * each.least_rad, mw_per_rad * each.most_rad])
                line = Line(
                    name=name,
                    from_bus=each.from_bus,
                    to_bus=each.to_bus,
                    reactance_pu=1 / susceptance,
                    min_flow_mw=least,
                    max_flow_mw=most,
                    overload_usd_per_mwh=self._price(each.penalty),
                )
                self._draft.branches.add_line(line, each.limit_mw, each.emergency_mw)

    def _susceptance(self, each: schema.TransmissionLine) -> float:
        """From version 0.5 on, it follows from the impedance."""
        key, value = "Susceptance (S)", each.susceptance
        stated = value is not None, each.reactance is not None
        if stated == (False, True) or (self._version >= 5 and stated != (True, False)):
            key, x = "Reactance (p.u.)", each.reactance
            value = x and 1 / (x + each.resistance * each.resistance / x)
        if not value:
            raise InputError(f"'{key}' is {'missing' if value is None else 'zero'}")
        return value

    def _price(self, penalty: float) -> float | None:
        """A negative penalty makes a limit hard."""
        return None if penalty < 0 else penalty * self._an_hour

    def _contingencies(self) -> None:
        title, findings = "Contingencies", self._findings
        key = "Affected lines" if self._version < 5 else "Affected branches"
        for name, each in self._each(schema.Outage, title, self._file.contingencies).items():
            for line in each.lines:
                findings.expect(f"{title}, {name}, '{key}'", line, self._file.lines, "line")
            if each.generators:
                kind = "outages of generators in contingencies play no part, as in that package"
                findings.remark(kind, name)
            if lines := tuple(dict.fromkeys(each.lines)):
                self._draft.branches.contingencies.append(Contingency(name=name, lines=lines))

    def _interfaces(self) -> None:
        for name, each in self._each(schema.Interface, "Interfaces", self._file.interfaces).items():
            place = f"Interfaces, {name}"
            for line in each.weights:
                self._findings.expect(f"{place}, 'Branches'", line, self._file.lines, "line")
            self._draft.interfaces.append(
                Interface(
                    place=place,
                    name=name,
                    weights=each.weights,
                    lowest_mw=each.lowest_mw,
                    highest_mw=each.highest_mw,
                    penalty_usd_per_mwh=self._price(each.penalty),
                )
            )

    def _bids(self) -> None:
        profiled, title = self._draft.profiled, "Price-sensitive loads"
        for name, load in self._each(schema.Load, title, self._file.loads).items():
            profiled.add_load(name, load.bus, load.mw, load.usd * self._an_hour)
        title, section = "Virtual transactions", {}
        for name, content in self._file.virtuals.items():
            if _type(content) in ("inc", "dec"):
                section[name] = content
            else:
                self._findings.note(
                    f"{title}, {name}, 'Type': only INC and DEC are modelled; remove it"
                )
        for name, each in self._each(schema.Virtual, title, section).items():
            price = each.usd * self._an_hour
            if each.type.lower() == "dec":
                profiled.add_load(name, each.bus, each.mw, price)
            else:
                profiled.add(name, each.bus, 0 * each.mw, each.mw, price)

    def _storage(self) -> None:
        for name, each in self._each(schema.Storage, "Storage units", self._file.storage).items():
            with self._findings.at(f"Storage units, {name}"):
                self._draft.stores.add(name, each.bus, each.initial_mwh, self._terms(each))

    def _terms(self, each: schema.Storage) -> BatteryTerms:
        least, most = each.min_mwh.copy(), each.capacity_mwh.copy()
        least[-1], most[-1] = max(least[-1], each.last_min_mwh), min(most[-1], each.last_max_mwh)
        if (each.loss > 1).any():
            raise InputError("'Loss factor' is above 1")
        return BatteryTerms(
            charge_mw=each.charge_mw,
            discharge_mw=each.discharge_mw,
            min_charge_mw=each.min_charge_mw,
            min_discharge_mw=each.min_discharge_mw,
            min_mwh=least,
            capacity_mwh=most,
            charge_efficiency=each.charge_efficiency,
            discharge_efficiency=each.discharge_efficiency,
            kept_share=1 - each.loss,
            charge_usd_per_mwh=each.charge_usd * self._an_hour,
            discharge_usd_per_mwh=each.discharge_usd * self._an_hour,
            one_way=each.both_ways == 0,
        )


def _type(content: object) -> str:
    return str(content.get("Type") or "").lower() if isinstance(content, dict) else ""


def _version(horizon: schema.Horizon) -> int:
    if not (found := re.fullmatch(r"0\.([2345])(\.\d+)?", str(horizon.version))):
        raise InputError(f"'Version' is {horizon.version}, but only 0.2 to 0.5 are read")
    return int(found[1])


def _periods(horizon: schema.Horizon) -> int:
    minutes = [60 * hours for hours in (horizon.hours, horizon.old_hours) if hours]
    minutes += [horizon.minutes] if horizon.minutes else []
    if len(minutes) != 1:
        raise InputError("needs one of 'Time horizon (h)' and 'Time horizon (min)'")
    if 60 % horizon.step_minutes or horizon.step_minutes < 1:
        raise InputError("'Time step (min)' must divide 60")
    periods = min(minutes[0] / horizon.step_minutes, 1e15)
    if abs(periods - round(periods)) > 1e-6 or periods < 0.5:
        raise InputError("the time horizon is not a whole number of time steps")
    return round(periods)
