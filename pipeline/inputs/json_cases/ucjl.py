"""Instances of UnitCommitment.jl. Its costs and ramps are for one time step, ours for an hour."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal

import numpy as np

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Battery, Contingency, Line, Unit
from optimization.grid.system import System
from optimization.grid.terms import BatteryTerms, Bid, Requirement
from pipeline.inputs.cost_curves import curve
from pipeline.inputs.faults import Faults, suggestion
from pipeline.inputs.json_cases import ucjl_schema as schema
from pipeline.inputs.json_cases.parts import Initial, Profiled
from pipeline.inputs.json_cases.records import Kind, check_size, parse, parse_each

_Product = Literal["spinning", "ramp_up", "ramp_down"]


def read_ucjl(path: Path, content: dict[str, Any]) -> Case:
    """The instance as one deterministic scenario. A file with no version is of 0.2."""
    faults = Faults(path)
    file = parse(schema.File, content, "", faults)
    faults.raise_any()
    assert file is not None
    return _Reader(path, file, faults).case()


class _Reader:
    def __init__(self, path: Path, file: schema.File, faults: Faults) -> None:
        self._file, self._faults = file, faults
        keys = {field.alias for field in schema.Horizon.model_fields.values()}
        given = {key: value for key, value in file.parameters.items() if key in keys}
        with faults.at("Parameters"):
            if horizon := parse(schema.Horizon, given, "Parameters", faults):
                periods, self._old = _periods(horizon), _version(horizon) == 2
                self._an_hour = 60 / horizon.step_minutes
        faults.raise_any()
        parts = (file.buses, file.generators, file.lines, file.loads, file.storage, file.reserves)
        check_size(path, periods, sum(map(len, parts)))
        self._periods = periods
        parameters = parse(schema.Parameters, file.parameters, "Parameters", faults, periods)
        self._parameters = parameters or schema.Parameters()

    def case(self) -> Case:
        file, faults = self._file, self._faults
        buses = self._each(schema.Bus, "Buses", file.buses)
        thermal, profiled = self._generators()
        units, initial = self._units(thermal)
        lines, contingencies = tuple(self._lines()), tuple(self._contingencies())
        batteries, terms = self._storage()
        bids = (*profiled.bids, *self._loads())
        requirements = tuple(self._requirements(thermal))
        faults.raise_any()

        status = np.array([each.status for each in thermal.values()]).T
        must_run = np.array([each.must_run for each in thermal.values()]).T
        with faults.at(""):
            system = System(
                buses=tuple(buses),
                lines=lines,
                units=tuple(units),
                renewables=tuple(profiled.plants),
                batteries=batteries,
                contingencies=contingencies,
            )
            _ = system.outages  # which refuses a contingency that splits the network
            case = Case(
                system=system,
                demand_mw=np.column_stack([bus.load for bus in buses.values()]),
                renewable_mw=profiled.available_mw,
                stored_target_mwh=np.zeros((self._periods, len(batteries))),
                period_hours=1 / self._an_hour,
                initial=initial.state,
                lost_load_usd_per_mwh=self._parameters.balance_penalty * self._an_hour,
                allows_surplus=False,
                must_be_on=(status == 1) | (must_run == 1),
                must_be_off=status == 0,
                bids=bids,
                requirements=requirements,
                battery_terms=terms,
            )
        faults.raise_any()
        return case

    def _each(self, kind: type[Kind], title: str, section: Mapping[str, Any]) -> dict[str, Kind]:
        for name, content in section.items():
            for key in ("Bus", "Source bus", "Target bus"):
                if isinstance(content, dict) and isinstance(content.get(key), str):
                    self._check(f"{title}, {name}, '{key}'", content[key], self._file.buses, "bus")
        return parse_each(kind, section, title, self._faults, self._periods)

    def _check(self, place: str, name: str, known: Mapping[str, Any], what: str) -> None:
        if name not in known:
            hint = suggestion(name, known) if len(self._faults) < 10 else ""
            self._faults.note(f"{place}: there is no {what} '{name}'{hint}")

    def _generators(self) -> tuple[dict[str, schema.Thermal], Profiled]:
        by_type: dict[str, dict[str, Any]] = {"thermal": {}, "profiled": {}}
        for name, content in self._file.generators.items():
            kind = (content.get("Type") if isinstance(content, dict) else None) or "Thermal"
            if str(kind).lower() in by_type:
                by_type[kind.lower()][name] = content
            else:
                self._faults.note(f"Generators, {name}, 'Type': is not Thermal or Profiled")
        profiled = Profiled()
        for name, each in self._each(
            schema.ProfiledUnit, "Generators", by_type["profiled"]
        ).items():
            with self._faults.at(f"Generators, {name}"):
                profiled.add(name, each.bus, each.min_mw, each.max_mw, each.usd * self._an_hour)
        return self._each(schema.Thermal, "Generators", by_type["thermal"]), profiled

    def _units(self, thermal: Mapping[str, schema.Thermal]) -> tuple[list[Unit], Initial]:
        """With no initial state for any unit, the market chooses one."""
        units, initial = [], Initial()
        stated = any((e.initial_h, e.initial_mw) != (None, None) for e in thermal.values())
        for name, each in thermal.items():
            with self._faults.at(f"Generators, {name}"):
                units.append(self._unit(name, each))
                if stated and (not each.initial_h or each.initial_mw is None):
                    raise InputError(
                        "needs an 'Initial power (MW)', and an 'Initial status (h)' other than 0"
                    )
                if each.initial_h and each.initial_mw is not None:
                    initial.add(units[-1], each.initial_h > 0, each.initial_mw, abs(each.initial_h))
        return units, initial

    def _unit(self, name: str, each: schema.Thermal) -> Unit:
        if len(each.start_delays_h) != len(each.start_usd):
            raise InputError("'Startup delays (h)' and 'Startup costs ($)' differ in length")
        return Unit(
            name=name,
            bus=each.bus,
            **curve(each.curve_mw, [usd * self._an_hour for usd in each.curve_usd]),
            start_costs=tuple(zip(each.start_delays_h, each.start_usd, strict=True)),
            ramp_up_mw_per_min=each.ramp_up_mw * self._an_hour / 60,
            ramp_down_mw_per_min=each.ramp_down_mw * self._an_hour / 60,
            start_limit_mw=each.start_limit_mw,
            stop_limit_mw=each.stop_limit_mw,
            min_up_h=each.min_up_h,
            min_down_h=each.min_down_h,
            must_run=bool((each.must_run == 1).all()),
        )

    def _lines(self) -> Iterator[Line]:
        title = "Transmission lines"
        for name, each in self._each(schema.TransmissionLine, title, self._file.lines).items():
            with self._faults.at(f"{title}, {name}"):
                if not each.susceptance:
                    raise InputError("'Susceptance (S)' is zero")
                limited = min(each.limit_mw, each.emergency_mw) < np.inf
                yield Line(
                    name=name,
                    from_bus=each.from_bus,
                    to_bus=each.to_bus,
                    reactance_pu=1 / each.susceptance,
                    limit_mw=each.limit_mw,
                    emergency_limit_mw=each.emergency_mw,
                    overload_usd_per_mwh=each.penalty * self._an_hour if limited else None,
                )

    def _contingencies(self) -> Iterator[Contingency]:
        title = "Contingencies"
        for name, each in self._each(schema.Outage, title, self._file.contingencies).items():
            for line in each.lines:
                self._check(f"{title}, {name}, 'Affected lines'", line, self._file.lines, "line")
            with self._faults.at(f"{title}, {name}"):
                if each.generators or each.units:
                    key = "Affected generators" if each.generators else "Affected units"
                    raise InputError(f"'{key}' is not modelled here; only outages of lines are")
                yield Contingency(name=name, lines=tuple(each.lines))

    def _loads(self) -> Iterator[Bid]:
        for name, each in self._each(
            schema.Load, "Price-sensitive loads", self._file.loads
        ).items():
            price, nothing = each.usd * self._an_hour, np.zeros(self._periods)
            yield Bid(name=name, bus=each.bus, min_mw=-each.mw, max_mw=nothing, usd_per_mwh=price)

    def _storage(self) -> tuple[tuple[Battery, ...], BatteryTerms | None]:
        batteries, terms = [], []
        for name, each in self._each(schema.Storage, "Storage units", self._file.storage).items():
            with self._faults.at(f"Storage units, {name}"):
                terms.append(self._terms(each))
                # The terms hold the limits; a battery that goes only one way has a rating too.
                rating = float(np.max([each.charge_mw, each.discharge_mw]))
                batteries.append(
                    Battery(
                        name=name,
                        bus=each.bus,
                        charge_mw=float(each.charge_mw.max()) or rating,
                        discharge_mw=float(each.discharge_mw.max()) or rating,
                        capacity_mwh=max(float(each.capacity_mwh.max()), each.initial_mwh),
                        initial_mwh=each.initial_mwh,
                    )
                )
        if not terms:
            return (), None
        names = [field.name for field in fields(BatteryTerms)]
        joined = {name: np.column_stack([getattr(own, name) for own in terms]) for name in names}
        return tuple(batteries), BatteryTerms(**joined)

    def _terms(self, each: schema.Storage) -> BatteryTerms:
        least, most = each.min_mwh.copy(), each.capacity_mwh.copy()
        least[-1], most[-1] = max(least[-1], each.last_min_mwh), min(most[-1], each.last_max_mwh)
        if (least > most).any():
            raise InputError(
                f"the minimum level is above the maximum in period {np.argmax(least > most)}"
            )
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

    def _requirements(self, thermal: Mapping[str, schema.Thermal]) -> Iterator[Requirement]:
        """Those that ask for anything. A negative penalty makes one hard."""
        for name, each in thermal.items():
            for reserve in each.reserves:
                place = f"Generators, {name}, 'Reserve eligibility'"
                self._check(place, reserve, {} if self._old else self._file.reserves, "reserve")
            if not self._old and {"spins", "flexes"} & each.model_fields_set:
                self._faults.note(
                    f"Generators, {name}: after version 0.2, 'Reserve eligibility' says what a "
                    "unit provides"
                )
        found = self._old_reserves(thermal) if self._old else self._named_reserves(thermal)
        for name, kind, need_mw, units, penalty in found:
            if need_mw.any():
                yield Requirement(
                    name=name,
                    kind=kind,
                    need_mw=need_mw,
                    units=tuple(units),
                    shortfall_usd_per_mwh=None if penalty < 0 else penalty * self._an_hour,
                )

    def _named_reserves(
        self, thermal: Mapping[str, schema.Thermal]
    ) -> Iterator[tuple[str, _Product, np.ndarray, list[str], float]]:
        for name, each in self._each(schema.Reserve, "Reserves", self._file.reserves).items():
            units = [unit for unit, content in thermal.items() if name in content.reserves]
            penalty = self._default_penalty(each.type) if each.penalty is None else each.penalty
            if each.type.lower() == "spinning":
                yield name, "spinning", each.mw, units, penalty
            elif each.type.lower() == "flexiramp":
                yield f"{name} up", "ramp_up", each.mw, units, penalty
                yield f"{name} down", "ramp_down", each.mw, units, penalty
            else:
                self._faults.note(f"Reserves, {name}, 'Type': is not spinning or flexiramp")

    def _default_penalty(self, kind: str) -> float:
        prices = self._parameters
        stated = sorted({"flexiramp_penalty", "frp_penalty"} & prices.model_fields_set)
        flexiramp = stated and kind.lower() == "flexiramp"
        return getattr(prices, stated[0]) if flexiramp else prices.reserve_penalty

    def _old_reserves(
        self, thermal: Mapping[str, schema.Thermal]
    ) -> Iterator[tuple[str, _Product, np.ndarray, list[str], float]]:
        prices, section = self._parameters, self._file.reserves
        if needs := parse(schema.OldReserves, section, "Reserves", self._faults, self._periods):
            spinning = [name for name, each in thermal.items() if each.spins]
            flexible = [name for name, each in thermal.items() if each.flexes]
            yield "spinning", "spinning", needs.spinning, spinning, prices.reserve_penalty
            yield "flexiramp up", "ramp_up", needs.up, flexible, prices.flexiramp_penalty
            yield "flexiramp down", "ramp_down", needs.down, flexible, prices.flexiramp_penalty
            yield "FRP up", "ramp_up", needs.frp_up, flexible, prices.frp_penalty
            yield "FRP down", "ramp_down", needs.frp_down, flexible, prices.frp_penalty


def _version(horizon: schema.Horizon) -> int:
    if not (found := re.fullmatch(r"0\.([234])(\.\d+)?", str(horizon.version))):
        raise InputError(f"'Version' is {horizon.version}, but only 0.2 to 0.4 are read")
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
