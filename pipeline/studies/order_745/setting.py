"""From any case and the study's options to the one economic dispatch that responds."""

from dataclasses import replace
from math import inf

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.components import Unit
from optimization.grid.products import ReserveRule
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.markets.whole_day import status_range
from optimization.order_745.goal import Providers
from pipeline.clearing.assumptions import Assumed
from pipeline.clearing.preparation import in_blocks, one_period, study_options, with_recourse
from pipeline.inputs.cost_curves import curve
from pipeline.studies._common.figures import unproven


def stressed(
    case: Case,
    period: int,
    *,
    demand_mw: float | None = None,
    line_limit_mw: float | None = None,
    quadratic: float | None = None,
) -> Assumed:
    """The case with this total demand in the period, one limit on all lines and a steeper cost."""
    notes, total = [], case.demand_mw[period].sum()
    if not total > 0:
        raise InputError(f"the demand of period {period} totals {total:g} MW; it must be positive")
    if demand_mw is not None:
        if not 0 < demand_mw < inf:
            raise InputError(f"--demand must be positive and finite, not {demand_mw:g}")
        case = replace(case, demand_mw=case.demand_mw * (demand_mw / total))
        notes.append(f"All demand is {demand_mw / total:.4g} times the case's.")
    assumed = Assumed(case, tuple(notes))
    if line_limit_mw is not None:
        if not line_limit_mw > 0:
            raise InputError(f"--line-limit must be positive, or inf, not {line_limit_mw:g}")
        lines = tuple(
            replace(line, limit_mw=line_limit_mw, min_flow_mw=-inf, max_flow_mw=inf)
            for line in case.system.lines
        )
        limit = "no limit" if line_limit_mw == inf else f"a limit of {line_limit_mw:g} MW"
        assumed = assumed.changed(f"Every line has {limit}.", lines=lines)
    return assumed if quadratic is None else _with_square(assumed, quadratic)


def one_dispatch(assumed: Assumed, period: int, gap: float) -> Assumed:
    """One period with every status given, hard limits and no shedding.

    A case that is more than that is first cleared by the day-ahead market.
    """
    case, system = assumed.case, assumed.case.system
    if case.demand_bids:
        raise InputError("demand response takes no case with demand bids, which respond already")
    at_least, at_most = status_range(case, None)
    budgeted = "energy_limit_mwh" in case.terms.in_effect
    on, cleared, notes = at_least[period], None, list(assumed.notes)
    if case.periods > 1 or (at_most & ~at_least).any() or system.batteries or budgeted:
        cleared = _day_ahead(case, gap)
        on = cleared.on[period]
        notes.append(f"This is period {period}, with the statuses of the day-ahead market.")
        notes += unproven([cleared])
    left_out = {
        "ramp limits": (case.periods > 1 or case.initial is not None)
        and any(min(e.ramp_up_mw_per_min, e.ramp_down_mw_per_min) < inf for e in system.units),
        "reserves": case.requirements or case.products or cleared,
        "minimums by period": "unit_min_mw" in case.terms.in_effect,
        "contingencies": system.contingencies,
        "overloads at a price": any(e.overload_usd_per_mwh is not None for e in system.lines),
        "shedding at a price": case.lost_load_usd_per_mwh is not None,
    }
    if names := [name for name, present in left_out.items() if present]:
        notes.append(f"The dispatch leaves out {', '.join(names)}.")
    if case.bids:
        notes.append("Bids and price-sensitive loads count as generation, of either sign.")
    if system.batteries:
        notes.append("Batteries keep their day-ahead output, and count as generation.")

    alone, held = one_period(case, period, cleared)
    alone.refuse_conditions("the dispatch of demand response", ["line_cap_mw", "link_cap_mw"])
    others = _as_units(case, period, cleared)
    on = np.append(on, np.ones(len(others), dtype=bool))
    hour = Case(
        system=replace(
            system,
            units=(*alone.system.units, *others),
            lines=tuple(replace(line, overload_usd_per_mwh=None) for line in system.lines),
            batteries=(),
            contingencies=(),
        ),
        demand_mw=case.demand_mw[[period]],
        renewable_mw=case.available_mw[[period]],
        unit_cap_mw=np.append(alone.cap_mw, [each.curve_mw[-1] for each in others])[None],
        must_be_on=on[None],
        must_be_off=~on[None],
    )
    return Assumed(hour, (*notes, *held))


def providers_by_rule(demand_mw: Floats, share: float, least_demand_mw: float) -> Providers:
    """Each bus with at least this demand may give up this share of it."""
    if not 0 < share <= 1:
        raise InputError(f"--share must be above 0 and at most 1, not {share:g}")
    if not 0 <= least_demand_mw <= demand_mw.max():
        raise InputError(
            f"--min-demand must be from 0 to {demand_mw.max():g} MW, the largest bus's demand, "
            f"not {least_demand_mw:g}"
        )
    return Providers(max_mw=np.where(demand_mw >= least_demand_mw, share * demand_mw, 0))


def _with_square(assumed: Assumed, factor: float) -> Assumed:
    if not 0 < factor < inf:
        raise InputError(f"--quadratic must be positive and finite, not {factor:g}")
    units = list(assumed.case.system.units)
    chosen = [at for at, unit in enumerate(units) if len(unit.curve_mw) == 2]
    if not chosen:
        raise InputError("--quadratic applies to costs of one block, and the case has none")
    for at in chosen:
        unit, mw = units[at], np.array(units[at].curve_mw)
        # A unit's own square is of its output above the minimum; the rest is a straight line.
        usd = unit.curve_usd_per_h + factor * mw[0] * (2 * mw - mw[0])
        square = unit.quadratic_usd_per_mw2h + factor
        units[at] = replace(unit, curve_usd_per_h=tuple(usd), quadratic_usd_per_mw2h=square)
    note = (
        f"{factor:g} times the square of output is added to the cost of {len(chosen):,} of "
        f"{len(units):,} units: those with one block."
    )
    return assumed.changed(note, units=tuple(units))


def _day_ahead(case: Case, gap: float) -> Result:
    """It may shed load, so that a shortage is left for the response to mend."""
    system = replace(case.system, units=in_blocks(case)[0])
    soft = replace(
        with_recourse(case), system=system, requirements=case.requirements, products=case.products
    )
    reserve = None if case.requirements or case.products else ReserveRule()
    return clear_day_ahead(soft, reserve=reserve, options=study_options(case, gap))


def _as_units(case: Case, period: int, cleared: Result | None) -> list[Unit]:
    """Each bid over its range at its price, and each battery at its cleared output."""
    offers = [
        (bid.name, bid.bus, [bid.min_mw[period], bid.max_mw[period]], bid.usd_per_mwh[period])
        for bid in case.bids
    ]
    if cleared:
        outputs = zip(case.system.batteries, cleared.batteries.output_mw[period], strict=True)
        offers += [(battery.name, battery.bus, [mw], 0.0) for battery, mw in outputs]
    units = []
    for name, bus, ends, price in offers:
        mw = np.unique(ends)
        points = curve(mw.tolist(), (price * mw).tolist())
        units.append(Unit(name=name, bus=bus, must_run=True, **points))
    return units
