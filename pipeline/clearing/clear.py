"""Clearing one market from users' files: what `flexmarket clear` does."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from features.reduction import Method, reduce_scenarios
from features.streams import stream
from optimization.ac.optimal_flow import optimal_power_flow
from optimization.ac.solvers import require_solvers
from optimization.arrays import Bools
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.products import RampPolicy, ReserveRule, Scenarios
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.fifteen_minute import FifteenMinuteMarket, real_time_basis
from optimization.markets.flexible_ramp import clear_flexible_ramp
from optimization.markets.result import Result
from optimization.markets.settlement import Rule, check_rule
from optimization.markets.stochastic import StochasticCommitment, commit_stochastic
from optimization.solver.program import SolveOptions
from pipeline.aggregator_market import with_offers_from
from pipeline.clearing import ramp_designs
from pipeline.clearing.ac_cleared import AcCleared
from pipeline.clearing.choices import STOCHASTIC, Choices, Design, Given
from pipeline.clearing.cleared import Cleared
from pipeline.clearing.preparation import with_recourse
from pipeline.clearing.secure_cleared import SECURE_DESIGNS, clear_secure
from pipeline.clearing.uncertainty import Errors, quarters, reduced_for_commitment
from pipeline.inputs.cases import Loaded, load_case
from pipeline.inputs.commitment import date_of, read_commitment
from pipeline.inputs.demand_bids import with_demand_bids
from pipeline.inputs.faults import as_source
from pipeline.inputs.matpower.ac import read_ac_case
from pipeline.inputs.predictions import read_response_factors
from pipeline.inputs.scenario_table import read_scenarios
from pipeline.notes import print_notes

# Ramp is offered as in the pipeline's default params: $/MWh, and a share of the first block.
_RAMP_OFFER = 0.1, 0.02


def clear(
    case: Case | str | Path,
    *,
    design: Design | None = None,
    date: dt.date | str | None = None,
    gap: float = 0.005,
    time_limit: float = 300,
    aggregators: Given = None,
    qualified_capacity: Given = None,
    profiles: Given = None,
    substation: str | int | None = None,
    response_factors: Given = None,
    deployments: Given = None,
    forecast_error: float | None = None,
    day_ahead: str | Path | None = None,
    errors: Errors | None = None,
    regulation: float | None = None,
    scenarios: int | None = None,
    paths: Given = None,
    reduction: Method | None = None,
    reduce_to: int | None = None,
    seed: int | None = None,
    demand_bids: Given = None,
    settlement: Rule = "uniform",
) -> Cleared:
    """Clear, price and audit a market. The arguments are those of `flexmarket clear`.

    A table may be a DataFrame. All input is read and checked before the first solve.
    """
    options = SolveOptions(gap=gap, time_limit_s=time_limit)
    choices = Choices(
        design=design,
        response_factors=response_factors,
        deployments=deployments,
        forecast_error=forecast_error,
        errors=errors,
        regulation=regulation,
        scenarios=scenarios,
        paths=paths,
        reduction=reduction,
        reduce_to=reduce_to,
        seed=seed,
    )
    chosen = choices.checked_design()
    check_rule(settlement)
    if chosen == "ac-opf":
        return _ac_opf(
            case,
            options,
            date=date,
            aggregators=aggregators,
            qualified_capacity=qualified_capacity,
            profiles=profiles,
            substation=substation,
            day_ahead=day_ahead,
            demand_bids=demand_bids,
            settlement=None if settlement == "uniform" else settlement,
        )
    if day_ahead is not None and chosen in ramp_designs.TWO_PASS_DESIGNS:
        raise InputError(f"{chosen} makes its own commitment, so it takes no --day-ahead")
    if day_ahead is not None and date is None:
        date = date_of(Path(day_ahead))
    loaded = load_case(case, date)
    day, bus = loaded.day, None if substation is None else str(substation)
    offers, caps, shares = (
        None if each is None else as_source(each)
        for each in (aggregators, qualified_capacity, profiles)
    )
    market = with_offers_from(loaded, offers, caps, shares, bus)
    commitment = None if day_ahead is None else read_commitment(Path(day_ahead), market, day)
    if demand_bids is not None:
        market = with_demand_bids(market, demand_bids)
    if chosen in SECURE_DESIGNS:
        cleared: Cleared = clear_secure(chosen, loaded, market, options, commitment)
    else:
        cleared = _clear(chosen, case, loaded, market, choices, options, commitment)
    return cleared.settled_by(settlement)


def _clear(
    chosen: str | None,
    source: Case | str | Path,
    loaded: Loaded,
    market: Case,
    choices: Choices,
    options: SolveOptions,
    commitment: Bools | None,
) -> Cleared:
    policy = _ramp_policy(market, loaded.day, choices) if chosen == "fmm" else None
    usual = market.with_fixed_demand()
    population = choices.population(source, loaded, usual) if chosen in STOCHASTIC else None

    if population is not None and chosen in ramp_designs.TWO_PASS_DESIGNS:
        market = with_recourse(market)
        awarded = clear_day_ahead(market, options=options) if market.demand_bids else None
        first = _commit(market, population, awarded, choices, options)
        result = clear_day_ahead(ramp_designs.second_pass(chosen, market, first), options=options)
        return Cleared(result, chosen, loaded.date, stochastic=first)
    # A file defines its market. Dated series do not, and get the usual day-ahead reserve.
    own = "day-ahead" if loaded.dated else "as-given"
    name = own if chosen is None or chosen in ("fmm", "residual") else chosen
    ahead = Cleared(_day_ahead(name, market, choices, options, commitment), name, loaded.date)
    if population is not None:
        market, paths = (
            ramp_designs.after_day_ahead(ahead.result),
            population.averaged(quarters(market)),
        )
        residual = _commit(market, paths, ahead.result, choices, options)
        result = clear_day_ahead(market, options=options, commitment=residual.on)
        return Cleared(result, "residual", loaded.date, ahead, residual)
    if policy is not None:
        rolled = _fifteen_minute(ahead.result, policy, choices, options)
        return Cleared(rolled, "fmm", loaded.date, ahead)
    return ahead


def _ac_opf(case: Case | str | Path, options: SolveOptions, **unused: object) -> AcCleared:
    if given := [name.replace("_", "-") for name, value in unused.items() if value is not None]:
        raise InputError(f"ac-opf takes no --{' or --'.join(given)}")
    if isinstance(case, Case):
        raise InputError("ac-opf needs a MATPOWER file, since a Case has no voltages or resistance")
    require_solvers()
    return AcCleared(optimal_power_flow(read_ac_case(case), options=options))


def _day_ahead(
    design: str, case: Case, choices: Choices, options: SolveOptions, commitment: Bools | None
) -> Result:
    reserve = ReserveRule() if design == "day-ahead" and not case.requirements else None
    ramp = None
    if design in ramp_designs.RAMP_DESIGNS:
        case = replace(case, requirements=())
        ramp = ramp_designs.ramp_to_buy(design, case, choices.gaussian, choices.regulation or 0)
    elif design == "confidence-frp":
        case = ramp_designs.confidence_rule(case, choices.gaussian)
    return clear_day_ahead(case, reserve=reserve, ramp=ramp, options=options, commitment=commitment)


def _commit(
    case: Case, paths: Scenarios, awarded: Result | None, choices: Choices, options: SolveOptions
) -> StochasticCommitment:
    """In every scenario, demand bids depart from their usual MW as they were `awarded`."""
    probability, case = None, case.with_fixed_demand()
    if awarded and awarded.demand:
        moved = awarded.case.demand_mw + awarded.flexible_mw - case.demand_mw
        parts = paths.demand_mw.shape[1] // case.periods
        paths = replace(paths, demand_mw=paths.demand_mw + moved.repeat(parts, axis=0))
    if choices.reduction == "forward-cost":
        print_notes([f"forward-cost first commits for each of the {len(paths)} scenarios alone"])
    if choices.reduced:
        paths, probability = reduced_for_commitment(
            case, paths, *choices.reduced, choices.stream_seed
        )
    return commit_stochastic(case, paths, probability, options=options)


def _fifteen_minute(
    ahead: Result, policy: RampPolicy, choices: Choices, options: SolveOptions
) -> Result:
    case = with_recourse(ahead.case)
    forecast, running = real_time_basis(case, ahead.on, quarters(case))
    if choices.reduced and (paths := policy.deployments) is not None:
        (method, count), cost = choices.reduced, None
        if method == "forward-cost":
            cost = FifteenMinuteMarket(forecast, running, options=options).costs_usd(paths)
        generator = stream(choices.stream_seed, "ramp", "reduction")
        kept = reduce_scenarios(paths, count, method, generator=generator, cost_usd=cost)
        policy = replace(policy, deployments=kept.of(paths))
    forecast = replace(forecast, system=forecast.system.with_ramp_offers(*_RAMP_OFFER))
    return clear_flexible_ramp(forecast, running, policy, options=options)


def _ramp_policy(case: Case, day: str | None, choices: Choices) -> RampPolicy:
    forecast = case.subdivided(quarters(case))
    up_mw, down_mw = choices.gaussian.requirement(forecast)
    policy, labels = RampPolicy(up_mw=up_mw, down_mw=down_mw), None
    if choices.deployments is not None:
        case.system.require_one_island("a deployment of ramp awards")
        numbers, paths = read_scenarios(as_source(choices.deployments), forecast, day)
        choices.check_enough(paths)
        policy, labels = replace(policy, deployments=paths), numbers.tolist()
    if choices.response_factors is None:
        return policy
    source = as_source(choices.response_factors)
    given = read_response_factors(source, case.system, forecast.periods, day, labels)
    return replace(policy, response_factors=given)
