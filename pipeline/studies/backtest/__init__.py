"""Ramp policies on held-out days of a case's series, from day-ahead to settlement."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from features.counts import MOST_AT_ONCE
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import History
from pipeline.inputs.cases import open_dated, parse_date
from pipeline.inputs.recorded import read_recorded_dispatch
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.studies._common.options import CaseName, Out, Seed, optional
from pipeline.studies._common.outputs import study_folder, write_study
from pipeline.studies.backtest.page import backtest_page
from pipeline.studies.backtest.plan import Requirement, Rules, Split, split_days
from pipeline.studies.backtest.procedure import run_backtest

EXAMPLE = "flexmarket study backtest --start 2020-04-14 --start 2020-10-14 --out backtest"
_TABLES = (
    "awards",
    "days",
    "deliverability",
    "prices",
    "ramp",
    "requirement",
    "settlements",
    "stranded",
)
_MODEL_FILES = [
    f"models/{task}/{name}"
    for task in ("requirement", "response")
    for name in ("model.json", "trees.json")
]


def study(
    out: Out = Path("results"),
    case: CaseName = PACKAGED,
    start: Annotated[
        list[str] | None,
        optional(
            "YYYY-MM-DD",
            "the 14th of every month",
            "The first day of a held-out block. Repeatable.",
        ),
    ] = None,
    block_days: Annotated[int, typer.Option(metavar="N", min=1, help="Days in each block.")] = 4,
    simulated_days: Annotated[
        int, typer.Option(metavar="N", min=1, help="Days simulated to train the response model.")
    ] = Rules.simulated_days,
    scenarios: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=1,
            max=MOST_AT_ONCE,
            help="Paths on each of them, the actual one included.",
        ),
    ] = Rules.scenarios,
    recorded: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Train on this dispatch instead: day, period, unit, power_mw."
        ),
    ] = None,
    requirement: Annotated[
        Requirement, typer.Option(help="The uncertainty requirement that every policy buys.")
    ] = Rules.requirement,
    five_minute: Annotated[
        bool, typer.Option("--five-minute", help="Also report the five-minute dispatch.")
    ] = False,
    seed: Seed = Rules.seed,
) -> None:
    """Compare ramp requirements and policies on held-out days of the case's own series.

    Each day clears ahead on the day-ahead forecast. Each hour, a requirement and floors are made
    from what is known by then. They are judged by the paper's protocol, and in closed loop.
    """
    starts = [parse_date(text) for text in start or []]
    rules = Rules(
        seed=seed,
        requirement=requirement,
        simulated_days=simulated_days,
        scenarios=scenarios,
        five_minute=five_minute,
    )
    if recorded and (simulated_days, scenarios) != (Rules.simulated_days, Rules.scenarios):
        raise InputError(
            "--recorded runs no simulation, so it takes no --simulated-days or --scenarios"
        )
    with study_folder(out, __name__, _TABLES, inputs=[recorded], others=_MODEL_FILES) as folder:
        dated = open_dated(case, simulated=True)
        history = dated.history()
        split = split_days(history, starts, block_days)
        records = None if recorded is None else _training_records(recorded, history, split)
        outcome = run_backtest(history, split, rules, records, dated.operations(history))
        for name, model in outcome.models.items():
            replace(model, system_id=history.system.fingerprint).save(folder / "models" / name)
        summary = {"case": case, **outcome.summary}
        write_study(folder, summary, outcome.tables, backtest_page(summary, outcome.tables))
    print_notes([*outcome.summary["warnings"], *outcome.summary["failures"]])
    print(f"Ran {len(outcome.summary['days'])} held-out days; open {out / 'index.html'}")


def _training_records(path: Path, history: History, split: Split) -> dict[int, Floats]:
    records = read_recorded_dispatch(path, history)
    kept = {day: records[day] for day in split.training if day in records}
    if not kept:
        raise InputError(f"{path}: every recorded day is held out, or next to one that is")
    if left_out := len(records) - len(kept):
        print_notes([f"{path}: {left_out} days in or next to a held-out block are not trained on"])
    return kept
