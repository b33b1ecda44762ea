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
    reader = RtsGmlc(str(source))
    day = reader.first_day() if date is None else parse_date(str(date))
    return replace(reader.day(day), lost_load_usd_per_mwh=LOST_LOAD_USD_PER_MWH)


def parse_date(text: str) -> dt.date:
    """A date written as YYYY-MM-DD."""
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"'{text}' is not a date written as YYYY-MM-DD") from None
