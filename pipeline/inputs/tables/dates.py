"""Dates and times in their common spellings. Which of 03/04/2020 is the day is never guessed."""

import datetime as dt
import re
from collections.abc import Set

import pandas as pd
from dateutil import parser

from pipeline.inputs.faults import Faults

_STAMP = re.compile(
    r"(?P<date>.+?)(?:(?:,?\s+|T)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<offset>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)")
# The places of year, month and day.
_DAY_FIRST, _MONTH_FIRST, _SHORT_YEAR_FIRST = (2, 1, 0), (2, 0, 1), (0, 1, 2)
_ORDERS = frozenset((_DAY_FIRST, _MONTH_FIRST, _SHORT_YEAR_FIRST))
_Order = tuple[int, int, int]


class Dates:
    """Reads the dates of one table.

    With points, the day comes first. With slashes or hyphens, a column's order is the only one
    in which its dates exist.
    """

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._orders: dict[object, Set[_Order]] = {}

    def learn(self, cells: pd.Series) -> bool:
        """Narrow down the column's order, and say whether these cells still leave it open."""
        stamps = map(_STAMP.fullmatch, cells.dropna().astype("str").unique())
        orders = self._orders.get(cells.name, _ORDERS)
        spellings = dict.fromkeys(stamp["date"] for stamp in stamps if stamp)
        for text in (doubtful := list(filter(_YEAR_LAST.fullmatch, spellings))):
            orders = {order for order in orders if _dates(text, {order})} or orders
        self._orders[cells.name] = orders
        return bool(doubtful) and len(orders) > 1

    def read(self, cells: pd.Series, *, with_time: bool) -> pd.Series:
        """As YYYY-MM-DD, followed if asked by HH:MM and any offset; NaN where there is a fault."""
        self.learn(cells)
        stamps = {text: _STAMP.fullmatch(text) for text in cells.unique()}
        orders = self._orders.get(cells.name, _ORDERS)
        spellings = {stamp["date"] for stamp in stamps.values() if stamp}
        dates = {text: _dates(text, orders) for text in spellings}

        values, causes = {}, {}
        for text, stamp in stamps.items():
            readings = dates[stamp["date"]] if stamp else set()
            time = _time(stamp) if stamp else None
            if len(readings) > 1:
                causes[text] = "could be read in two ways; write it as YYYY-MM-DD"
            elif not readings:
                causes[text] = "is not a date; write it as YYYY-MM-DD"
            elif time is None:
                causes[text] = "has no time of day in whole minutes from 00:00 to 23:59"
            elif not with_time and not time.startswith("00:00"):
                causes[text] = "has a time of day, where a date is expected"
            else:
                values[text] = f"{next(iter(readings))} {time}"[: None if with_time else 10]
        for cause in set(causes.values()):
            self._faults.flag(cells[cells.map(causes) == cause], cause)
        return cells.map(values).astype("str").where(cells.isin(values))


def _dates(text: str, orders: Set[_Order]) -> set[dt.date]:
    """Every date that the text could mean."""
    candidates = []
    if (found := _YEAR_FIRST.fullmatch(text)) and (found[2] or len(text) == 8):
        candidates = [(int(found[1]), int(found[3]), int(found[4]))]
    elif found := _YEAR_LAST.fullmatch(text):
        parts = found[1], found[3], found[4]
        for order in orders & {_DAY_FIRST} if found[2] == "." else orders:
            year, month, day = (parts[place] for place in order)
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            candidates += [(century + int(year), int(month), int(day))] * (len(year) > 1)
    elif re.search("[A-Za-z]{3}", text) and ":" not in text:
        try:
            # What the text leaves out is taken from the default, and shows as a difference.
            one, other = (parser.parse(text, default=dt.datetime(n, n, n)) for n in (1, 3))
        except (ValueError, OverflowError):
            return set()
        return {one.date()} if one == other else set()
    dates = set()
    for candidate in candidates:
        try:
            dates.add(dt.date(*candidate))
        except ValueError:
            continue
    return dates


def _time(stamp: re.Match[str]) -> str | None:
    hour, minute, second = (int(stamp[part] or 0) for part in ("hour", "minute", "second"))
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].lower() == "pm") if 1 <= hour <= 12 else 24
    if hour > 23 or minute > 59 or second:
        return None
    offset = stamp["offset"] or ""
    if offset:
        digits = re.sub(r"\D", "", offset).ljust(4, "0")
        offset = f"{'-' if offset[0] == '-' else '+'}{digits[:2]}:{digits[2:]}"
    return f"{hour:02}:{minute:02}{offset}"
