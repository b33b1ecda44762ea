"""The DC approximation of an AC case, and its linear subproblems."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optimization.ac.case import AcCase
from optimization.arrays import Floats, Ints
from optimization.grid.case import Case
from optimization.grid.components import Line
from optimization.grid.security import Checkpoint
from optimization.grid.system import System
from optimization.security.benders import Cut, Operating
from optimization.security.corrective_recourse import Recourse
from optimization.security.outages import INTACT, splits_network


def dc_case(case: AcCase) -> Case:
    """As MATPOWER makes it: no losses, 1 pu everywhere, and each rating as a limit in MW."""
    reactance = case.impedance_pu.imag * abs(case.tap)
    with np.errstate(divide="ignore", invalid="ignore"):  # a `Line` names a reactance of zero
        mw_per_rad = case.base_mva / reactance
        shift_mw = -mw_per_rad * np.angle(case.tap)
        flow_mw = np.sort(mw_per_rad * [case.min_angle_rad, case.max_angle_rad] + shift_mw, axis=0)
    lines = tuple(
        Line(
            name=case.lines[at],
            from_bus=case.buses[case.from_bus[at]],
            to_bus=case.buses[case.to_bus[at]],
            reactance_pu=reactance[at],
            limit_mw=case.limit_mva[at],
            shift_mw=shift_mw[at],
            min_flow_mw=flow_mw[0, at],
            max_flow_mw=flow_mw[1, at],
        )
        for at in range(len(case.lines))
    )
    system = System(buses=case.buses, lines=lines, units=case.units)
    return Case(system=system, demand_mw=(case.demand_mva + case.shunt_mva).real[None])


class LinearCheck:
    """The `Check` of a corrective dispatch with one checkpoint, for the outages of these lines."""

    def __init__(self, case: Case, limit_mw: Floats, lines: Ints, reach_mw: Floats) -> None:
        units = tuple(
            replace(unit, ramp_up_mw_per_min=mw, ramp_down_mw_per_min=mw)
            for unit, mw in zip(case.system.units, reach_mw.tolist(), strict=True)
        )
        ramped = Case(system=replace(case.system, units=units), demand_mw=case.demand_mw)
        every, splits = np.ones(len(units), bool), splits_network(case.system)
        usual = Recourse(ramped, every, [Checkpoint(1, limit_mw)])
        self._subproblems = []
        for line in lines.tolist():
            # Once a line that splits the network carries nothing, its outage changes no flow.
            idle_mw = np.where(np.arange(len(limit_mw)) == line, 0, limit_mw)
            self._subproblems.append(
                (Recourse(ramped, every, [Checkpoint(1, idle_mw)]), INTACT)
                if splits[line]
                else (usual, line)
            )

    def __call__(self, numbers: Sequence[int], point: Operating) -> list[Cut | None]:
        answers = (
            recourse((np.array([line]), point.power_mw, point.injection_mw))[0]
            for recourse, line in (self._subproblems[number] for number in numbers)
        )
        return [answer if isinstance(answer, Cut) else None for answer in answers]
