"""A dispatch that may correct a line's outage within half an hour, beside one that may not."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from optimization.grid.security import Checkpoint
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.tables import result_tables
from optimization.security.corrective import CorrectiveDispatch, secure_dispatch
from optimization.security.outages import line_numbers
from pipeline.clearing import secure_designs
from pipeline.clearing.assumptions import check_multiple, check_ramp_share
from pipeline.clearing.outage_tables import corrective_outages, redispatch
from pipeline.clearing.preparation import study_options
from pipeline.execution import with_progress
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.notes import print_notes
from pipeline.studies._common.days import load_day
from pipeline.studies._common.options import AnyCase, Gap, Out, ShortRating, day_option, optional
from pipeline.studies._common.outputs import stacked, study_folder, write_study
from pipeline.studies.corrective_dispatch.page import corrective_page

EXAMPLE = "flexmarket study corrective-dispatch --case case2383wp --out polish"
_TABLES = ("dispatch", "flows", "outages", "prices", "redispatch", "rounds")


def _multiple(what: str, default: str) -> Any:
    text = f"Each line's {what}, as a multiple of its normal one."
    return optional("X", default, text)


def study(
    out: Out = Path("results"),
    case: AnyCase = PACKAGED,
    date: Annotated[str | None, day_option()] = None,
    period: Annotated[
        int | None,
        optional("N", "that of the highest net load", "From 0."),
    ] = None,
    outage: Annotated[
        list[str] | None,
        optional("LINE", "all", "A line to lose. Repeatable."),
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
        optional(
            "SHARE",
            "the case's, or else 0.01",
            "Each unit's ramp in a minute, as a share of its capacity.",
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
    with study_folder(out, __name__, _TABLES) as folder:
        loaded = load_day(case, date)
        line_numbers(loaded.case.system, outage)  # refuses an unknown line before any solve
        assumed = secure_designs.for_dispatch(
            loaded.case,
            period,
            study_options(loaded.case, gap),
            short_rating=short_rating,
            long_rating=long_rating,
            ramp_share=ramp_share,
        )
        hour, runner = assumed.case, secure_designs.runner_for(assumed.case)
        corrective = secure_designs.checkpoints(hour, immediate_rating)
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
    found = {}
    for name, run in runs.items():
        market = result_tables(run.result)
        rounds = pd.DataFrame(run.rounds, columns=["cost_usd", "checked", "cuts"])
        own = {"outages": corrective_outages(run), "rounds": rounds.reset_index(names="round")}
        found[name] = own | {kind: market[kind] for kind in ("dispatch", "prices", "flows")}
    return stacked(found, "design")
