"""Egret's `ModelData`: a unit commitment if it has `time_keys`, and otherwise a DC power flow."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Contingency, Line, Link
from optimization.grid.conditions import Constraint
from optimization.grid.terms import BatteryTerms
from pipeline.inputs.json_cases import egret_schema as schema
from pipeline.inputs.json_cases.draft import Draft
from pipeline.inputs.json_cases.egret_reserves import read_reserves
from pipeline.inputs.json_cases.egret_units import read_thermal
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.json_cases.network import Interface
from pipeline.inputs.json_cases.records import Kind, check_size, keys_of, parse, parse_each

_KINDS = (
    *("bus", "load", "shunt", "generator", "storage", "branch", "dc_branch", "contingency"),
    *("interface", "security_constraint", "area", "zone", "fuel_supply"),
)
_UNLIMITED_LINK_MW = 1e6
_EMERGENCY = (
    "emergency ratings are hard, or have their branch's 'violation_penalty', where Egret's unit "
    "commitment prices a violation after each contingency"
)


def read_egret(path: Path, content: dict[str, Any]) -> Case:
    """The case as Egret's default unit commitment, or its DC optimal power flow, has it."""
    findings = Findings(path)
    file = parse(schema.File, content, "", findings)
    findings.raise_any()
    assert file is not None
    given = {key: value for key, value in file.system.items() if key in keys_of(schema.Horizon)}
    horizon = parse(schema.Horizon, given, "system", findings)
    findings.raise_any()
    assert horizon is not None
    periods = len(horizon.time_keys) if horizon.time_keys else 1
    check_size(path, periods, sum(map(len, file.elements.values())))
    given = _with_lists(file.system, "system", periods, findings)
    system = parse(schema.System, given, "system", findings, periods)
    findings.raise_any()
    assert system is not None
    return _Reader(file.elements, system, periods, findings).case()


def _with_lists(content: Any, name: str, periods: int, findings: Findings) -> Any:
    """An element with each time series as a plain list, cut to the horizon as in Egret."""
    if not isinstance(content, dict):
        return content
    plain = dict(content)
    for key, value in content.items():
        is_series = isinstance(value, dict) and value.get("data_type") == "time_series"
        if is_series and isinstance(values := value.get("values"), list):
            plain[key] = values[:periods]
            if len(values) > periods:
                kind = "series are cut to the length of 'time_keys'"
                findings.remark(kind, name, len(values) - periods, "periods")
    return plain


class _Reader:
    def __init__(
        self,
        elements: Mapping[str, Mapping[str, Any]],
        system: schema.System,
        periods: int,
        findings: Findings,
    ) -> None:
        self._system, self._findings, self._committed = system, findings, bool(system.time_keys)
        self._listed = {kind: elements.get(kind, {}) for kind in _KINDS}
        self._in_service: dict[str, dict[str, Any]] = {kind: {} for kind in _KINDS}
        for kind, section in elements.items():
            if kind in _KINDS:
                self._keep_in_service(kind, periods)
            elif section:
                findings.unknown(kind, _KINDS)
        self._draft = Draft(
            findings,
            self._in_service["bus"],
            periods,
            system.time_period_length_minutes / 60,
            system.load_mismatch_cost if self._committed else None,
        )

    def _keep_in_service(self, kind: str, periods: int) -> None:
        for name, content in self._listed[kind].items():
            status = content.get("in_service", True) if isinstance(content, dict) else True
            if status not in (True, False):
                self._findings.note(f"{kind}, {name}, 'in_service': expected true or false")
            elif status:
                self._in_service[kind][name] = _with_lists(content, name, periods, self._findings)
            else:
                self._findings.remark("elements out of service are left out", f"{kind} {name}")

    def case(self) -> Case:
        draft = self._draft
        self._each(schema.Bus, "bus")
        records = self._generators()
        thermal = read_thermal(records, draft, committed=self._committed)
        regions = {
            (level, name): region
            for level in ("area", "zone")
            for name, region in self._each(schema.Region, level).items()
        }
        reserves = read_reserves(self._system, regions, records, self._findings)
        draft.units.add_all(thermal, records if reserves else ())
        self._demand()
        self._storage()
        self._branches()
        self._contingencies()
        self._interfaces()
        self._security_constraints()
        return draft.case(**reserves)

    def _each(
        self, record: type[Kind], kind: str, section: Mapping[str, Any] | None = None
    ) -> dict[str, Kind]:
        section = self._in_service[kind] if section is None else section
        records = parse_each(record, section, kind, self._findings, self._draft.periods)
        for name, each in records.items():
            for key in ("bus", "from_bus", "to_bus"):
                given = getattr(each, key, None)
                for bus in given.values if isinstance(given, schema.Shares) else [given]:
                    if bus is not None:
                        place, buses = f"{kind}, {name}, '{key}'", self._draft.demand_mw
                        self._findings.expect(place, bus, buses, "bus in service")
        return records

    def _name(self, kind: str, name: str, *rivals: str) -> str:
        """Egret's names are unique only within a kind."""
        return f"{kind} {name}" if any(name in self._listed[each] for each in rivals) else name

    def _generators(self) -> dict[str, schema.Thermal]:
        """Take in the renewable generators, and give the thermal ones."""
        thermal, plants = {}, {}
        for name, content in self._in_service["generator"].items():
            fields = content if isinstance(content, dict) else {}
            kind = fields.get("generator_type") or "thermal"
            if kind not in ("thermal", "renewable", "virtual"):
                place = f"generator, {name}, 'generator_type'"
                self._findings.note(f"{place}: is not thermal, renewable or virtual")
            elif kind == "thermal" or (
                not self._committed and isinstance(fields.get("p_cost"), dict)
            ):
                thermal[name] = content
            else:
                plants[name] = content
        for name, each in self._each(schema.Renewable, "generator", plants).items():
            with self._findings.at(f"generator, {name}"):
                if (crossed := each.p_min > each.p_max).any():
                    raise InputError(f"'p_min' is above 'p_max' in period {crossed.argmax()}")
                self._draft.profiled.add(name, each.bus, each.p_min, each.p_max, each.p_cost)
        return self._each(schema.Thermal, "generator", thermal)

    def _demand(self) -> None:
        demand = self._draft.demand_mw
        for name, load in self._each(schema.Load, "load").items():
            for bus, share in load.bus.values.items():
                if load.p_price is not None:
                    own = self._name("load", name, "generator", "storage")
                    own += f" at {bus}" * (len(load.bus.values) > 1)
                    with self._findings.at(f"load, {name}"):
                        self._draft.profiled.add_load(own, bus, share * load.p_load, load.p_price)
                elif bus in demand:
                    demand[bus] += share * load.p_load
        for name, shunt in self._each(schema.Shunt, "shunt").items():
            if shunt.shunt_type == "fixed" and shunt.bus in demand:
                demand[shunt.bus] += shunt.gs
            elif shunt.gs.any():
                self._findings.remark("shunts that are not fixed draw nothing, as in Egret", name)

    def _storage(self) -> None:
        for name, each in self._each(schema.Storage, "storage").items():
            with self._findings.at(f"storage, {name}"):
                own = self._name("storage", name, "generator")
                initial_mwh = each.initial_state_of_charge * each.energy_capacity
                self._draft.stores.add(own, each.bus, initial_mwh, self._terms(each))

    def _terms(self, each: schema.Storage) -> BatteryTerms:
        periods, hours = self._draft.periods, self._draft.period_hours
        for way, span in (
            ("input", each.max_charge_rate - each.min_charge_rate),
            ("output", each.max_discharge_rate - each.min_discharge_rate),
        ):
            for key in (f"ramp_up_{way}_60min", f"ramp_down_{way}_60min"):
                if getattr(each, key) * hours < span.max() - 1e-9:
                    raise InputError(
                        f"'{key}' can bind, but storage has no ramp limit here; remove it"
                    )
        least, end = np.full(periods, each.minimum_state_of_charge), each.end_state_of_charge
        least[-1] = max(least[-1], each.initial_state_of_charge if end is None else end)
        # Egret's first period loses nothing.
        kept = np.where(np.arange(periods) > 0, each.retention_rate_60min**hours, 1)
        return BatteryTerms(
            charge_mw=each.max_charge_rate,
            discharge_mw=each.max_discharge_rate,
            min_charge_mw=each.min_charge_rate,
            min_discharge_mw=each.min_discharge_rate,
            min_mwh=least * each.energy_capacity,
            capacity_mwh=np.full(periods, each.energy_capacity),
            charge_efficiency=each.charge_efficiency,
            discharge_efficiency=each.discharge_efficiency,
            kept_share=kept,
            charge_usd_per_mwh=each.charge_cost,
            discharge_usd_per_mwh=each.discharge_cost,
            one_way=np.ones(periods, dtype=bool),
        )

    def _branches(self) -> None:
        branches = self._draft.branches
        for name, each in self._each(schema.Branch, "branch").items():
            with self._findings.at(f"branch, {name}"):
                limits = each.rating_long_term, each.rating_emergency
                branches.add_line(self._line(name, each), *limits, each.planned_outage == 1)
        for name, link in self._each(schema.DcBranch, "dc_branch").items():
            with self._findings.at(f"dc_branch, {name}"):
                rating = link.rating_long_term.clip(max=_UNLIMITED_LINK_MW)
                own = Link(
                    name=self._name("dc_branch", name, "branch"),
                    from_bus=link.from_bus,
                    to_bus=link.to_bus,
                    limit_mw=float(rating.max()),
                )
                branches.add_link(own, np.where(link.planned_outage == 1, 0, rating))

    def _line(self, name: str, each: schema.Branch) -> Line:
        tap, shift = each.transformer_tap_ratio, each.transformer_phase_shift
        if each.branch_type == "line":
            tap, shift = 1, 0
        if not (reactance := each.reactance * tap):
            raise InputError("'reactance' or the tap ratio is zero, so the flow is undefined")
        mw_per_degree = self._system.base_mva * np.pi / 180 / reactance
        widest = min(shift - each.angle_diff_min, each.angle_diff_max - shift)
        if widest < 90 and abs(mw_per_degree) * widest < each.rating_long_term.max():
            kind = "limits on angles that are tighter than the rating play no part, as in Egret"
            self._findings.remark(kind, name)
        return Line(
            name=name,
            from_bus=each.from_bus,
            to_bus=each.to_bus,
            reactance_pu=reactance,
            shift_mw=-mw_per_degree * shift + 0.0,
            overload_usd_per_mwh=_penalty(each.violation_penalty),
        )

    def _contingencies(self) -> None:
        findings = self._findings
        for name, each in self._each(schema.Contingency, "contingency").items():
            lines = self._of_those_in_service(
                "branch", dict.fromkeys(each.branch_contingency), f"contingency, {name}"
            )
            if not lines:
                findings.remark("contingencies with no branch in service are left out", name)
                continue
            self._draft.branches.contingencies.append(Contingency(name=name, lines=tuple(lines)))
            if self._committed:
                findings.remark(_EMERGENCY, name)

    def _of_those_in_service(
        self, kind: str, values: Mapping[str, Any], place: str
    ) -> dict[str, Any]:
        for name in values:
            self._findings.expect(place, name, self._listed[kind], kind)
        return {name: value for name, value in values.items() if name in self._in_service[kind]}

    def _interfaces(self) -> None:
        for name, each in self._each(schema.Interface, "interface").items():
            place = f"interface, {name}"
            if len(each.lines) != len(each.line_orientation):
                self._findings.note(f"{place}: 'lines' and 'line_orientation' differ in length")
                continue
            signs = dict(zip(each.lines, each.line_orientation, strict=True))
            self._draft.interfaces.append(
                Interface(
                    place=place,
                    name=name,
                    weights=self._of_those_in_service("branch", signs, place),
                    lowest_mw=each.minimum_limit,
                    highest_mw=each.maximum_limit,
                    penalty_usd_per_mwh=_penalty(each.violation_penalty),
                )
            )

    def _security_constraints(self) -> None:
        draft, kind = self._draft, "security_constraint"
        bids = {bid.name for bid in draft.profiled.bids}
        for name, each in self._each(schema.SecurityConstraint, kind).items():
            place, given = f"{kind}, {name}", each.coefs.values
            output = self._of_those_in_service("generator", given.generator, place)
            for store, weight in self._of_those_in_service("storage", given.storage, place).items():
                output[self._name("storage", store, "generator")] = weight
            for plant in sorted(bids & set(output)):
                self._findings.note(
                    f"{place}: a renewable generator with a cost or a minimum ({plant}) cannot "
                    "be in a constraint; remove one or the other"
                )
            penalty = each.violation_penalty
            draft.constraints.append(
                Constraint(
                    name=self._name(kind, name, "interface"),
                    output=output,
                    at_least=each.lower_bound,
                    at_most=each.upper_bound,
                    penalty_usd_per_h=draft.hard_usd_per_mwh if penalty is None else penalty,
                )
            )


def _penalty(given: float | None) -> float | None:
    """One that is not positive lifts the limit."""
    return None if given is None else max(given, 0.0)
