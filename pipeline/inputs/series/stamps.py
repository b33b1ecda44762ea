"""Which columns place a table's rows in time, and what their cells say."""

import datetime as dt
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from optimization.arrays import Ints
from optimization.errors import InputError
from pipeline.inputs.clock import clock_and_east
from pipeline.inputs.faults import suggestion
from pipeline.inputs.row_times import DAY, east_on_clock, minutes_east
from pipeline.inputs.tables import Column, Table, plain
from pipeline.inputs.tables.dates import HOURS_EAST

Side = Literal["start", "end"]
UNNAMED = "number 1"
"""What a first column without a header is called."""

COMMON = ("time", "date", "hour", "period", "Year", "Month", "Day", "datetime", "timestamp")
"""Headers by which a table's own is found below a title."""

_SIDES: dict[Side | None, str] = {
    "start": r"(interval|period|hour|datetime|time)?(start(ing)?|beginning)(time)?|hb",
    None: r"time|date/?time|timestamp|mtu|snapshot",
    "end": r"(interval|period|hour|datetime|time)?end(ing)?(time)?|he|timeatendofhour"
    r"|timestamp\(hourending\)",
}
_ZONES = {
    **{name.lower(): f"Etc/GMT{-hours:+}" for name, hours in HOURS_EAST.items()},
    # ENTSO-E long called its clock CET, in summer too.
    **dict.fromkeys(("cet/cest", "cet"), "Europe/Brussels"),
    **dict.fromkeys(("eet/eest", "eet"), "Europe/Helsinki"),
    **dict.fromkeys(("wet/west", "wet"), "Europe/Lisbon"),
    **{"ept": "America/New_York", "cpt": "America/Chicago", "ppt": "America/Los_Angeles"},
    **dict.fromkeys(("utc", "gmt", "z"), "UTC"),
}
_ZONE = "|".join([*_ZONES, "local"])
_HEADERS = {
    side: re.compile(rf"(?P<before>utc|gmt|local)?(?:{names})(?:[(\[]?(?P<after>{_ZONE})[)\]]?)?")
    for side, names in _SIDES.items()
}
_DATES = (
    "date",
    "day",
    "operday",
    "operatingday",
    "deliverydate",
    "tradedate",
    "datadate",
    "oprdt",
)
_NUMBERS = ("hour", "period", "settlementperiod", "hournumber", "deliveryhour", "oprhr", "interval")
_FLAGS, _ISSUED = ("dstflag", "repeatedhourflag"), ("publishtime", "publishtimeutc")
_PARTS = ("year", "month", "day")

_HAS_DATE = r"\d{4}|\d[-/.] ?\d\d?[-/.] ?\d|[A-Za-z]{3}.*\d|\d.*[A-Za-z]{3}.*\d"
_UNTIL = r"(\s+(-|to)\s+|\s*[\u2013\u2014]\s*)"
_SECOND_PASS = r"(?i)\s*(\*|x|dst)$"
_FIRST_YEAR, _LAST_YEAR = 1900, 2200


@dataclass(frozen=True, kw_only=True, eq=False)
class Stamps:
    """What a table says of each row's time. Rows with a fault are left out.

    Parameters
    ----------
    cells
        By row: `clock`, in minutes since 1970 as written, which is midnight where periods have a
        `number`; any offset, `east`; any `length`, in minutes; whether the row is marked as the
        hour that comes `again`; and whether it was written as `24:00`.
    side, zone
        Which end of a period the stamps are, and on which clock, if the table says.
    """

    cells: pd.DataFrame
    column: str
    side: Side | None
    zone: str | None

    def clock_in(self, zone: str | None) -> Ints:
        """Each stamp on a zone's clock; as written, if either that zone or its own is not known."""
        clock = self.cells["clock"].to_numpy(np.int64)
        if zone is None:
            return clock
        east = self.cells["east"].to_numpy(float)
        if self.zone:
            own = east_on_clock(clock, self.cells["again"].to_numpy(bool), self.zone)
            east = np.where(np.isnan(east), own, east)
        instants = clock - np.nan_to_num(east).astype(np.int64)
        return np.where(np.isnan(east), clock, instants + minutes_east(instants, zone))

    def with_late_midnights(self, group: pd.Series) -> Self:
        """Some write 24:00 as 00:00 of the same day. Each `group` of rows shows it by order."""
        clock = self.cells["clock"]
        steps, midnight = clock.groupby(group).diff(), clock % DAY == 0
        if (
            self.cells["number"].notna().any()
            or not steps[midnight].between(1 - DAY, 60 - DAY).all()
        ):
            return self
        clock = clock + DAY * midnight
        if (clock.groupby(group).diff() <= -60).any():
            return self
        cells = self.cells.assign(clock=clock, **{"24:00": self.cells["24:00"] | midnight})
        return replace(self, cells=cells)


class TimeColumns:
    """The columns of a header that tell time. One of the `taken` names is a series instead."""

    def __init__(self, header: Sequence[str], taken: Collection[str] = ()) -> None:
        self._header = header
        own = {plain(name): name for name in header if name not in taken or name == "time"}
        self._stamps: dict[str, tuple[Side | None, str | None]] = {}
        for side, pattern in _HEADERS.items():
            found = {name: e for key, name in own.items() if (e := pattern.fullmatch(key))}
            zones = {name: _ZONES.get(e["before"] or e["after"]) for name, e in found.items()}
            for name in sorted(zones, key=lambda name: (name != "time", zones[name] != "UTC")):
                self._stamps[name] = side, zones[name]
        if "time" in self._stamps:  # beside that, a bare word may be the start or end of anything
            self._stamps = {
                k: e for k, e in self._stamps.items() if plain(k) not in ("start", "end")
            }
        self._dates, self._numbers, self._flags, self.issued, self._parts = (
            [own[key] for key in keys if key in own]
            for keys in (_DATES, _NUMBERS, _FLAGS, _ISSUED, _PARTS)
        )
        self._others = [*self._dates, *self._numbers, *[UNNAMED] * (UNNAMED in header)]
        self.names = {*self._stamps, *self._others, *self._flags, *self.issued, *self._parts}

    def has_dates(self, cells: pd.DataFrame) -> bool:
        """Whether any column holds dates."""
        return len(self._parts) == len(_PARTS) or any(
            _holds_dates(cells[name]) for name in (*self._stamps, *self._others)
        )

    def read(
        self, file: Table, cells: pd.DataFrame, date: dt.date | None, day_first: bool | None
    ) -> Stamps:
        """The stamps of these rows. In a table that has no dates, all are of this `date`."""
        if day_first is not None:
            for name in self.names:
                file.converter.dates.prefer(name, day_first=day_first)
        dated = [name for name in (*self._stamps, *self._others) if _holds_dates(cells[name])]
        within = [name for name in (*self._numbers, *self._stamps) if name not in dated]
        within = [name for name in within if _text(cells[name].iloc[:100]).any()]
        whole = [name for name in dated if name not in self._dates]
        has_parts = len(self._parts) == len(_PARTS)
        if not whole and within and (self._dates or has_parts or date):
            column, read = within[0], _time_of_day(file, cells[within[0]])
            read["clock"] += self._midnights(file, cells, date)
        elif column := next(iter([*whole, *dated, *self._stamps]), ""):
            read = _date_and_time(file, cells[column])
        else:
            raise InputError(
                f"{file.faults.name}: header: column 'time' is missing"
                f"{suggestion('time', self._header) or '; or give a date, and an hour or a period'}"
            )
        side, zone = self._stamps.get(column, (None, None))
        if read["length"].notna().any():
            side, zone = "start", zone or _zone_after(cells[column])
        elif side == "start" and read["number"].isna().all() and (ends := self._ends(cells)):
            read["length"] = _lengths(read["clock"], _text(cells[ends[0]]))
        elif side == "end":
            cause = "ends no period of its date; number the periods' ends from 1, as in 1 to 24"
            file.faults.flag(cells.loc[read["number"] == 0, column], cause)
        if self._flags:
            read["again"] |= _flagged(file, cells[self._flags[0]], read)
        years = (read["clock"] / DAY / 365.25 + 1970).dropna()
        far = years.index[~years.between(_FIRST_YEAR, _LAST_YEAR)]
        file.faults.flag(cells.loc[far, column], f"is not from {_FIRST_YEAR} to {_LAST_YEAR}")
        return Stamps(
            cells=read.loc[years.index.difference(far)], column=column, side=side, zone=zone
        )

    def _ends(self, cells: pd.DataFrame) -> list[str]:
        """The columns that tell a period's length. An hour ending may hold several periods."""
        return [
            name
            for name, (side, _) in self._stamps.items()
            if side == "end"
            and not plain(name).startswith(("he", "hour"))
            and _text(cells[name].iloc[:100]).str.contains(":").any()
        ]

    def _midnights(self, file: Table, cells: pd.DataFrame, date: dt.date | None) -> pd.Series:
        if len(self._parts) == len(_PARTS):
            count = Column("integer", low=1, high=9999)
            parts = {key: cells[name] for key, name in zip(_PARTS, self._parts, strict=True)}
            numbers = pd.DataFrame({k: file.converter.column(e, count) for k, e in parts.items()})
            days = pd.to_datetime(numbers, errors="coerce")
            for row in days.index[days.isna() & numbers.notna().all(axis=1)]:
                file.faults.add(row, self._parts[-1], "Year, Month and Day are not a date")
        elif self._dates:
            days = file.converter.column(cells[self._dates[0]], Column("date"))
        else:
            days = pd.Series(str(date), cells.index)
        days = days.dropna()
        minutes = days.to_numpy("datetime64[D]").astype(np.int64) * DAY
        return pd.Series(minutes, days.index).reindex(cells.index)


def _text(cells: pd.Series) -> pd.Series:
    return cells.astype("str").str.strip().mask(cells.isna(), "")


def _holds_dates(cells: pd.Series) -> bool:
    first = _text(cells.iloc[:100])
    dated = first.str.contains(_HAS_DATE) & ~first.str.fullmatch(r"\d{1,7}(\.\d*)?")
    return bool(dated.sum() > (first != "").sum() / 2)


def _zone_after(intervals: pd.Series) -> str | None:
    """The clock that every cell names at its end, as in `... - 01.01.2019 01:00 (CET/CEST)`."""
    names = _text(intervals).str.replace(r"^.*\d", "", regex=True).str.strip(" ()").unique()
    return _ZONES.get(names[0].lower()) if len(names) == 1 else None


def _blank(rows: pd.Index) -> pd.DataFrame:
    numbers = dict.fromkeys(("clock", "east", "number", "length"), np.nan)
    return pd.DataFrame({**numbers, "again": False, "24:00": False}, rows)


def _date_and_time(file: Table, cells: pd.Series) -> pd.DataFrame:
    """Cells such as `2024-03-10 01:00-05:00`, or an interval of two."""
    read = _blank(cells.index)
    clock = cells.dt.tz_localize(None) if cells.dtype.kind == "M" else None
    if clock is not None and (clock.dt.floor("min") == clock).all():
        read["clock"] = clock.to_numpy("datetime64[m]").astype(np.int64)
        if cells.dt.tz is not None:
            read["east"] = (clock - cells.dt.tz_convert(None)).dt.total_seconds() // 60
        return read
    text = _text(cells).str.replace(r"(:\d\dZ?)/(\d{4}-)", r"\1 - \2", regex=True)
    start = text.str.replace(rf"{_UNTIL}.*:\d\d.*", "", regex=True)
    bare = start.str.replace(_SECOND_PASS, "", regex=True)
    read["again"], read["24:00"] = bare != start, bare.str.contains(r"[\sT]24(?::00|$)")
    times = file.converter.column(bare, Column("time")).dropna()
    clock, east = clock_and_east(times)
    read["clock"], read["east"] = pd.Series(clock, times.index), pd.Series(east, times.index)
    if (until := start != text).any():
        ends = text[until].str.replace(rf"^.*{_UNTIL}", "", regex=True)
        read["length"] = _lengths(read["clock"][until], ends)
    return read


def _time_of_day(file: Table, cells: pd.Series) -> pd.DataFrame:
    """Cells such as `7`, `HE 7`, `2X`, `07:00` or `07:00-08:00`. `clock` is from midnight."""
    read, text = _blank(cells.index), _text(cells).str.replace(r"(?i)^HE?\s*", "", regex=True)
    bare = text.str.replace(_SECOND_PASS, "", regex=True)
    read["again"] = bare != text
    if bare.str.contains(r":|\d\s*[AaPp]\.?[Mm]").mean() <= 0.5:
        read["number"] = file.converter.column(bare, Column("integer", low=0))
        return read.assign(clock=0 * read["number"])
    start = bare.str.replace(r"\s*[-\u2013\u2014]\s*\d\d?:\d\d.*", "", regex=True)
    places, spellings = pd.factorize(start)
    read["clock"] = np.array([_minute(each) for each in spellings])[places]
    cause = "is not a time of day in whole minutes from 00:00 to 24:00"
    file.faults.flag(cells[read["clock"].isna()], cause)
    read["24:00"] = read["clock"] == DAY
    if (until := start != bare).any():
        ends = bare[until].str.replace(r"^.*[-\u2013\u2014]", "", regex=True)
        read["length"] = _lengths(read["clock"][until], ends)
    return read


def _minute(text: str) -> float:
    if re.fullmatch(r"24:00(:00)?|1 days?,? 0?0:00:00", text):  # a workbook's 24:00 is a day
        return DAY
    for spelling in ("%H:%M", "%H:%M:00", "%I:%M%p", "%I:%M:00%p", "%I%p"):
        try:
            time = dt.datetime.strptime(re.sub(r"[\s.]", "", text), spelling)
        except ValueError:
            continue
        return 60 * time.hour + time.minute
    return np.nan


def _lengths(clock: pd.Series, ends: pd.Series) -> pd.Series:
    """Periods last at most an hour, so the minutes of an end tell, however the clock changes."""
    places, spellings = pd.factorize(ends.str.replace(r"^[^:]*(:(\d\d))?.*", r"0\2", regex=True))
    length = (np.array([float(each) for each in spellings])[places] - clock - 1) % 60 + 1
    return length + (length % 5 == 4)  # as in 00:00 to 00:59


def _flagged(file: Table, cells: pd.Series, read: pd.DataFrame) -> pd.Series:
    """ERCOT flags the repeated hour. Others flag all of summer, whose hour is the earlier one."""
    flag = file.converter.column(cells, Column("yes/no", required=False)) == 1
    label = read["clock"] + read["number"].fillna(0)
    both = flag.groupby(label).transform("nunique") > 1
    return both & (flag if both[flag].all() else ~flag)
