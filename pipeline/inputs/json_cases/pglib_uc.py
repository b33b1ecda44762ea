"""The unit commitment instances of the IEEE PES Power Grid Library: one bus, hourly periods."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Unit
from optimization.grid.system import System
from optimization.grid.terms import Requirement
from pipeline.inputs.cost_curves import curve
from pipeline.inputs.faults import Faults
from pipeline.inputs.json_cases.parts import ROUNDING_MW, Initial, Profiled
from pipeline.inputs.json_cases.records import (
    Amount,
    Amounts,
    Record,
    Series,
    check_size,
    parse,
    parse_each,
)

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
    name: str = ""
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
    name: str = ""
    power_output_minimum: Amounts
    power_output_maximum: Amounts


def read_pglib_uc(path: Path, content: dict[str, Any]) -> Case:
    """The instance as the library's model defines it: demand and reserve are met exactly."""
    faults = Faults(path)
    file = parse(_File, content, "", faults)
    faults.raise_any()
    assert file is not None
    periods = file.time_periods
    check_size(path, periods, len(file.thermal_generators) + len(file.renewable_generators))
    needs = parse(_Needs, {"demand": file.demand, "reserves": file.reserves}, "", faults, periods)

    units, initial, profiled = [], Initial(), Profiled()
    title = "thermal_generators"
    for name, each in parse_each(_Thermal, file.thermal_generators, title, faults, periods).items():
        with faults.at(f"{title}, {name}"):
            units.append(_unit(name, each))
            hours = each.time_up_t0 if each.unit_on_t0 else each.time_down_t0
            initial.add(units[-1], bool(each.unit_on_t0), each.power_output_t0, hours)
    title, section = "renewable_generators", file.renewable_generators
    for name, plant in parse_each(_Renewable, section, title, faults, periods).items():
        with faults.at(f"{title}, {name}"):
            limits = plant.power_output_minimum, plant.power_output_maximum
            profiled.add(name, BUS, *limits, np.zeros(periods))
    faults.raise_any()

    assert needs is not None
    names = tuple(unit.name for unit in units)
    reserve = Requirement(name="reserves", kind="spinning", need_mw=needs.reserves, units=names)
    with faults.at(""):
        case = Case(
            system=System(buses=(BUS,), units=tuple(units), renewables=tuple(profiled.plants)),
            demand_mw=needs.demand[:, None],
            renewable_mw=profiled.available_mw,
            initial=initial.state,
            bids=tuple(profiled.bids),
            requirements=(reserve,) if needs.reserves.any() else (),
        )
    faults.raise_any()
    return case


def _unit(name: str, each: _Thermal) -> Unit:
    low, points = each.power_output_minimum, each.piecewise_production
    ends = points[0].mw - low, points[-1].mw - each.power_output_maximum
    if np.abs(ends).max() > ROUNDING_MW:
        raise InputError("'piecewise_production' must run from the minimum output to the maximum")
    low = points[0].mw
    start, stop = (
        max(limit, low) if limit > low - ROUNDING_MW else limit
        for limit in (each.ramp_startup_limit, each.ramp_shutdown_limit)
    )
    return Unit(
        name=name,
        bus=BUS,
        **curve([point.mw for point in points], [point.cost for point in points]),
        start_costs=tuple((start.lag, start.cost) for start in each.startup),
        ramp_up_mw_per_min=each.ramp_up_limit / 60,
        ramp_down_mw_per_min=each.ramp_down_limit / 60,
        # The library's ramps bind the output above the minimum, in a start and a stop too.
        start_limit_mw=min(start, low + each.ramp_up_limit),
        stop_limit_mw=min(stop, low + each.ramp_down_limit),
        reserve_stop_limit_mw=stop,
        min_up_h=each.time_up_minimum,
        min_down_h=each.time_down_minimum,
        must_run=bool(each.must_run),
    )
