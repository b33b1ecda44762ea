"""Lines with limits by period, contingencies and interfaces, as the JSON formats have them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Contingency, Line, Link
from optimization.grid.conditions import Constraint
from optimization.grid.system import System
from pipeline.inputs.faults import some
from pipeline.inputs.json_cases.findings import Findings

MOST_OUTAGE_FACTORS = 10**8
"""Contingencies times the lines with an emergency limit, times the most lines in a contingency."""
LEAST_LIMIT_MW = 1e-6
"""What stands for a limit of zero on a line in service, since a cap of zero opens a line."""

_NOISE = 1e-9


@dataclass
class Branches:
    """The lines, links and contingencies of a case."""

    findings: Findings
    lines: list[Line] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    contingencies: list[Contingency] = field(default_factory=list)
    _caps: dict[str, Floats] = field(default_factory=dict)
    _changing_emergency: list[str] = field(default_factory=list)

    def add_line(
        self, line: Line, limit_mw: Floats, emergency_mw: Floats, is_open: Bools | bool = False
    ) -> None:
        """Take in a line, with its two limits and its outages by period."""
        limit_mw, emergency_mw = (e.clip(min=LEAST_LIMIT_MW) for e in (limit_mw, emergency_mw))
        line = replace(
            line, limit_mw=float(limit_mw.max()), emergency_limit_mw=float(emergency_mw.min())
        )
        if min(*np.abs(line.range_mw), line.emergency_limit_mw, limit_mw.min()) == np.inf:
            line = replace(line, overload_usd_per_mwh=None)
        if ((cap := np.where(is_open, 0, limit_mw)) < line.limit_mw).any():
            self._caps[line.name] = cap
            if line.overload_usd_per_mwh is not None:
                kind = "lines whose limit changes by period may not be overloaded at their penalty"
                self.findings.remark(kind, line.name)
                line = replace(line, overload_usd_per_mwh=None)
        if (emergency_mw > line.emergency_limit_mw).any():
            self._changing_emergency.append(line.name)
        self.lines.append(line)

    def add_link(self, link: Link, cap_mw: Floats) -> None:
        """Take in a link, with its limit by period."""
        self.links.append(link)
        if (cap_mw < link.limit_mw).any():
            self._caps[link.name] = cap_mw

    @property
    def conditions(self) -> dict[str, Floats]:
        """Those of `Conditions` that the lines and links need, by name."""
        found = {}
        for key, branches in (("line_cap_mw", self.lines), ("link_cap_mw", self.links)):
            if any(each.name in self._caps for each in branches):
                caps = [self._caps.get(each.name, np.inf) for each in branches]
                found[key] = np.column_stack(np.broadcast_arrays(*caps))
        return found

    def secured(self, system: System) -> System:
        """The system with the contingencies; without, if they are unusable and can bind nothing."""
        if not self.contingencies:
            return system
        watched = sum(line.emergency_limit_mw < np.inf for line in self.lines)
        try:
            return self._with_contingencies(system, watched)
        except InputError:
            if watched:
                raise
        for each in self.contingencies:
            kind = "contingencies are left out, as no line has an emergency limit"
            self.findings.remark(kind, each.name)
        return system

    def _with_contingencies(self, system: System, watched: int) -> System:
        remedy = "remove them, or the emergency limits"
        changing = [line.name for line in self.lines if line.name in self._caps]
        if changing := list(dict.fromkeys(changing + self._changing_emergency)):
            raise InputError(
                "contingencies are not modelled beside lines whose limits or status change by "
                f"period ({some(changing)}); give each line one limit, or remove the contingencies"
            )
        widest = max(len(each.lines) for each in self.contingencies)
        if len(self.contingencies) * watched * widest > MOST_OUTAGE_FACTORS:
            raise InputError(
                f"{len(self.contingencies):,} contingencies on {watched:,} lines are beyond the "
                f"limit of {MOST_OUTAGE_FACTORS:,} outage factors; {remedy}"
            )
        system = replace(system, contingencies=tuple(self.contingencies))
        try:
            _ = system.outages
        except InputError as error:
            raise InputError(f"{error}; {remedy}") from None
        return system


@dataclass(frozen=True, kw_only=True)
class Interface:
    """Limits by period on a weighted sum of lines' flows. With no penalty they are hard."""

    place: str
    name: str
    weights: Mapping[str, float]
    lowest_mw: Floats
    highest_mw: Floats
    penalty_usd_per_mwh: float | None

    def constraint(self, case: Case, hard_usd_per_mwh: float) -> Constraint:
        """The limits on the output of units, batteries and plants that keep the flow in range."""
        system = case.system
        number = {line.name: at for at, line in enumerate(system.lines)}
        lines = np.array([number[name] for name in self.weights], dtype=int)
        weights = np.array(list(self.weights.values()), dtype=float)
        factor = weights @ system.network.factors(lines)
        # Injections add up to zero, so any one bus may be given the factor zero.
        factor -= factor[case.bid_bus[0] if case.bids else case.demand_mw.sum(axis=0).argmax()]
        factor[np.abs(factor) < _NOISE] = 0
        sent, received = system.link_ends
        movers = [bid.name for bid, own in zip(case.bids, factor[case.bid_bus], strict=True) if own]
        moved = np.abs(factor[sent] - factor[received]) > _NOISE
        movers += [system.links[at].name for at in np.flatnonzero(moved)]
        movers += [system.lines[at].name for at in np.flatnonzero(case.is_open.any(axis=0))]
        if movers:
            raise InputError(
                "an interface is not modelled where bids, DC lines or outages of lines move its "
                f"flow ({some(movers)}); remove it, or limit its lines one by one"
            )
        fixed_mw = weights @ system.loop_flow_mw[lines] - case.demand_mw @ factor
        output = zip(system.resource_names, factor[system.resource_bus].tolist(), strict=True)
        penalty = self.penalty_usd_per_mwh
        return Constraint(
            name=self.name,
            output={name: weight for name, weight in output if weight},
            at_least=self.lowest_mw - fixed_mw,
            at_most=self.highest_mw - fixed_mw,
            penalty_usd_per_h=hard_usd_per_mwh if penalty is None else penalty,
        )
