"""UnitCommitment.jl's reserves: one of each kind in version 0.2, and named ones after it."""

from collections.abc import Mapping
from typing import Any, Literal

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.ancillary import Product
from optimization.grid.conditions import Constraint
from optimization.grid.terms import Requirement
from pipeline.inputs.json_cases import ucjl_schema as schema
from pipeline.inputs.json_cases.draft import Draft
from pipeline.inputs.json_cases.records import parse, parse_each

_Kind = Literal["spinning", "ramp_up", "ramp_down"]


class Reserves:
    """Those that ask for anything, and their `holders`. A negative penalty makes one hard."""

    def __init__(
        self,
        section: Mapping[str, Any],
        parameters: schema.Parameters,
        thermal: Mapping[str, schema.Thermal],
        version: int,
        draft: Draft,
    ) -> None:
        self._prices, self._thermal, self._draft = parameters, thermal, draft
        self._requirements: list[Requirement] = []
        self._products: list[Product] = []
        self._on_standby: set[str] = set()
        self.holders: set[str] = set()
        findings, old = draft.findings, version == 2
        for name, each in thermal.items():
            for reserve in each.reserves:
                place = f"Generators, {name}, 'Reserve eligibility'"
                findings.expect(place, reserve, {} if old else section, "reserve")
            if not old and {"spins", "flexes"} & each.model_fields_set:
                kind = "after version 0.2, only 'Reserve eligibility' says what units provide"
                findings.remark(kind, name)
        if old:
            self._read_old(section)
            return
        reserves = parse_each(schema.Reserve, section, "Reserves", findings, draft.periods)
        for name, child in reserves.items():
            if child.parent is not None:
                findings.expect(f"Reserves, {name}, 'Parent'", child.parent, section, "reserve")
        for name in reserves:
            with findings.at(f"Reserves, {name}"):
                self._read_named(name, reserves)

    @property
    def fields(self) -> dict[str, Any]:
        """As those of `Case`."""
        return {"requirements": tuple(self._requirements), "products": tuple(self._products)}

    def _price(self, penalty: float) -> float | None:
        return None if penalty < 0 else penalty / self._draft.period_hours

    def _require(
        self, name: str, kind: _Kind, need_mw: Floats, units: list[str], penalty: float
    ) -> None:
        if need_mw.any():
            self.holders.update(units)
            self._requirements.append(
                Requirement(
                    name=name,
                    kind=kind,
                    need_mw=need_mw,
                    units=tuple(units),
                    shortfall_usd_per_mwh=self._price(penalty),
                )
            )

    def _read_old(self, section: Mapping[str, Any]) -> None:
        prices, draft, require = self._prices, self._draft, self._require
        if needs := parse(schema.OldReserves, section, "Reserves", draft.findings, draft.periods):
            spinning = [name for name, each in self._thermal.items() if each.spins]
            flexible = [name for name, each in self._thermal.items() if each.flexes]
            require("spinning", "spinning", needs.spinning, spinning, prices.reserve_penalty)
            require("flexiramp up", "ramp_up", needs.up, flexible, prices.flexiramp_penalty)
            require("flexiramp down", "ramp_down", needs.down, flexible, prices.flexiramp_penalty)
            require("FRP up", "ramp_up", needs.frp_up, flexible, prices.frp_penalty)
            require("FRP down", "ramp_down", needs.frp_down, flexible, prices.frp_penalty)

    def _read_named(self, name: str, reserves: Mapping[str, schema.Reserve]) -> None:
        each, kind = reserves[name], reserves[name].type.lower()
        units = [unit for unit, content in self._thermal.items() if name in content.reserves]
        penalty = self._default_penalty(kind) if each.penalty is None else each.penalty
        if each.parent or any(other.parent == name for other in reserves.values()):
            if kind != "spinning":
                raise InputError(
                    "only spinning reserves may have or be a 'Parent'; remove it, and lower the "
                    "parent's amount by the child's"
                )
            self.holders.update(units)
            self._products.append(
                Product(
                    name=name,
                    kind="spinning",
                    need_mw=each.mw,
                    eligible=tuple(units),
                    shortfall_usd_per_mwh=self._price(penalty),
                    serves=_ancestors(name, reserves),
                    offered=False,
                    delivery="with_schedule",
                )
            )
        elif kind == "spinning":
            self._require(name, "spinning", each.mw, units, penalty)
        elif kind == "flexiramp":
            self._require(f"{name} up", "ramp_up", each.mw, units, penalty)
            self._require(f"{name} down", "ramp_down", each.mw, units, penalty)
        elif kind == "non-spinning":
            self._keep_idle(name, each.mw, units, penalty)
        else:
            raise InputError("'Type' is not spinning, non-spinning or flexiramp")

    def _keep_idle(self, name: str, need_mw: Floats, units: list[str], penalty: float) -> None:
        """The units that are off give their non-spinning capacity, so this limits those on."""
        standby = {unit: mw for unit in units if (mw := self._thermal[unit].standby_mw)}
        if shared := sorted(self._on_standby & set(standby)):
            raise InputError(f"{shared[0]} may serve only one non-spinning reserve; remove one")
        self._on_standby.update(standby)
        self.holders.update(standby)
        price = self._price(penalty)
        self._draft.constraints.append(
            Constraint(
                name=name,
                status=standby,
                at_most=sum(standby.values()) - need_mw,
                penalty_usd_per_h=self._draft.hard_usd_per_mwh if price is None else price,
            )
        )

    def _default_penalty(self, kind: str) -> float:
        prices = self._prices
        stated = sorted({"flexiramp_penalty", "frp_penalty"} & prices.model_fields_set)
        flexiramp = stated and kind == "flexiramp"
        return getattr(prices, stated[0]) if flexiramp else prices.reserve_penalty


def _ancestors(name: str, reserves: Mapping[str, schema.Reserve]) -> tuple[str, ...]:
    chain = [name]
    while (parent := reserves[chain[-1]].parent) in reserves:
        if parent in chain:
            raise InputError(f"its 'Parent' leads in a circle, back to {parent}")
        chain.append(str(parent))
    return tuple(chain[1:])
