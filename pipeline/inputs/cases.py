"""From what a user names as a case to the one case type."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from optimization.errors import InputError
from optimization.grid.case import Case
from pipeline.inputs.rts_gmlc import RtsGmlc

LOST_LOAD_USD_PER_MWH = 10_000.0


def read_case(source: str | Path, date: dt.date | str | None = None) -> Case:
    """One day of `rts-gmlc`, or of a folder in its layout; by default the first day."""
    return load_case(source, date)[0]


def load_case(source: str | Path, date: dt.date | str | None) -> tuple[Case, dt.date, list[str]]:
    """The case, its day, and what a user should know of how it was read."""
    try:
        day = None if date is None else dt.date.fromisoformat(str(date))
    except ValueError:
        raise InputError(f"'{date}' is not a date written as YYYY-MM-DD") from None
    reader = RtsGmlc(str(source))
    day = day or reader.first_day()
    return replace(reader.day(day), lost_load_usd_per_mwh=LOST_LOAD_USD_PER_MWH), day, reader.notes
