"""What units gain by marking up their offers, when paid as bid and when paid the LMP."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from features.counts import MOST_AT_ONCE
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.conditions import OFFER_SERIES
from optimization.markets.day_ahead import clear_day_ahead
from pipeline.clearing.preparation import (
    in_blocks,
    lost_load_notes,
    replaced_notes,
    study_options,
    with_recourse,
)
from pipeline.clearing.uncertainty import SEED
from pipeline.execution import run_jobs
from pipeline.inputs.faults import suggestion
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.studies._common.days import load_day
from pipeline.studies._common.options import AnyCase, Gap, Out, Seed, day_option, optional
from pipeline.studies._common.outputs import study_folder, write_study
from pipeline.studies.pay_as_bid import rivals
from pipeline.studies.pay_as_bid.page import payment_page
from pipeline.studies.pay_as_bid.worked_examples import worked_examples

EXAMPLE = "flexmarket study pay-as-bid --unit 216_STEAM_1 --rival 223_STEAM_1 --out rules"
_TABLES = ("runs", "expected")


def study(
    out: Out = Path("results"),
    case: AnyCase = PACKAGED,
    date: Annotated[str | None, day_option()] = None,
    unit: Annotated[
        str | None,
        optional(
            "NAME",
            "the running one with the median energy cost",
            "The unit that marks up its energy offer.",
        ),
    ] = None,
    rival: Annotated[
        str | None,
        optional(
            "NAME",
            "an added twin with a tenth of its commitment costs",
            "The other unit that does.",
        ),
    ] = None,
    highest_markup: Annotated[
        float, typer.Option(metavar="X", help="As a multiple of the energy cost.")
    ] = 2.0,
    markups: Annotated[
        int,
        typer.Option(metavar="N", min=2, max=41, help="How many, evenly from 1 to the highest."),
    ] = 11,
    scenarios: Annotated[
        int, typer.Option(metavar="N", min=1, max=MOST_AT_ONCE, help="Draws of demand.")
    ] = 20,
    spread: Annotated[
        float, typer.Option(metavar="X", help="Each period's demand is uniform within this share.")
    ] = 0.01,
    gap: Gap = 0.001,
    seed: Seed = SEED,
) -> None:
    """Clear a day at every pair of two units' mark-ups under random demand, and settle it by the
    LMP and as bid.

    Gives each unit's expected profit alone and against the other, and what demand pays.
    """
    if not 1.001 <= highest_markup <= 1000:
        raise InputError(f"--highest-markup is from 1.001 to 1000, not {highest_markup:g}")
    if not 0 <= spread < 1:
        raise InputError(f"--spread is a share from 0 to below 1, not {spread:g}")
    with study_folder(out, __name__, _TABLES) as folder:
        loaded = load_day(case, date)
        market, notes = _for_energy(loaded.case)
        _check_names(market, unit, rival)
        options = study_options(market, gap)
        if unit is None:
            unit = rivals.typical_unit(clear_day_ahead(market, options=options), but=rival)
        twin = rival is None
        if rival is None:
            market, rival = rivals.with_twin(market, unit)
        grid = np.linspace(1, highest_markup, markups).round(10).tolist()
        draws = rivals.Scenario(market, (unit, rival), grid, options, spread, seed)
        work = partial(rivals.Scenario.run, draws)
        runs = pd.concat(run_jobs(work, range(scenarios), "Scenarios"), ignore_index=True)
        notes += _notes(runs[runs["rule"] == rivals.RULES[0]])
        summary: dict[str, Any] = {
            "case": case,
            "date": loaded.day,
            "unit": unit,
            "rival": rival,
            "settings": {
                "twin": twin,
                "markups": grid,
                "scenarios": scenarios,
                "spread": spread,
                "gap": gap,
                "seed": seed,
            },
            "notes": notes,
            "searches": int(runs.groupby("scenario")["searches"].first().sum()),
            "rules": {
                rule: rivals.rule_figures(runs[runs["rule"] == rule]) for rule in rivals.RULES
            },
            "worked_examples": worked_examples(),
        }
        runs = runs.drop(columns="searches")
        means = runs.drop(columns=["scenario", "status"]).groupby(
            ["rule", "markup", "rival_markup"]
        )
        tables = {"runs": runs, "expected": means.mean().reset_index()}
        write_study(folder, summary, tables, payment_page(summary, tables))
    print_notes(notes)
    best = {rule: own["unit"]["best_markup"] for rule, own in summary["rules"].items()}
    print(
        f"{unit} does best at {best['pay-as-bid']:g} times its cost if paid as bid, and at "
        f"{best['uniform']:g} if paid the LMP; open {out / 'index.html'}"
    )


def _for_energy(case: Case) -> tuple[Case, list[str]]:
    """The case as a market for energy alone, which any draw of demand can clear."""
    case = case.with_steady_offers()
    case.refuse_conditions("a market with mark-ups", OFFER_SERIES)
    notes = lost_load_notes(case) + replaced_notes(case, "Only energy is bought,")
    units, cut = in_blocks(case)
    return replace(with_recourse(case), system=replace(case.system, units=units)), notes + cut


def _check_names(case: Case, unit: str | None, rival: str | None) -> None:
    names = case.system.fleet.names
    for option, name in (("--unit", unit), ("--rival", rival)):
        if name is not None and name not in names:
            raise InputError(f"{option}: the case has no unit '{name}'{suggestion(name, names)}")
    if unit is not None and unit == rival:
        raise InputError("--unit and --rival must be two different units")


def _notes(markets: pd.DataFrame) -> list[str]:
    notes = []
    if len(open_ := markets[markets["status"] != "optimal"]):
        notes.append(
            f"{len(open_):,} of {len(markets):,} markets are not proven within the gap, since "
            f"searches stopped at the limit on nodes; the widest is ${open_['gap_usd'].max():,.0f}."
        )
    if count := int((markets["violation_mwh"].round(3) > 0).sum()):
        notes.append(
            f"{count:,} of {len(markets):,} markets cannot balance. Their prices reach the value "
            "of lost load, and weigh heavily in the means of the uniform rules."
        )
    return notes
