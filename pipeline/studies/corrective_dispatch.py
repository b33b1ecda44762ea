"""A dispatch that may correct a line's outage within half an hour, beside one that may not."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from optimization.grid.security import Checkpoint
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.tables import result_tables
from optimization.security.corrective import CorrectiveDispatch, secure_dispatch
from optimization.security.outages import line_numbers
from pipeline.day_ahead.designs import study_options
from pipeline.execution import with_progress
from pipeline.inputs.cases import load_case
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.security import designs
from pipeline.security.assumptions import check_multiple, check_ramp_share
from pipeline.security.corrective_page import corrective_page
from pipeline.security.tables import corrective_outages, redispatch
from pipeline.storage import output_folder
from pipeline.studies._common import AnyCase, Gap, Out, ShortRating, day_option, write_study

EXAMPLE = "flexmarket study corrective-dispatch --case case2383wp --out polish"

_DAY = "2020-07-10"


def _multiple(what: str, default: str) -> Any:
    text = f"Each line's {what}, as a multiple of its normal one."
    return typer.Option(metavar="X", show_default=default, help=text)


def study(
    out: Out = Path("results"),
    case: AnyCase = PACKAGED,
    date: Annotated[str | None, day_option(_DAY)] = None,
    period: Annotated[
        int | None,
        typer.Option(metavar="N", show_default="that of the highest net load", help="From 0."),
    ] = None,
    outage: Annotated[
        list[str] | None,
        typer.Option(metavar="LINE", show_default="all", help="A line to lose. Repeatable."),
    ] = None,
    short_rating: ShortRating = None,
    long_rating: Annotated[
        float | None, _multiple("15-minute emergency rating", "the case's, or else 1.2")
    ] = None,
    immediate_rating: Annotated[
        float | None, _multiple("rating before any unit has moved", "none")
    ] = None,
    ramp_share: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            show_default="the case's, or else 0.01",
            help="Each unit's ramp in a minute, as a share of its capacity.",
        ),
    ] = None,
    gap: Gap = 0.002,
) -> None:
    """Dispatch one period so that any line's outage can be corrected in 5, 15 and 30 minutes.

    Names the outages that bind and those that cannot be secured, and gives the saving over a
    preventive dispatch, which keeps the normal ratings with no redispatch.
    """
    check_multiple("--immediate-rating", immediate_rating)
    check_ramp_share(ramp_share)
    with output_folder(out) as folder:
        loaded = load_case(case, date or (_DAY if case == PACKAGED else None))
        line_numbers(loaded.case.system, outage)  # refuses an unknown line before any solve
        assumed = designs.for_dispatch(
            loaded.case,
            period,
            study_options(loaded.case, gap),
            short_rating=short_rating,
            long_rating=long_rating,
            ramp_share=ramp_share,
        )
        hour, runner = assumed.case, designs.runner_for(assumed.case)
        corrective = designs.checkpoints(hour, immediate_rating)
        preventive = [Checkpoint(0, hour.system.line_limit_mw)]
        runs: dict[str, CorrectiveDispatch] = {}
        for name in with_progress(["preventive", "corrective", "matched"], 3, "Dispatches"):
            lines = runs["preventive"].secured if name == "matched" else outage
            if name == "matched" and lines == runs["corrective"].secured:
                runs[name] = runs["corrective"]
                continue
            checkpoints = preventive if name == "preventive" else corrective
            runs[name] = secure_dispatch(hour, checkpoints, lines, runner=runner)

        costs = {name: run.result.objective_usd for name, run in runs.items()}
        summary = {
            "case": case,
            "date": loaded.day,
            "settings": {
                "period": period,
                "outages": outage,
                "short_rating": short_rating,
                "long_rating": long_rating,
                "immediate_rating": immediate_rating,
                "ramp_share": ramp_share,
            },
            "assumptions": list(assumed.notes),
            "unsecured_usd": clear_day_ahead(hour).objective_usd,
            "dispatches": {name: _figures(run) for name, run in runs.items()},
            "saving_usd": costs["preventive"] - costs["corrective"],
            "matched_saving_usd": costs["preventive"] - costs["matched"],
        }
        tables = _tables(runs) | {"redispatch": redispatch(runs["corrective"])}
        write_study(folder, summary, tables, corrective_page(summary, tables))
    print_notes(assumed.notes)
    found = runs["corrective"]
    print(
        f"Secured {len(found.secured):,} outages and set {len(found.set_aside):,} aside; "
        f"open {out / 'index.html'}"
    )


def _figures(run: CorrectiveDispatch) -> dict[str, Any]:
    reasons = Counter(run.set_aside.values())
    return {
        "cost_usd": run.result.objective_usd,
        "secured": len(run.secured),
        **{reason: reasons[reason] for reason in ("splits", "alone", "together")},
        "binding": list(run.binding),
        "rounds": len(run.rounds),
        "subproblems": sum(each.checked for each in run.rounds),
        "in_master": len(run.absorbed),
    }


def _tables(runs: dict[str, CorrectiveDispatch]) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {}
    for name, run in runs.items():
        market = result_tables(run.result)
        rounds = pd.DataFrame(run.rounds, columns=["cost_usd", "checked", "cuts"])
        own = {"outages": corrective_outages(run), "rounds": rounds.reset_index(names="round")}
        for kind, table in (own | {k: market[k] for k in ("dispatch", "prices", "flows")}).items():
            found.setdefault(kind, []).append(table.assign(design=name))
    return {kind: pd.concat(parts, ignore_index=True) for kind, parts in found.items()}
