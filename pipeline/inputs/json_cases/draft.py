"""A case as a JSON reader gathers it, part by part."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.conditions import Conditions, Constraint
from optimization.grid.system import System
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.json_cases.network import Branches, Interface
from pipeline.inputs.json_cases.parts import Profiled, Stores
from pipeline.inputs.json_cases.units import Units

_LEAST_HARD_USD_PER_MWH, _HARD_TIMES_LOST_LOAD = 1e6, 10
_INTERFACES = (
    "interfaces are held as limits on output, so their prices are in the table of constraints and "
    "not in the LMPs, and load that is shed relieves none of them as it would"
)


class Draft:
    """The parts of a case. `hard_usd_per_mwh` is the penalty of a constraint that has none."""

    def __init__(
        self,
        findings: Findings,
        buses: Iterable[str],
        periods: int,
        period_hours: float,
        lost_load_usd_per_mwh: float | None,
    ) -> None:
        self.findings, self.periods, self.period_hours = findings, periods, period_hours
        self._lost_load = lost_load_usd_per_mwh
        self.hard_usd_per_mwh = max(
            _LEAST_HARD_USD_PER_MWH, _HARD_TIMES_LOST_LOAD * (lost_load_usd_per_mwh or 0)
        )
        self.demand_mw = {bus: np.zeros(periods) for bus in buses}
        self.profiled, self.stores, self.branches = Profiled(), Stores(), Branches(findings)
        self.units = Units(period_hours, self.profiled, findings)
        self.interfaces: list[Interface] = []
        self.constraints: list[Constraint] = []

    def case(self, **fields: Any) -> Case:
        """The case, with these further fields, after its notes; or all the faults found so far."""
        findings = self.findings
        findings.raise_any()
        with findings.at(""):
            case = self._assembled(fields)
        findings.raise_any()
        constraints = list(case.constraints)
        for each in self.interfaces:
            with findings.at(each.place):
                constraints.append(each.constraint(case, self.hard_usd_per_mwh))
                constraints[-1].check(case.system, self.periods)
                findings.remark(_INTERFACES, each.name)
        findings.raise_any()
        findings.print_notes()
        return replace(case, constraints=tuple(constraints)) if self.interfaces else case

    def _assembled(self, fields: dict[str, Any]) -> Case:
        units, branches, batteries = self.units, self.branches, self.stores.batteries
        if not units.units:
            raise InputError("has no thermal unit in service, and a case needs one")
        system = System(
            buses=tuple(self.demand_mw),
            lines=tuple(branches.lines),
            links=tuple(branches.links),
            units=tuple(units.units),
            renewables=tuple(self.profiled.plants),
            batteries=tuple(batteries),
        )
        conditions: dict[str, Any] = units.conditions | branches.conditions
        return Case(
            system=branches.secured(system),
            demand_mw=np.column_stack(list(self.demand_mw.values())),
            renewable_mw=self.profiled.available_mw,
            stored_target_mwh=np.zeros((self.periods, len(batteries))),
            period_hours=self.period_hours,
            initial=units.state,
            lost_load_usd_per_mwh=self._lost_load,
            bids=tuple(self.profiled.bids),
            battery_terms=self.stores.terms,
            constraints=(*units.minimums(self.hard_usd_per_mwh), *self.constraints),
            conditions=Conditions(**conditions) if conditions else None,
            **(fields | units.series),
        )
