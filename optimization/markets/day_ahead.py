"""The day-ahead market: unit commitment with network and reserves."""

from collections import Counter
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from optimization.arrays import Bools, Floats
from optimization.errors import InfeasibleError, InputError
from optimization.formulation.base import COST, PENALTY, MarketModel
from optimization.formulation.commitment import Commitment
from optimization.formulation.dispatch import Dispatch
from optimization.formulation.network import Network
from optimization.formulation.pools import Pools
from optimization.formulation.requirements import Requirements
from optimization.formulation.reserves import Reserves
from optimization.formulation.storage import Storage
from optimization.grid.case import Case, State
from optimization.grid.products import ReserveRule
from optimization.markets.audit import certified
from optimization.markets.cycling import cycling
from optimization.markets.infeasibility import check_status, imbalances
from optimization.markets.result import RequirementAwards, ReserveAwards, Result
from optimization.solver.program import Program, SolveOptions

# Branching on counts of units raises the bound sooner than the cuts of the MILP solver do.
# Where few units are alike, the cuts do better.
_NODES_BY_COUNT, _NODES_BY_UNIT = 3000, 1


def clear_day_ahead(
    case: Case,
    *,
    reserve: ReserveRule | None = None,
    options: SolveOptions | None = None,
    commitment: Bools | None = None,
) -> Result:
    """Commit and dispatch a case, price it with the commitment fixed, and audit the result.

    With a `commitment`, by period and unit, only the dispatch is solved: an LP, with no gap.
    So it is when the case fixes every status, as a DC optimal power flow does. Quadratic costs
    need one of the two. A case with requirements of its own takes no `reserve`.
    """
    if commitment is not None and commitment.shape != case.cap_mw.shape:
        raise InputError(f"commitment has shape {commitment.shape}, not {case.cap_mw.shape}")
    if reserve and case.requirements:
        raise InputError("the case has requirements of its own, so it takes no reserve rule")
    at_least, at_most = case.held_on | case.system.fleet.must_run, ~case.held_off
    if commitment is not None:
        commitment = commitment.astype(bool)
        at_least, at_most = at_least | commitment, at_most & commitment
    check_status(case, at_least, at_most)
    fixed = bool((at_least | ~at_most).all())
    if case.system.fleet.quadratic_usd_per_mw2h.any() and (not fixed or case.battery_terms):
        raise InputError(
            "quadratic costs need a given commitment and no battery terms; Unit.in_blocks turns "
            "one into blocks"
        )
    apart = fixed or case.requirements or (reserve and reserve.cover_largest_unit)
    pools = Pools.alike(case, merge=not apart)
    # Collecting garbage among a million new terms would take a third of the time.
    with PauseGC():
        model = MarketModel(pools, case.periods, case.period_hours)
        status = Commitment(model, carried=case.initial is not None, fixed=fixed)
        dispatch = Dispatch(model, status, case.is_capped[pools.first])
        storage = Storage(model, case)
        network = Network(model, dispatch, storage, case)
        reserves = Reserves(model, dispatch, reserve) if reserve else None
        required = Requirements(model, dispatch, case.requirements) if case.requirements else None
        alike = 2 * pools.size[status.is_counted].sum() > pools.size.sum()
        nodes = _NODES_BY_COUNT if alike else _NODES_BY_UNIT
        program = Program(model, options or SolveOptions(), nodes)

    status.load(program, case.initial, at_least, at_most | at_least)
    dispatch.load(program, case.initial, case.cap_mw)
    storage.load(program, case.initial_mwh, case.target_mwh[-1])
    network.load(program, case.demand_mw, case.available_mw)
    if reserves:
        reserves.load(program, case.demand_mw)
    try:
        solution = program.solve(prices=True)
    except InfeasibleError as error:
        raise InfeasibleError(
            "\n".join([*imbalances(case, at_least, at_most), str(error)])
        ) from None

    running, power = solution["on"], solution["power_mw"]
    initial = case.initial or _chosen_start(pools, running[:1], power[:1])
    states = pools.follow(initial, running, power, case.period_hours)
    on = np.array([state.on for state in states])
    batteries, awards = cycling(case.system, solution.__getitem__), None
    if reserve and reserves:
        awards = ReserveAwards(
            rule=reserve,
            award_mw=pools.share(solution["reserve_mw"], on),
            shortfall_mw=solution["reserve_shortfall_mw"],
            usd_per_mwh=reserves.prices(solution),
        )
    held = None
    if required:
        held = RequirementAwards(
            award_mw=solution["held_mw"],
            shortfall_mw=solution["held_shortfall_mw"],
            usd_per_mwh=required.prices(solution),
        )
    return certified(
        Result(
            case=replace(case, initial=initial, stored_target_mwh=batteries.stored_mwh),
            status=solution.status,
            on=on,
            power_mw=pools.share(power, on),
            renewable_mw=solution["renewable_mw"],
            batteries=batteries,
            link_mw=solution["link_mw"],
            bid_mw=solution["bid_mw"],
            overload_mw=solution["overload_mw"] if solution.has("overload_mw") else None,
            shortfall_mw=solution["shortfall_mw"],
            surplus_mw=solution["surplus_mw"],
            unit_cost_usd=pools.costs(solution[COST], initial, on),
            penalty_usd=solution[PENALTY],
            gap_usd=solution.objective - solution.lower_bound,
            lmp=network.prices(solution),
            reserve=awards,
            requirements=held,
            solves=Counter([solution.method]),
        )
    )


def _chosen_start(pools: Pools, running: Floats, power_mw: Floats) -> State:
    """The first period's state, as if it had held for ever."""
    nothing = np.zeros(len(pools.whole.units))
    idle = State(on=nothing > 0, power_mw=nothing, hours_in_state=nothing)
    (first,) = pools.follow(idle, running, power_mw, hours=np.inf)
    return first
