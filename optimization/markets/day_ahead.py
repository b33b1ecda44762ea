"""The day-ahead market: unit commitment (SCUC) with network, reserve and ramp."""

from dataclasses import replace
from functools import partial

from optimization.arrays import Bools
from optimization.errors import InputError
from optimization.formulation.pools import Pools
from optimization.grid.case import Case
from optimization.grid.day_ahead_ramp import DayAheadRamp
from optimization.grid.products import ReserveRule
from optimization.markets import released_products as released
from optimization.markets.audit import certified
from optimization.markets.compiled import CompiledMarket, Statuses
from optimization.markets.infeasibility import naming_imbalances
from optimization.markets.result import Result
from optimization.markets.whole_day import status_range
from optimization.solver.program import SolveOptions


def clear_day_ahead(
    case: Case,
    *,
    reserve: ReserveRule | None = None,
    ramp: DayAheadRamp | None = None,
    options: SolveOptions | None = None,
    commitment: Bools | None = None,
) -> Result:
    """Commit and dispatch a case, price it with the commitment fixed, and audit the result.

    With a `commitment`, by period and unit, only the dispatch is solved: an LP, with no gap.
    So it is when the case fixes every status, as a DC optimal power flow does. Quadratic costs
    of units need one of the two. It buys `reserve`, `ramp`, and the case's own requirements and
    products together, each from what the others leave free.
    """
    at_least, at_most = status_range(case, commitment)
    fixed = bool((at_least | ~at_most).all())
    if case.system.fleet.quadratic_usd_per_mw2h.any() and (not fixed or case.battery_terms):
        raise InputError(
            "quadratic costs need a given commitment and no battery terms; Unit.in_blocks turns "
            "one into blocks"
        )
    if case.has_quadratic_bids and (not fixed or case.battery_terms):
        again = partial(clear_day_ahead, reserve=reserve, ramp=ramp, options=options)
        rough = again(case.with_bids_in_blocks(), commitment=commitment)
        return rough if case.battery_terms else _after(rough, again(case, commitment=rough.on))
    # Demand bids hold ramp for the first of these rules that there is.
    products = [
        *(released.of_day_ahead_ramp(ramp, case) if ramp else ()),
        *released.of_requirements(case),
    ]
    kinds = list(ramp.needs_mw(case)) if ramp else [each.kind for each in case.requirements]
    products += [*([released.of_reserve_rule(reserve, case)] if reserve else ()), *case.products]
    pools = Pools.alike(case, merge=not fixed, products=products)
    market = CompiledMarket(
        case, pools, products, options, fixed=fixed, demand_kinds=kinds, explained=bool(ramp)
    )
    with naming_imbalances(case, at_least, at_most):
        result = market.clear(case, Statuses(at_least, at_most), products)
    return certified(released.with_day_ahead_awards(result, reserve, ramp))


def _after(rough: Result, exact: Result) -> Result:
    """Tangents lie below the quadratic costs, so the rough commitment's bound holds for them."""
    gap = max(exact.objective_usd - (rough.objective_usd - rough.gap_usd), 0)
    return replace(exact, status=rough.status, gap_usd=gap, solves=rough.solves)
