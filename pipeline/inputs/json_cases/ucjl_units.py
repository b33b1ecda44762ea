"""UnitCommitment.jl's thermal units, with the repairs that it makes as it reads them."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from optimization.errors import InputError
from optimization.grid.components import Unit
from pipeline.inputs.cost_curves import Curve
from pipeline.inputs.json_cases import ucjl_schema as schema
from pipeline.inputs.json_cases.draft import Draft
from pipeline.inputs.json_cases.parts import ROUNDING_MW
from pipeline.inputs.json_cases.units import Past, Thermal

_AS_THERE = "as in that package"


def read_thermal(records: Mapping[str, schema.Thermal], draft: Draft) -> list[Thermal]:
    """The sound units. With no initial state for any of them, the market chooses one."""
    thermal = []
    stated = any((each.initial_h, each.initial_mw) != (None, None) for each in records.values())
    for name, each in records.items():
        with draft.findings.at(place := f"Generators, {name}"):
            curves = _curves(name, each, draft)
            thermal.append(
                Thermal(
                    place=place,
                    unit=_unit(name, each, curves, draft),
                    curves=curves,
                    must_be_on=(each.status == 1) | (each.must_run == 1),
                    must_be_off=each.status == 0,
                    past=_past(name, each, draft) if stated else None,
                )
            )
    return thermal


def _curves(name: str, each: schema.Thermal, draft: Draft) -> list[Curve]:
    @cache
    def convex(mw: tuple[float, ...], usd: tuple[float, ...]) -> Curve:
        given = Curve.of(mw, np.divide(usd, draft.period_hours))
        if not given.bend_usd_per_h():
            return given.hull()
        repaired = given.with_rising_prices()
        kind = f"costs that are not convex have their cheaper blocks raised, {_AS_THERE}"
        draft.findings.remark(kind, name, (repaired.slopes - given.slopes).max(), "$/MWh")
        return repaired.hull()

    by_period = (
        np.reshape(e, (-1, draft.periods)).T.tolist() for e in (each.curve_mw, each.curve_usd)
    )
    return [convex(tuple(mw), tuple(usd)) for mw, usd in zip(*by_period, strict=True)]


def _unit(name: str, each: schema.Thermal, curves: list[Curve], draft: Draft) -> Unit:
    minimums, per_minute = each.curve_mw[0], 1 / (60 * draft.period_hours)
    if (short := minimums.max() - each.start_limit_mw) > ROUNDING_MW:
        kind = f"'Startup limit (MW)' is raised to the minimum output, {_AS_THERE}"
        draft.findings.remark(kind, name, short, "MW")
    stop_limit, low = each.stop_limit_mw, float(minimums.min())
    if (short := low - stop_limit) > ROUNDING_MW:
        kind = "units may not stop, as 'Shutdown limit (MW)' is below their minimum"
        draft.findings.remark(kind, name, short, "MW")
    else:
        stop_limit = max(stop_limit, low)
    return Unit(
        name=name,
        bus=each.bus,
        **curves[0]._asdict(),
        start_costs=_start_costs(name, each, draft),
        stop_cost_usd=each.stop_usd,
        ramp_up_mw_per_min=each.ramp_up_mw * per_minute,
        ramp_down_mw_per_min=each.ramp_down_mw * per_minute,
        start_limit_mw=max(each.start_limit_mw, float(minimums.max())),
        stop_limit_mw=stop_limit,
        min_up_h=each.min_up_h,
        min_down_h=each.min_down_h,
        must_run=bool((each.must_run == 1).all()),
    )


def _start_costs(name: str, each: schema.Thermal, draft: Draft) -> tuple[tuple[float, float], ...]:
    if len(each.start_delays_h) != len(each.start_usd):
        raise InputError("'Startup delays (h)' and 'Startup costs ($)' differ in length")
    starts: list[tuple[float, float]] = []
    for hours, usd in zip(each.start_delays_h, each.start_usd, strict=True):
        before_h, before_usd = starts[-1] if starts else (-np.inf, 0)
        later_h = hours if hours > before_h else before_h + draft.period_hours
        if later_h > hours:
            kind = f"'Startup delays (h)' that do not rise are raised, {_AS_THERE}"
            draft.findings.remark(kind, name, later_h - hours, "h")
        if usd < before_usd:
            kind = f"'Startup costs ($)' that fall are raised, {_AS_THERE}"
            draft.findings.remark(kind, name, before_usd - usd, "$")
        starts.append((later_h, max(usd, before_usd)))
    return tuple(starts)


def _past(name: str, each: schema.Thermal, draft: Draft) -> Past:
    if not each.initial_h or each.initial_mw is None:
        raise InputError("needs an 'Initial power (MW)', and an 'Initial status (h)' other than 0")
    on, power_mw, low = each.initial_h > 0, each.initial_mw, float(each.curve_mw[0][0])
    if on and (short := low - power_mw) > each.ramp_up_mw:
        kind = f"'Initial power (MW)' over a ramp below the minimum is raised to it, {_AS_THERE}"
        draft.findings.remark(kind, name, short, "MW")
        power_mw = low
    return Past(on, power_mw, abs(each.initial_h))
