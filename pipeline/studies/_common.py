"""The options and outputs that every study has."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from pipeline.report.page import Page
from pipeline.storage import write_json, write_table

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
CaseName = Annotated[
    str, typer.Option("--case", metavar="CASE", help="rts-gmlc, or a folder with dated series.")
]
Date = Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The day.")]


def write_study(
    folder: Path, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame], page: Page
) -> None:
    """Write summary.json, each table as Parquet, and index.html."""
    write_json(summary, folder / "summary.json")
    for name, table in tables.items():
        write_table(table, folder / f"{name}.parquet")
    page.write(folder / "index.html")
