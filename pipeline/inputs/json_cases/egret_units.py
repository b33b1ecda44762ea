"""Egret's thermal generators. Its costs and ramps are for an hour, whatever the period."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from optimization.errors import InputError
from optimization.grid.components import Unit
from pipeline.inputs.json_cases import egret_schema as schema
from pipeline.inputs.json_cases.draft import Draft
from pipeline.inputs.json_cases.egret_costs import running_costs
from pipeline.inputs.json_cases.parts import ROUNDING_MW
from pipeline.inputs.json_cases.units import Past, Thermal


def read_thermal(
    records: Mapping[str, schema.Thermal], draft: Draft, *, committed: bool
) -> list[Thermal]:
    """The sound units. Unless they are `committed`, all run, as in an optimal power flow."""
    thermal = []
    stated = committed and any(each.initial_status is not None for each in records.values())
    for name, each in records.items():
        with draft.findings.at(place := f"generator, {name}"):
            if (costs := running_costs(name, each, draft.findings, committed=committed)) is None:
                continue
            curves, square = costs
            on, off = (committed & (each.fixed_commitment == status) for status in (1, 0))
            unit = Unit(
                name=name,
                bus=each.bus,
                **curves[0]._asdict(),
                quadratic_usd_per_mw2h=square,
                must_run=not committed or bool(on.all()),
                fuel=each.fuel,
            )
            thermal.append(
                Thermal(
                    place=place,
                    unit=_with_commitment(unit, each, draft) if committed else unit,
                    curves=curves,
                    must_be_on=on,
                    must_be_off=off,
                    past=_past(name, each, draft) if stated else None,
                )
            )
    return thermal


def _with_commitment(unit: Unit, each: schema.Thermal, draft: Draft) -> Unit:
    never_changes = unit.must_run and (each.initial_status or 1) > 0
    start, stop = (
        np.inf if never_changes and np.ptp(each.p_min) else _limit(key, ramp_mw, each, draft)
        for key, ramp_mw in (
            ("startup_capacity", each.ramp_up_60min),
            ("shutdown_capacity", each.ramp_down_60min),
        )
    )
    if start < each.p_min.min():
        raise InputError("'startup_capacity' is below 'p_min'; raise it to that")
    if (short := each.p_min.min() - stop) > 0:
        kind = "units may not stop, as 'shutdown_capacity' is below their minimum"
        draft.findings.remark(kind, unit.name, short / draft.period_hours, "MW")
    return replace(
        unit,
        start_costs=_start_costs(each, draft.period_hours),
        stop_cost_usd=each.shutdown_cost,
        ramp_up_mw_per_min=each.ramp_up_60min / 60,
        ramp_down_mw_per_min=each.ramp_down_60min / 60,
        start_limit_mw=start,
        stop_limit_mw=stop,
        reserve_stop_limit_mw=stop,
        min_up_h=each.min_up_time,
        min_down_h=each.min_down_time,
        fast_start=each.fast_start and bool(each.non_spinning_capacity.any()),
        reserve_usd_per_mwh=each.spinning_cost,
    )


def _limit(key: str, ramp_mw: float, each: schema.Thermal, draft: Draft) -> float:
    """By default half an hour's ramp above the minimum. That part is scaled by the period."""
    given = getattr(each, key)
    above = ramp_mw / 2 if given is None else given - each.p_min
    above = np.where((above < 0) & (above > -ROUNDING_MW), 0, above)
    limits = each.p_min + above * draft.period_hours
    if (limits >= each.p_max).all():
        return np.inf
    if not np.allclose(np.minimum(limits, each.p_max), np.minimum(limits.max(), each.p_max)):
        raise InputError(
            f"'{key}' changes from period to period, itself or with 'p_min', which is not "
            "modelled; give one number for each"
        )
    return float(limits.max())


def _start_costs(each: schema.Thermal, hours: float) -> tuple[tuple[float, float], ...]:
    """Each lag is rounded to the nearest period, as in Egret."""
    starts, price = each.startup_cost, 1.0
    if starts is None and (starts := each.startup_fuel) and any(fuel for _, fuel in starts):
        if each.fuel_cost is None or np.ptp(each.fuel_cost):
            raise InputError(
                "'startup_fuel' needs one 'fuel_cost' for all periods; give a 'startup_cost'"
            )
        price = float(each.fuel_cost[0])
    costs = {
        max(round(lag / hours), 1) * hours: each.non_fuel_startup_cost + price * amount
        for lag, amount in starts or [[0, 0]]
    }
    return tuple(costs.items())


def _past(name: str, each: schema.Thermal, draft: Draft) -> Past:
    status, power_mw = each.initial_status, each.initial_p_output
    if status and status < 0:
        if power_mw and power_mw > ROUNDING_MW:
            kind = "'initial_p_output' of units that are off is lowered to 0"
            draft.findings.remark(kind, name, power_mw, "MW")
        return Past(False, 0.0, -status)
    if not status or power_mw is None:
        raise InputError("needs an 'initial_status' other than 0, and if on an 'initial_p_output'")
    return Past(True, power_mw, status)
