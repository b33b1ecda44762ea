"""Four ways to allow for outages a day ahead: their costs, prices and settlements."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from features.streams import stream
from optimization.arrays import Bools, Floats
from optimization.errors import InfeasibleError, InputError
from optimization.grid.case import Case
from optimization.grid.network import load_share
from optimization.markets.result import Result
from optimization.markets.settlement import SUPPLIERS, settle
from optimization.markets.tables import long_table
from optimization.security.analysis import analyse_outages
from optimization.security.commitment import (
    SecureCommitment,
    commit_secure,
    correct_out_of_market,
    outage_lines,
)
from optimization.solver.program import SolveOptions
from pipeline.day_ahead import figures
from pipeline.day_ahead.designs import study_options
from pipeline.day_ahead.uncertainty import SEED
from pipeline.execution import run_jobs
from pipeline.inputs.cases import load_case
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.security import designs, near_optimal
from pipeline.security.assumptions import BASE_PROBABILITY, outage_probability
from pipeline.security.near_optimal import Costs, Pool
from pipeline.security.pricing_page import DESIGNS, STOCHASTIC, pricing_page
from pipeline.security.tables import price_parts, secure_outages
from pipeline.storage import output_folder
from pipeline.studies._common import AnyCase, Gap, Out, Seed, ShortRating, day_option, write_study

EXAMPLE = "flexmarket study n-1-pricing --out n-1-pricing"

_DAY = "2020-07-10"
_ERRORS = (0.2, 0.4)
_VIOLATED_MW = 1e-3


@dataclass(frozen=True, eq=False)
class _Plan:
    case: Case
    probability: Floats
    reserve_share: float
    options: SolveOptions
    solutions: int
    seed: int

    def weights(self, design: str) -> Floats | None:
        return self.probability if design == "expected" else None


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a design's market cleared, and the secure schedule that runs in the end.

    That has `replaced` the market's, if no correction could make it secure.
    """

    market: Result
    secure: SecureCommitment
    replaced: bool = False


def study(
    out: Out = Path("results"),
    case: AnyCase = PACKAGED,
    date: Annotated[str | None, day_option(_DAY)] = None,
    solutions: Annotated[
        int, typer.Option(metavar="N", min=1, help="Near-optimal solutions of each objective.")
    ] = 30,
    draws: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="Mistaken estimates at each error.")
    ] = 2000,
    probability_error: Annotated[
        list[float] | None,
        typer.Option(
            metavar="SHARE",
            show_default="0.2 and 0.4",
            help="The standard deviation of each outage's estimated probability. Repeatable.",
        ),
    ] = None,
    base_probability: Annotated[
        float, typer.Option(metavar="P", help="The chance that nothing is out.")
    ] = BASE_PROBABILITY,
    reserve_share: Annotated[
        float, typer.Option(metavar="SHARE", help="The least proxy reserve, as a share of demand.")
    ] = designs.RESERVE_SHARE,
    short_rating: ShortRating = None,
    gap: Gap = 0.002,
    seed: Seed = SEED,
) -> None:
    """Price N-1 security in the market, or buy it afterwards.

    Clears with proxy reserve, with line outages too, and with every outage under the base-cost
    and the expected-cost objective. The first two are then corrected out of market.
    """
    errors = sorted({0.0, *(probability_error or _ERRORS)})
    if not all(0 <= error <= 1 for error in errors):
        raise InputError("--probability-error is a share from 0 to 1")
    if not 0 <= reserve_share < 1:
        raise InputError(f"--reserve-share is a share from 0 to below 1, not {reserve_share:g}")
    with output_folder(out) as folder:
        loaded = load_case(case, date or (_DAY if case == PACKAGED else None))
        assumed = designs.for_commitment(loaded.case, short_rating)
        probability, rates = outage_probability(assumed.case, base_probability)
        options = study_options(assumed.case, gap)
        plan = _Plan(assumed.case, probability, reserve_share, options, solutions, seed)
        outcomes, pools = _clear_all(plan)
        tables = _tables(plan, outcomes, pools)
        solves = [each.secure.result for each in outcomes.values()]
        solves += [outcomes[design].market for design in DESIGNS if design not in STOCHASTIC]
        summary = {
            "case": case,
            "date": loaded.day,
            "settings": {
                "solutions": solutions,
                "draws": draws,
                "base_probability": base_probability,
                "reserve_share": reserve_share,
                "short_rating": short_rating,
                "gap": gap,
                "seed": seed,
            },
            "assumptions": [*assumed.notes, *rates],
            "unit_outages": len(plan.case.system.units),
            "line_outages": len(lines := outage_lines(plan.case)),
            "splitting_lines": np.delete([e.name for e in plan.case.system.lines], lines).tolist(),
            "designs": {name: _figures(name, each, tables) for name, each in outcomes.items()},
            "objectives": {
                name: {"solutions": len(pool)}
                | {cost: float(usd) for cost, usd in pool[0].under(probability).items()}
                for name, pool in pools.items()
            },
            "pairs": [_pairs(plan, pools, error, draws) for error in errors],
            "notes": [*figures.unproven(solves), *_shortcomings(plan, outcomes, pools)],
        }
        write_study(folder, summary, tables, pricing_page(summary, tables))
    print_notes([*summary["assumptions"], *summary["notes"]])
    print(f"Secured four designs against {len(probability)} outages; open {out / 'index.html'}")


def _clear_all(plan: _Plan) -> tuple[dict[str, _Outcome], dict[str, list[Costs]]]:
    """The slowest go first. Each objective then tries the others' commitments, and neighbours."""
    order = list(DESIGNS)[::-1]
    cleared = dict(zip(order, run_jobs(partial(_clear, plan), order, "Markets"), strict=True))
    outcomes = {design: cleared[design] for design in DESIGNS}
    commitments = [each.secure.result.on for each in outcomes.values()]
    jobs = [(design, outcomes[design].secure) for design in STOCHASTIC]
    explored = run_jobs(partial(_explore, plan, commitments), jobs, "Near-optimal solutions")
    pools = dict(zip(STOCHASTIC, explored, strict=True))
    # Both choose between the same two at last, so that luck in the search cannot set them apart.
    finalists = [pool.best.result.on for pool in pools.values()]
    for design, pool in pools.items():
        for on in finalists:
            if not pool.has(on):
                pool.add(commit_secure(plan.case, plan.weights(design), commitment=on))
        outcomes[design] = _Outcome(pool.best.result, pool.best)
    return outcomes, {design: pool.near()[: plan.solutions] for design, pool in pools.items()}


def _clear(plan: _Plan, design: str) -> _Outcome:
    try:
        if design in STOCHASTIC:
            secure = commit_secure(plan.case, plan.weights(design), options=plan.options)
            return _Outcome(secure.result, secure)
        market = designs.clear_with_proxy(
            plan.case, plan.reserve_share, plan.options, lines=design == "lodf"
        )
        try:
            return _Outcome(market, correct_out_of_market(plan.case, market, plan.options))
        except InfeasibleError:
            return _Outcome(market, commit_secure(plan.case, options=plan.options), replaced=True)
    except InfeasibleError as error:
        raise InfeasibleError(f"the design '{DESIGNS[design]}' has no schedule: {error}") from None


def _explore(plan: _Plan, commitments: list[Bools], job: tuple[str, SecureCommitment]) -> Pool:
    design, own = job
    generator = stream(plan.seed, "n-1", "neighbours", design)
    return near_optimal.explore(
        plan.case, plan.weights(design), own, commitments, plan.solutions, generator
    )


def _tables(
    plan: _Plan, outcomes: dict[str, _Outcome], pools: dict[str, list[Costs]]
) -> dict[str, pd.DataFrame]:
    each = [_of_design(plan, name, outcome) for name, outcome in outcomes.items()]
    tables = {
        name: pd.concat(
            [of[name].assign(design=design) for design, of in zip(outcomes, each, strict=True)],
            ignore_index=True,
        )
        for name in each[0]
    }
    rows = [
        {"objective": design, "solution": number, "objective_usd": costs.objective_usd}
        | {name: float(usd) for name, usd in costs.under(plan.probability).items()}
        for design, pool in pools.items()
        for number, costs in enumerate(pool)
    ]
    return tables | {"solutions": pd.DataFrame(rows)}


def _of_design(plan: _Plan, design: str, outcome: _Outcome) -> dict[str, pd.DataFrame]:
    """The secure schedule is settled at the market's prices, whether or not it was the market's."""
    market, secure, system = outcome.market, outcome.secure, plan.case.system
    final, period = secure.result, {"period": range(plan.case.periods)}
    assert final.reserve is not None and market.lmp is not None
    nothing = dict.fromkeys(price_parts(secure), np.array(np.nan))
    violation = analyse_outages(market).violation_mw
    return {
        "prices": long_table(
            {**period, "bus": system.buses},
            lmp=market.lmp,
            load_share=load_share(plan.case.demand_mw.reshape(1, -1)).reshape(market.lmp.shape),
            **(price_parts(secure) if design in STOCHASTIC else nothing),
        ),
        "dispatch": long_table(
            {**period, "unit": system.fleet.names},
            market_on=market.on,
            market_mw=market.power_mw,
            on=final.on,
            power_mw=final.power_mw,
            reserve_mw=final.reserve.award_mw,
        ),
        "settlements": settle(replace(final, lmp=market.lmp)),
        "outages": secure_outages(secure).assign(
            probability=plan.probability,
            insecure_periods=(violation > _VIOLATED_MW).sum(axis=1),
            market_violation_mw=violation.max(axis=1),
        ),
    }


def _figures(design: str, outcome: _Outcome, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    market, final = outcome.market, outcome.secure.result
    accounts, prices, outages = (
        tables[name][tables[name]["design"] == design]
        for name in ("settlements", "prices", "outages")
    )
    fleet, hours = final.case.system.fleet, final.case.period_hours
    paid = accounts.groupby("kind")["energy_usd"].sum().reindex(["unit", *SUPPLIERS[1:], "demand"])
    paid, missing = paid.fillna(0), accounts.query("kind == 'unit'")["make_whole_usd"].to_numpy()
    variable = hours * fleet.variable_usd_per_h(final.on, final.power_mw).sum()
    added = final.on & ~market.on
    means = prices.filter(regex="^lmp").dropna(axis=1).mul(prices["load_share"], axis=0).sum()
    return {
        "status": final.status,
        "correctable": not outcome.replaced,
        "market_usd": market.objective_usd,
        "correction_usd": final.objective_usd - market.objective_usd,
        "final_usd": final.objective_usd,
        "gap_usd": final.gap_usd,
        "violation_mwh": final.violation_mwh,
        "added_unit_hours": float(added.sum() * hours),
        "insecure_states": int(outages["insecure_periods"].sum()),
        "largest_violation_mw": outages["market_violation_mw"].max(),
        "binding": outages["outage"][outages["binding"]].tolist(),
        **{f"mean_{name}": value for name, value in means.items()},
        "load_payment_usd": -paid["demand"],
        "supplier_revenue_usd": paid[list(SUPPLIERS)].sum(),
        "unit_revenue_usd": paid["unit"],
        "unit_rent_usd": paid["unit"] - variable,
        "missing_money_usd": missing.sum(),
        "missing_money_of_added_usd": missing[added.any(axis=0)].sum(),
    }


def _pairs(plan: _Plan, pools: dict[str, list[Costs]], error: float, draws: int) -> dict[str, Any]:
    generator = stream(plan.seed, "n-1", "probabilities", repr(error))
    estimates = near_optimal.mistaken(plan.probability, error, draws if error else 1, generator)
    if not len(estimates):
        raise InputError(f"--probability-error {error:g} leaves no draw near the base probability")
    base, expected = ([costs.under(estimates) for costs in pools[name]] for name in STOCHASTIC)
    return {"error": error, "draws": len(estimates)} | {
        cost: near_optimal.compare(
            np.array([e[cost] for e in base]), np.array([e[cost] for e in expected]), generator
        )
        for cost in base[0]
    }


def _shortcomings(
    plan: _Plan, outcomes: dict[str, _Outcome], pools: dict[str, list[Costs]]
) -> list[str]:
    notes = [
        f"To be secure, {name} sheds or spills {each.secure.result.violation_mwh:,.1f} MWh before "
        "any outage; its cost includes the penalty."
        for name, each in outcomes.items()
        if round(each.secure.result.violation_mwh, 1)
    ]
    notes += [
        f"No correction within ten minutes' ramp makes the schedule of {name} secure, so the "
        "operator is taken to schedule the day anew."
        for name, each in outcomes.items()
        if each.replaced
    ]
    return notes + [
        f"Only {len(pool)} of {plan.solutions} near-optimal solutions were found for {name}."
        for name, pool in pools.items()
        if len(pool) < plan.solutions
    ]
