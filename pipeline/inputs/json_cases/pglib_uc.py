"""The unit commitment instances of the IEEE PES Power Grid Library: one bus, hourly periods."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Unit
from optimization.grid.terms import Requirement
from pipeline.inputs.cost_curves import Curve
from pipeline.inputs.json_cases.draft import Draft
from pipeline.inputs.json_cases.findings import Findings
from pipeline.inputs.json_cases.parts import ROUNDING_MW
from pipeline.inputs.json_cases.records import (
    Amount,
    Amounts,
    Record,
    Series,
    check_size,
    parse,
    parse_each,
)
from pipeline.inputs.json_cases.units import Past, Thermal

BUS = "system"
_Flag = Literal[0, 1, False, True]


class _File(Record):
    time_periods: Annotated[int, Field(ge=1)]
    demand: Any
    reserves: Any = 0
    thermal_generators: dict[str, Any]
    renewable_generators: dict[str, Any] = Field(default_factory=dict)


class _Needs(Record):
    demand: Series
    reserves: Amounts


class _Start(Record):
    lag: Amount
    cost: Amount


class _Point(Record):
    mw: Amount
    cost: float


class _Thermal(Record):
    must_run: _Flag
    power_output_minimum: Amount
    power_output_maximum: Amount
    ramp_up_limit: Amount
    ramp_down_limit: Amount
    ramp_startup_limit: Amount
    ramp_shutdown_limit: Amount
    time_up_minimum: Amount
    time_down_minimum: Amount
    power_output_t0: Amount
    unit_on_t0: _Flag
    time_up_t0: Amount
    time_down_t0: Amount
    startup: Annotated[list[_Start], Field(min_length=1)]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]


class _Renewable(Record):
    power_output_minimum: Amounts
    power_output_maximum: Amounts


def read_pglib_uc(path: Path, content: dict[str, Any]) -> Case:
    """The instance as the library's model defines it: demand and reserve are met exactly."""
    findings = Findings(path)
    file = parse(_File, content, "", findings)
    findings.raise_any()
    assert file is not None
    periods = file.time_periods
    check_size(path, periods, len(file.thermal_generators) + len(file.renewable_generators))
    needs = parse(_Needs, {"demand": file.demand, "reserves": file.reserves}, "", findings, periods)

    draft = Draft(findings, [BUS], periods, 1.0, None)
    title, section = "thermal_generators", file.thermal_generators
    for name, each in parse_each(_Thermal, section, title, findings, periods).items():
        with findings.at(place := f"{title}, {name}"):
            unit, never = _unit(name, each, periods, findings), np.zeros(periods, dtype=bool)
            thermal = Thermal(
                place=place,
                unit=unit,
                curves=[Curve(unit.curve_mw, unit.curve_usd_per_h)] * periods,
                must_be_on=never,
                must_be_off=never,
                past=_past(name, each, findings),
            )
            draft.units.add_all([thermal])
    title, section = "renewable_generators", file.renewable_generators
    for name, plant in parse_each(_Renewable, section, title, findings, periods).items():
        with findings.at(f"{title}, {name}"):
            limits = plant.power_output_minimum, plant.power_output_maximum
            draft.profiled.add(name, BUS, *limits, np.zeros(periods))
    findings.raise_any()

    assert needs is not None
    draft.demand_mw[BUS] += needs.demand
    names = tuple(unit.name for unit in draft.units.units)
    reserve = Requirement(name="reserves", kind="spinning", need_mw=needs.reserves, units=names)
    return draft.case(requirements=(reserve,) if needs.reserves.any() else ())


def _past(name: str, each: _Thermal, findings: Findings) -> Past:
    if each.unit_on_t0:
        return Past(True, each.power_output_t0, each.time_up_t0)
    if each.power_output_t0 > ROUNDING_MW:
        kind = "'power_output_t0' of units that are off is lowered to 0"
        findings.remark(kind, name, each.power_output_t0, "MW")
    return Past(False, 0.0, each.time_down_t0)


def _unit(name: str, each: _Thermal, periods: int, findings: Findings) -> Unit:
    low, points = each.power_output_minimum, each.piecewise_production
    ends = points[0].mw - low, points[-1].mw - each.power_output_maximum
    if np.abs(ends).max() > ROUNDING_MW:
        raise InputError("'piecewise_production' must run from the minimum output to the maximum")
    curve = Curve.of([point.mw for point in points], [point.cost for point in points])
    if bend := curve.bend_usd_per_h():
        kind = "costs that are not convex fall to their convex hull, as in the library's model"
        findings.remark(kind, name, bend, "$/h")
    coldest = each.startup[-1].cost
    if excess := max(start.cost for start in each.startup) - coldest:
        kind = "start costs above the coldest start's fall to it, as in the library's model"
        findings.remark(kind, name, excess, "$")
    low, min_down_h = points[0].mw, each.time_down_minimum
    start, stop = (
        max(limit, low) if limit > low - ROUNDING_MW else limit
        for limit in (each.ramp_startup_limit, each.ramp_shutdown_limit)
    )
    if start < low:
        kind = "units may not start, as 'ramp_startup_limit' is below their minimum"
        findings.remark(kind, name, low - start, "MW")
        start, min_down_h = low, each.time_down_t0 + periods
    if stop < low:
        kind = "units may not stop, as 'ramp_shutdown_limit' is below their minimum"
        findings.remark(kind, name, low - stop, "MW")
    return Unit(
        name=name,
        bus=BUS,
        **curve.hull()._asdict(),
        start_costs=tuple((start.lag, min(start.cost, coldest)) for start in each.startup),
        ramp_up_mw_per_min=each.ramp_up_limit / 60,
        ramp_down_mw_per_min=each.ramp_down_limit / 60,
        # The library's ramps bind the output above the minimum, in a start and a stop too.
        start_limit_mw=min(start, low + each.ramp_up_limit),
        stop_limit_mw=min(stop, low + each.ramp_down_limit),
        reserve_stop_limit_mw=stop,
        min_up_h=each.time_up_minimum,
        min_down_h=min_down_h,
        must_run=bool(each.must_run),
    )
