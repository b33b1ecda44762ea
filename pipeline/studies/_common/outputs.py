"""What every study leaves: a summary, tables and a page."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.output_record import SUMMARY
from pipeline.outputs import PAGE, Output, table_files
from pipeline.pages.page import Page
from pipeline.storage import write_json, write_table

Summary = Mapping[str, Any]
Tables = Mapping[str, pd.DataFrame]

_FAILURES_SHOWN = 10


def stacked(by_label: Mapping[Any, Tables], *columns: str) -> dict[str, pd.DataFrame]:
    """Tables of the same name as one. A label, or its parts, go into these first columns."""
    names = dict.fromkeys(name for own in by_label.values() for name in own)
    return {
        name: pd.concat({k: own[name] for k, own in by_label.items() if name in own}, names=columns)
        .reset_index(list(columns))
        .reset_index(drop=True)
        for name in names
    }


def study_page(title: str, summary: Summary) -> Page:
    """An empty page, with the case and its day below the title."""
    return Page(title, ", ".join(filter(None, (Path(summary["case"]).name, summary.get("date")))))


def add_caveats(page: Page, summary: Summary) -> None:
    """The notes, and the replays that failed."""
    page.caution(*summary["notes"])
    if failures := summary.get("failures"):
        page.caution(
            f"{len(failures)} replays failed, and their scenarios are left out of every design.",
            *failures[:_FAILURES_SHOWN],
        )


def study_folder(
    out: Path,
    module: str,
    tables: Collection[str],
    *,
    inputs: Collection[object] = (),
    others: Collection[str] = (),
) -> AbstractContextManager[Path]:
    """Check `--out` at once, and give the scratch folder that the study of this `module` writes to.

    It may write the `tables`, its page and `others`, but never over its `inputs`.
    """
    command = f"study {module.rpartition('.')[2].replace('_', '-')}"
    return Output(out, command, [*table_files(*tables), PAGE, *others], inputs).writing()


def write_study(folder: Path, summary: dict[str, Any], tables: Tables, page: Page) -> None:
    """Write summary.json, each table as Parquet, and index.html, which ends with the settings."""
    write_json(summary, folder / SUMMARY)
    for name, table in tables.items():
        write_table(table, folder / f"{name}.parquet")
    if settings := summary.get("settings"):
        page.heading("This run")
        given = {name: "not given" if value is None else value for name, value in settings.items()}
        page.facts(given, "The settings. summary.json and the Parquet tables hold all results.")
    page.write(folder / PAGE)
