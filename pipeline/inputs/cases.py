"""From what a user names as a case to the one case type."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from pipeline.inputs.rts_gmlc import RtsGmlc

LOST_LOAD_USD_PER_MWH = 10_000.0


def read_case(source: str | Path, date: dt.date | str | None = None) -> Case:
    """One day of `rts-gmlc`, or of a folder in its layout; by default the first day."""
    return load_case(source, date)[0]


def read_history(source: str | Path) -> History:
    """All the day-ahead and real-time series of `rts-gmlc`, or of a folder in its layout."""
    return RtsGmlc(str(source)).history()


def parse_date(date: dt.date | str) -> dt.date:
    """A date as a user types it."""
    try:
        return dt.date.fromisoformat(str(date))
    except ValueError:
        raise InputError(f"'{date}' is not a date written as YYYY-MM-DD") from None


def load_case(source: str | Path, date: dt.date | str | None) -> tuple[Case, dt.date]:
    """The case and its day."""
    day = None if date is None else parse_date(date)
    reader = RtsGmlc(str(source))
    day = day or reader.first_day()
    return replace(reader.day(day), lost_load_usd_per_mwh=LOST_LOAD_USD_PER_MWH), day
