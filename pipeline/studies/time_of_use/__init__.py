"""Tariffs that the market chooses, with and without flexible ramp, against cost and emissions."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from features.counts import MOST_AT_ONCE
from optimization.errors import InputError
from optimization.grid.ancillary import SHORTFALL_USD_PER_MWH, below_lost_load
from optimization.grid.tariffs import BANDS, TariffRule
from optimization.solver.program import SolveOptions
from optimization.time_of_use.schedule import TimeOfUse
from pipeline.execution import run_jobs
from pipeline.notes import print_notes
from pipeline.studies._common.figures import differences
from pipeline.studies._common.options import Gap, Out, Seed, day_option, optional
from pipeline.studies._common.outputs import stacked, study_folder, write_study
from pipeline.studies.time_of_use import paper_system as paper
from pipeline.studies.time_of_use.page import case_name, time_of_use_page
from pipeline.studies.time_of_use.runs import REPLAY_FIGURES, Run, solve_case
from pipeline.studies.time_of_use.setting import load_setting, market_price

EXAMPLE = "flexmarket study time-of-use --response 0.05 --response 0.15 --out tariffs"

_RESPONSES = (0.1, 0.2)
_TABLES = ("front", "replays", "system", "prices", "dispatch")


def _count(text: str, least: int = 1, most: int | None = MOST_AT_ONCE) -> Any:
    return typer.Option(metavar="N", min=least, max=most, help=text)


def study(
    out: Out = Path("results"),
    case: Annotated[
        str,
        typer.Option("--case", metavar="CASE", help="The paper's, or any case that `clear` takes."),
    ] = paper.NAME,
    date: Annotated[str | None, day_option()] = None,
    response: Annotated[
        list[float] | None,
        optional("X", "0.1, 0.2", "The most that demand may move, as a share. Repeatable."),
    ] = None,
    incentive: Annotated[
        bool,
        typer.Option("--incentive", help="Keep the flat tariff, and pay for cuts at the peak."),
    ] = False,
    self_elasticity: Annotated[
        float, typer.Option(metavar="E", help="Of a band's demand to its own price.")
    ] = -0.8,
    cross_elasticity: Annotated[
        float, typer.Option(metavar="E", help="Of a band's demand to another's price.")
    ] = 0.096,
    flat_tariff: Annotated[
        float | None, optional("USD", "the paper's, or else the mean LMP", "Today's, in $/MWh.")
    ] = None,
    spill_cost: Annotated[
        float | None, optional("USD", "the paper's, or else 0", "Of a MWh that plants spill.")
    ] = None,
    emissions: Annotated[
        Path | None, optional("FILE", "the case's", "A table of unit and kg_per_mwh.")
    ] = None,
    emission_limit: Annotated[
        float | None,
        optional("KG", "the paper's, or else none", "The cheapest point within it is chosen."),
    ] = None,
    wind_speed: Annotated[
        float | None, optional("M/S", f"{paper.WIND_M_PER_S:g}", "The mean, on the paper's system.")
    ] = None,
    scenarios: Annotated[int, _count("Of wind and load, in the commitment.")] = 10,
    intervals: Annotated[int, _count("Of real time, in each period.")] = 2,
    points: Annotated[int, _count("On each front, with its ends.", least=2)] = 6,
    replays: Annotated[int, _count("Fresh scenarios, in which each chosen point is tried.")] = 200,
    gap: Gap = 0.005,
    nodes: Annotated[
        int,
        _count("LP solves for each point. Branching uses what rounding leaves of them.", most=None),
    ] = 1,
    seed: Seed = 0,
) -> None:
    """Commit units and set three tariffs under uncertain wind, for cost and for emissions.

    Each level of response, and none, is run with and without flexible ramp.
    """
    options, shares = (
        SolveOptions(gap=gap, node_limit=nodes),
        sorted({0, *(response or _RESPONSES)}),
    )
    if emission_limit is not None and not emission_limit >= 0:
        raise InputError(f"--emission-limit must be zero or more, not {emission_limit:g}")
    with study_folder(out, __name__, _TABLES, inputs=[emissions]) as folder:
        given = load_setting(case, date, wind_speed, emissions)
        if case == paper.NAME:
            flat_tariff = paper.FLAT_USD_PER_MWH if flat_tariff is None else flat_tariff
            spill_cost = paper.SPILL_USD_PER_MWH if spill_cost is None else spill_cost
            if emission_limit is None and not emissions:
                emission_limit = paper.EMISSION_LIMIT_KG
        rule = TariffRule(
            band=given.band,
            flat_usd_per_mwh=market_price(given.case) if flat_tariff is None else flat_tariff,
            elasticity=np.where(np.eye(len(BANDS)), self_elasticity, cross_elasticity),
            incentive=incentive,
        )
        plain = TimeOfUse(
            case=given.case,
            scenarios=given.weather.draw(given.case, intervals, scenarios, seed, "commitment"),
            tariff=rule,
            emission_kg_per_mwh=given.emission_kg_per_mwh,
            spill_usd_per_mwh=spill_cost or 0,
        )
        batches = -(-replays // scenarios)
        drawn = given.weather.draw(given.case, intervals, batches * scenarios, seed, "replay")
        fresh = tuple(map(drawn.of, np.arange(len(drawn)).reshape(batches, scenarios)))
        limit = np.inf if emission_limit is None else emission_limit
        runs = {
            case_name(share, price is not None): Run(
                problem=replace(
                    plain, tariff=replace(rule, most_share=share), ramp_shortfall_usd_per_mwh=price
                ),
                options=options,
                points=points,
                limit_kg=limit,
                fresh=fresh,
                replays=replays,
            )
            for share in shares
            for price in (
                None,
                below_lost_load(given.case.lost_load_usd_per_mwh, SHORTFALL_USD_PER_MWH),
            )
        }
        solved = dict(zip(runs, run_jobs(solve_case, [*runs.values()], "Cases"), strict=True))
        tried = {name: own["replays"] for name, (_, own) in solved.items()}
        cases = {name: figures for name, (figures, _) in solved.items()}
        for share in shares:
            without, with_ramp = case_name(share, False), case_name(share, True)
            for name, other in ((without, case_name(0, False)), (with_ramp, without)):
                change = differences(tried[name], tried[other], REPLAY_FIGURES)
                cases[name] |= {"response": share, "against": other, "change": change}
        summary: dict[str, Any] = {
            "case": case,
            "date": given.day,
            "settings": {
                "incentive": incentive,
                "self_elasticity": self_elasticity,
                "cross_elasticity": cross_elasticity,
                "flat_tariff": rule.flat_usd_per_mwh,
                "spill_cost": plain.spill_usd_per_mwh,
                "emissions": emissions and str(emissions),
                "emission_limit": limit if limit < np.inf else None,
                "wind_speed": given.weather.speed_m_per_s,
                "scenarios": scenarios,
                "intervals": intervals,
                "points": points,
                "replays": replays,
                "gap": gap,
                "nodes": nodes,
                "seed": seed,
            },
            "notes": given.notes + _cautions(cases, limit),
            "cases": cases,
        }
        tables = stacked({name: own for name, (_, own) in solved.items()}, "case")
        write_study(folder, summary, tables, time_of_use_page(summary, tables))
    print_notes(summary["notes"])
    for name, figures in cases.items():
        print(f"{name}: ${figures['cost_usd']:,.0f} and {figures['emissions_kg']:,.0f} kg expected")
    print(f"Open {out / 'index.html'}")


def _cautions(cases: dict[str, dict[str, Any]], limit_kg: float) -> list[str]:
    found = {
        "No point is within the limit on emissions, so the cleanest is chosen, for": [
            name for name, own in cases.items() if own["emissions_kg"] > limit_kg
        ],
        "Prices include the worth of the emissions avoided, which at a front's clean end is "
        "huge, for": [name for name, own in cases.items() if not own["is_cheapest"]],
        "Some ramp requirement is unmet for": [
            name for name, own in cases.items() if round(own["unmet_ramp_mwh"], 3)
        ],
    }
    return [f"{text}: {'; '.join(names)}." for text, names in found.items() if names]
