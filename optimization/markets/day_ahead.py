"""The day-ahead market: unit commitment with network, and reserve or flexible ramp."""

from dataclasses import replace
from functools import partial

from pyomo.common.gc_manager import PauseGC

from optimization.arrays import Bools
from optimization.errors import InputError
from optimization.formulation.pools import Pools
from optimization.formulation.ramp_products import RampProducts
from optimization.formulation.requirements import Requirements
from optimization.formulation.reserves import Reserves
from optimization.grid.case import Case
from optimization.grid.day_ahead_ramp import DayAheadRamp
from optimization.grid.products import ReserveRule
from optimization.markets.audit import certified
from optimization.markets.infeasibility import naming_imbalances
from optimization.markets.result import ProductAwards, RequirementAwards, ReserveAwards, Result
from optimization.markets.whole_day import WholeDay, status_range
from optimization.solver.program import Program, SolveOptions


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
    of units need one of the two. It buys at most one of `reserve`, `ramp` and the case's own
    requirements.
    """
    if case.requirements and (reserve or ramp):
        raise InputError(
            "the case has requirements of its own, so it takes no reserve rule or ramp"
        )
    if reserve and ramp:
        raise InputError("give a reserve rule or day-ahead ramp, not both")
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
    apart = fixed or case.requirements or (reserve and reserve.cover_largest_unit)
    pools = Pools.alike(case, merge=not apart)
    # Collecting garbage among a million new terms would take a third of the time.
    with PauseGC():
        core = WholeDay(case, pools, fixed=fixed)
        model, dispatch = core.model, core.dispatch
        reserves = Reserves(model, dispatch, reserve) if reserve else None
        own, demand = case.requirements, core.demand
        required = Requirements(model, dispatch, own, demand) if own else None
        products = ramp and RampProducts(model, dispatch, ramp, ramp.needs_mw(case), demand)
        program = Program(model, options or SolveOptions(), core.nodes)

    core.load(program, at_least, at_most, case.demand_mw, case.available_mw)
    if reserves:
        reserves.load(program, case.usual_demand_mw)
    with naming_imbalances(case, at_least, at_most):
        solution = program.solve(prices=True)

    result = replace(core.result(case, solution), lmp=core.network.prices(solution))
    if reserve and reserves:
        awards = ReserveAwards(
            rule=reserve,
            award_mw=pools.share(solution["reserve_mw"], result.on),
            shortfall_mw=solution["reserve_shortfall_mw"],
            usd_per_mwh=reserves.prices(solution),
        )
        result = replace(result, reserve=awards)
    if required:
        held = RequirementAwards(
            award_mw=solution["held_mw"],
            shortfall_mw=solution["held_shortfall_mw"],
            usd_per_mwh=required.prices(solution),
        )
        result = replace(result, requirements=held)
    if ramp and products:
        bought = ProductAwards(
            rule=ramp,
            products=products.names,
            award_mw=pools.share(solution["product_mw"], result.on[:, None]),
            shortfall_mw=solution["product_shortfall_mw"],
            usd_per_mwh=products.prices(solution),
            capacity_usd_per_mwh=pools.spread(products.capacity_prices(solution)),
            rate_usd_per_mwh=pools.spread(products.rate_prices(solution)),
        )
        result = replace(result, products=bought)
    return certified(result)


def _after(rough: Result, exact: Result) -> Result:
    """Tangents lie below the quadratic costs, so the rough commitment's bound holds for them."""
    gap = max(exact.objective_usd - (rough.objective_usd - rough.gap_usd), 0)
    return replace(exact, status=rough.status, gap_usd=gap, solves=rough.solves)
