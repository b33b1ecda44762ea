"""Dates and times in their common spellings. Which of 03/04/2020 is the day is never guessed."""

import datetime as dt
import re
from collections.abc import Set

import pandas as pd
from dateutil import parser

from pipeline.inputs.faults import Faults

HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1},
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
"""The names that European and North American operators write in place of a UTC offset."""

_STAMP = re.compile(
    r"(?P<date>.+?)(?:(?:,?\s+|T)(?P<hour>\d\d?)"
    # Minutes may be left out only where the hour cannot be taken for a part of the date.
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?|(?<=\dT\d\d)|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*\(?"
    rf"(?:(?:UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)|(?P<zone>{'|'.join(HOURS_EAST)}))?\)?)?",
    re.IGNORECASE,
)
_ISO = (
    r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}[ T]([01][0-9]|2[0-3]):[0-5][0-9](:00)?"
    r"([-+](0[0-9]|1[0-4]):[0-5]0)?"
)
_MOST_HOURS_FROM_UTC = 14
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
        self._preferred: dict[object, _Order] = {}

    def prefer(self, column: str, *, day_first: bool) -> None:
        """Say how a column's publisher writes dates, for when its cells leave that open."""
        self._preferred[column] = _DAY_FIRST if day_first else _MONTH_FIRST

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
        """As YYYY-MM-DD, followed if asked by HH:MM and any offset; NaN where there is a fault.

        24:00 is the next day's midnight.
        """
        if with_time and (quick := _iso_times(cells)) is not None:
            return quick
        self.learn(cells)
        stamps = {text: _STAMP.fullmatch(text) for text in cells.unique()}
        orders = self._orders.get(cells.name, _ORDERS)
        orders = orders & {self._preferred.get(cells.name)} or orders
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
                causes[text] = "has no time of day in whole minutes from 00:00 to 24:00"
            elif abs(int(time[5:8] or 0)) > _MOST_HOURS_FROM_UTC:
                causes[text] = (
                    f"has a UTC offset of more than {_MOST_HOURS_FROM_UTC} hours; if it is an "
                    "interval, put spaces around its dash"
                )
            elif not with_time and not time.startswith("00:00"):
                causes[text] = "has a time of day, where a date is expected"
            elif not time.startswith("24"):
                values[text] = f"{min(readings)} {time}"[: None if with_time else 10]
            elif min(readings) < dt.date.max:
                values[text] = f"{min(readings) + dt.timedelta(days=1)} 00{time[2:]}"
            else:
                causes[text] = "is after the last date"
        for cause in set(causes.values()):
            self._faults.flag(cells[cells.map(causes) == cause], cause)
        return cells.map(values).astype("str").where(cells.isin(values))


def _iso_times(cells: pd.Series) -> pd.Series | None:
    """The times, without a loop over them, if all are sound and in the usual spelling."""
    if not cells.str.fullmatch(_ISO).all():
        return None
    if not all(_dates(text, _ORDERS) for text in cells.str[:10].unique()):
        return None
    offsets = cells.str[16:].str.removeprefix(":00")
    return cells.str[:10] + " " + cells.str[11:16] + offsets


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
        hour = hour % 12 + 12 * (stamp["half"].lower() == "p") if 1 <= hour <= 12 else 25
    if (hour, minute) > (24, 0) or minute > 59 or second:
        return None
    offset = f"{HOURS_EAST[stamp['zone'].upper()]:+03}" if stamp["zone"] else stamp["offset"] or ""
    if offset:
        digits = re.sub(r"\D", "", offset).ljust(4, "0")
        offset = f"{'-' if offset[0] == '-' else '+'}{digits[:2]}:{digits[2:]}"
    return f"{hour:02}:{minute:02}{offset}"
