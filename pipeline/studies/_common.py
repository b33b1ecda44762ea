"""The options and outputs that every study has."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from pipeline.day_ahead.designs import lost_load_notes, with_recourse
from pipeline.day_ahead.uncertainty import quarters
from pipeline.inputs.cases import Loaded, load_case
from pipeline.inputs.rts_gmlc import PACKAGED
from pipeline.report.page import Page
from pipeline.storage import write_json, write_table

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
CaseName = Annotated[
    str, typer.Option("--case", metavar="CASE", help="rts-gmlc, or a folder with dated series.")
]
Date = Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The day.")]
AnyCase = Annotated[
    str, typer.Option("--case", metavar="CASE", help="rts-gmlc, or any case that `clear` takes.")
]
Gap = Annotated[float, typer.Option(metavar="G", help="Of each day-ahead commitment, as a share.")]
Seed = Annotated[
    int, typer.Option(metavar="N", min=0, max=2**31 - 1, help="Of every random choice.")
]
FastStart = Annotated[
    bool,
    typer.Option("--fast-start", help="Let the replay start fast-start units; the paper does not."),
]
ShortRating = Annotated[
    float | None,
    typer.Option(
        metavar="X",
        show_default="the case's, or else 1.25",
        help="Each line's 5-minute emergency rating, as a multiple of its normal one.",
    ),
]


def optional(metavar: str, default: str, text: str) -> Any:
    """An option whose default is described, since it depends on the case."""
    return typer.Option(metavar=metavar, show_default=default, help=text)


def day_option(usual: str) -> Any:
    """`--date`, for a study whose day on RTS-GMLC is `usual`."""
    default = f"{usual} on {PACKAGED}, or else the first"
    return typer.Option(metavar="YYYY-MM-DD", show_default=default, help="The day.")


def load_day(case: str, date: str | None, usual: str) -> tuple[Loaded, list[str]]:
    """The case as the day-ahead ramp studies take it, and notes on what that changed."""
    loaded = load_case(case, date or (usual if case == PACKAGED else None))
    given, notes = loaded.case, []
    given.subdivided(quarters(given))  # refuses what no replay can take, before any solve
    if given.requirements:
        names = ", ".join(each.name for each in given.requirements)
        notes.append(f"The designs' products replace the case's own requirements: {names}.")
    notes += lost_load_notes(given)
    return replace(loaded, case=with_recourse(given)), notes


def write_study(
    folder: Path, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame], page: Page
) -> None:
    """Write summary.json, each table as Parquet, and index.html."""
    write_json(summary, folder / "summary.json")
    for name, table in tables.items():
        write_table(table, folder / f"{name}.parquet")
    page.write(folder / "index.html")
