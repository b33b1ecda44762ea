"""Thermal units as the JSON formats have them, with limits and costs that may change by period."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.errors import InputError
from optimization.grid.case import State
from optimization.grid.components import Unit
from optimization.grid.conditions import Constraint
from pipeline.inputs.cost_curves import Curve
from pipeline.inputs.json_cases.changing_costs import ChangingCost, as_one_curve
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.json_cases.parts import ROUNDING_MW, Profiled

MOST_MINIMUM_ROWS = 500_000
"""Periods times the levels that the units' changing minimums take."""


class Past(NamedTuple):
    """A unit's status and output before the first period, and its hours in that status."""

    on: bool
    power_mw: float
    hours: float


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """A `unit` at its `place` in the file, with a curve and a fixed status, if any, by period."""

    place: str
    unit: Unit
    curves: Sequence[Curve]
    must_be_on: Bools
    must_be_off: Bools
    past: Past | None

    @property
    def range_mw(self) -> Floats:
        """The minimum, and then the maximum, by period."""
        return np.transpose([(each.curve_mw[0], each.curve_mw[-1]) for each in self.curves])


class Units:
    """The units of a case, with their series. One that is a plant in all but name becomes one."""

    def __init__(self, period_hours: float, profiled: Profiled, findings: Findings) -> None:
        self._hours, self._profiled, self._findings = period_hours, profiled, findings
        self.units: list[Unit] = []
        self._given: list[Thermal] = []
        self._costs: list[ChangingCost] = []
        self._caps: list[Floats] = []
        self._pasts: list[Past] = []

    def add_all(self, thermal: Sequence[Thermal], holders: Collection[str] = ()) -> None:
        """Take in the file's units. The `holders` of reserve stay units, as does at least one."""
        plants = [e.unit.name not in holders and self._is_a_plant(e) for e in thermal]
        if plants and all(plants):
            plants[0] = False
        for each, is_plant in zip(thermal, plants, strict=True):
            with self._findings.at(each.place):
                if is_plant:
                    least, most = each.range_mw
                    self._profiled.add(each.unit.name, each.unit.bus, least, most, 0 * most)
                else:
                    self._add(each)

    def _is_a_plant(self, each: Thermal) -> bool:
        """Whether its output is free and follows a series, and nothing links the periods."""
        unit, past, curves = each.unit, each.past, set(each.curves)
        if len(curves) == 1 or any(any(usd) for _, usd in curves) or each.must_be_off.any():
            return False
        least, most = each.range_mw
        highest = max(most.max(), past.power_mw if past else 0)
        reach = 60 * self._hours * min(unit.ramp_up_mw_per_min, unit.ramp_down_mw_per_min)
        starts_freely = not unit.start_costs[-1][1] and unit.start_limit_mw >= most[0]
        runs = past is None or past.on or (starts_freely and past.hours >= unit.min_down_h)
        return bool(runs and reach >= highest and (each.must_be_on | (least == 0)).all())

    def _add(self, each: Thermal) -> None:
        unit, cost, cap = each.unit, as_one_curve(each.curves), each.range_mw[1]
        curve = cost.curve
        if each.past:
            past = self._checked(each, each.past)
            if past.on and past.power_mw > curve.curve_mw[-1]:
                # A unit ramps from within its curve, and the cap keeps it off the added part.
                curve = curve.between(curve.curve_mw[0], past.power_mw)
            elif past.on and past.power_mw < curve.curve_mw[0]:
                # The state stays within the curve, and the cap is as far as the real one can ramp.
                reach = past.power_mw + 60 * self._hours * unit.ramp_up_mw_per_min
                cap[0] = np.clip(reach, curve.curve_mw[0], cap[0])
                past = past._replace(power_mw=curve.curve_mw[0])
            self._pasts.append(past)
        self.units.append(replace(unit, **curve.hull()._asdict()))
        self._given.append(each)
        self._costs.append(cost)
        self._caps.append(cap)

    def _checked(self, each: Thermal, past: Past) -> Past:
        """The state, without what rounding put beyond the limits."""
        least, most = each.range_mw
        nearest = float(np.clip(past.power_mw, least.min(), most.max())) if past.on else 0.0
        if (beyond := abs(past.power_mw - nearest)) <= ROUNDING_MW:
            return past._replace(power_mw=nearest)
        stated = f"the initial power is {past.power_mw:g} MW"
        if not past.on:
            raise InputError(f"{stated}, but the unit is off; make the power 0, or the status on")
        reach = 60 * self._hours * each.unit.ramp_up_mw_per_min
        if past.power_mw < max(nearest - reach - 1e-9, 0):
            raise InputError(
                f"{stated}, from which the unit cannot ramp to its minimum of {nearest:g} MW; "
                "raise the power, or make the status off"
            )
        kind = "units ramp from an initial power that is outside their limits"
        self._findings.remark(kind, each.unit.name, beyond, "MW")
        return past

    @property
    def state(self) -> State | None:
        """None if no unit gave one."""
        if not self._pasts:
            return None
        on, power_mw, hours = np.array(self._pasts, dtype=float).T
        return State(on=on > 0, power_mw=power_mw, hours_in_state=hours)

    @property
    def series(self) -> dict[str, Any]:
        """Those of `Case` that the units need, by name."""
        series = {
            name: np.column_stack([getattr(each, name) for each in self._given])
            for name in ("must_be_on", "must_be_off")
        }
        cap = np.column_stack(self._caps)
        capped = (cap < [unit.curve_mw[-1] for unit in self.units]).any()
        return series | ({"unit_cap_mw": cap} if capped else {})

    @property
    def conditions(self) -> dict[str, Floats]:
        """Those of `Conditions` that the units need, by name."""
        factor = np.column_stack([each.factor for each in self._costs])
        adder = np.column_stack([each.adder_usd_per_mwh for each in self._costs])
        found = {"cost_factor": factor} if (factor != 1).any() else {}
        return found | ({"offer_adder_usd_per_mwh": adder} if adder.any() else {})

    def minimums(self, penalty_usd_per_mwh: float) -> Iterator[Constraint]:
        """Each minimum above a curve's first point, for a running unit.

        `Conditions.unit_min_mw` would not do: it is waived after a start and before a stop.
        """
        rows = 0
        for unit, each in zip(self.units, self._given, strict=True):
            least, name = each.range_mw[0], unit.name
            raised = (least > unit.curve_mw[0]) & ~each.must_be_off
            # Where the status is known, one row holds every level.
            levels = [(0.0, raised & each.must_be_on)]
            free = raised & ~each.must_be_on
            levels += [(float(level), free & (least == level)) for level in np.unique(least[free])]
            for level, periods in levels:
                if not periods.any():
                    continue
                if (rows := rows + len(least)) > MOST_MINIMUM_ROWS:
                    raise InputError(
                        "the periods times the levels of the units' changing minimums are beyond "
                        f"the limit of {MOST_MINIMUM_ROWS:,}; round the minimums to fewer levels"
                    )
                kind = f"changing minimums give way only at {penalty_usd_per_mwh:,.0f} $/MWh"
                self._findings.remark(kind, name)
                yield Constraint(
                    name=f"{name} minimum" + (f" of {level:.12g} MW" if level else ""),
                    output={name: 1.0},
                    status={name: -level} if level else {},
                    at_least=np.where(periods, least - level, -np.inf),
                    penalty_usd_per_h=penalty_usd_per_mwh,
                )
