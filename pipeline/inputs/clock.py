"""Time zones, and the days of a series: whole ones, and those on which clocks change."""

import datetime as dt
import zoneinfo
from collections import Counter
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from pipeline.inputs.faults import Faults, some, suggestion
from pipeline.inputs.row_times import (
    DAY,
    RowTimes,
    by_day,
    changed_days,
    minutes_east,
    numbered_times,
    with_repeats,
)
from pipeline.notes import print_notes

_GAPS_SHOWN = 6
CLOCK_CHARACTERS = len("2020-01-01 00:00")
"""Of a time as the table reader spells it. Any more are its UTC offset."""

_ZONE_OF = {
    **dict.fromkeys(("et", "edt", "ept", "eastern", "pjm", "nyiso"), "America/New_York"),
    **dict.fromkeys(("ct", "cst", "cdt", "cpt", "central", "ercot"), "America/Chicago"),
    **dict.fromkeys(("mt", "mdt", "mountain"), "America/Denver"),
    **dict.fromkeys(("pt", "pst", "pdt", "ppt", "pacific", "caiso"), "America/Los_Angeles"),
    **dict.fromkeys(("cest", "cet/cest"), "Europe/Brussels"),
    "bst": "Europe/London",
}


class Calendar:
    """Which rows make up each whole day, in order, and each one's period on the clock.

    A day may have 23 or 25 hours if clocks change on that date: in the `time_zone` or, with none,
    in some zone. A day with any other gap is left out, and a repeat is a fault. `periods` are the
    counts a day that the series may have.
    """

    def __init__(self, path: Path, periods: tuple[int, ...], time_zone: str | None = None) -> None:
        self.path, self._allowed, self._zone = path, periods, time_zone
        self.periods = max(periods)
        self._days: dict[dt.date, tuple[Ints, Ints]] = {}
        self._lacking: dict[dt.date, str] = {}
        self._parts: dict[dt.date, tuple[Ints, Ints]] = {}

    def by_number(self, dates: pd.Series, numbers: pd.Series, first: int, faults: Faults) -> None:
        """Take in rows that have a date and a period's number, counted from `first`."""
        if (known := (dates.notna() & numbers.notna()).to_numpy()).any():
            days = pd.Series(dates[known].to_numpy("datetime64[D]").astype(np.int64))
            times = numbered_times(days, numbers[known], first, self._allowed, self._zone, faults)
            self.place(with_repeats(times, self._zone, faults), faults)

    def place(self, times: RowTimes, faults: Faults) -> None:
        """Take in rows that do not repeat each other. Where there are `faults`, no day is made."""
        self.periods, changed, unchanged = DAY // times.step, [], []
        for at in np.flatnonzero(times.clock % times.step):
            cause = f"'{times.clock[at].astype('datetime64[m]')}' ".replace("T", " ")
            cause += f"does not start a period of {times.step} minutes"
            faults.add(times.rows[at], times.column, cause)
        if faults:
            return
        usual, instants = np.arange(0, DAY, times.step), times.instants
        for date, places in by_day(times.clock):
            order, again = instants[places], times.again[places]
            if times.east is None and again.any():
                order = order + 60 * (again | (order > order[again].max()))
            places = places[np.argsort(order, kind="stable")]
            starts = times.clock[places] % DAY
            forms = [] if again.any() else [usual]
            if self._zone or again.any() or len(starts) != len(usual):
                longer = bool(again.any()) or len(starts) >= len(usual)
                for way in (longer, not longer) if self._zone else (longer,):
                    forms += changed_days(date, way, times.step, self._zone)
            even = times.east is None or (np.diff(instants[places]) == times.step).all()
            if not (even and any(np.array_equal(starts, form) for form in forms)):
                expected = forms[-1] if forms and (self._zone or again.any()) else usual
                self._lacking[date] = _lacks(date, times, places, expected)
                self._parts[date] = places, starts // times.step
                continue
            self._days[date] = places, starts // times.step
            if len(starts) != len(usual):
                changed.append(f"{date} has {len(starts) * times.step // 60} hours")
            elif len(forms) > 1:
                unchanged.append(date)
        self._tell(changed, unchanged)

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """The first and the last whole day."""
        if not self._days:
            raise InputError(f"{self.path}: no day is whole; {next(iter(self._lacking.values()))}")
        return min(self._days), max(self._days)

    @property
    def dates(self) -> list[dt.date]:
        """The whole days that it has."""
        return sorted(self._days)

    def has_gap(self, date: dt.date) -> bool:
        """Whether a day has some of its rows, but not all."""
        return date in self._lacking

    def day(self, date: dt.date) -> tuple[Ints, Ints]:
        """The positions of a day's rows, and their periods on the clock. The day must be whole."""
        if date in self._lacking:
            raise InputError(f"{self.path}: {self._lacking[date]}")
        if date not in self._days:
            first, last = self.span
            raise InputError(
                f"{self.path}: no rows for {date}; the series runs from {first} to {last}"
            )
        return self._days[date]

    def times(self, date: dt.date) -> list[str]:
        """When each row of a whole day starts. An hour that the clock repeats comes twice."""
        minutes = self.day(date)[1] * (DAY // self.periods)
        return [f"{date} {minute // 60:02}:{minute % 60:02}" for minute in minutes]

    def whole_days(
        self,
        values: Floats,
        first: dt.date,
        days: int,
        periods: int | None = None,
        gaps: Literal["raise", "nan"] = "raise",
    ) -> Floats:
        """Days of 24 hours. A skipped hour is interpolated, and a repeated one averaged.

        Parameters
        ----------
        values
            One for each row.
        first, days
            The first date, and how many days to take.
        periods
            How many values a day is to have; by default the finest of the allowed periods. Coarser
            values repeat, and finer ones are averaged.
        gaps
            Whether a day that is not whole raises `InputError`, or is NaN where it lacks a row.

        Returns
        -------
        ndarray
            `days * periods` values.
        """
        parts, clock = np.full((days, self.periods), np.nan), np.arange(self.periods)
        for day in range(days):
            date = first + dt.timedelta(days=day)
            if gaps == "nan" and date not in self._days:
                if date in self._parts:
                    parts[day, self._parts[date][1]] = values[self._parts[date][0]]
                continue
            rows, slots = self.day(date)
            part = values[rows]
            if len(rows) != self.periods:
                seen, place = np.unique(slots, return_inverse=True)
                part = np.interp(clock, seen, np.bincount(place, part) / np.bincount(place))
            parts[day] = part
        return resampled(parts.ravel(), self.periods, periods or max(self._allowed))

    def resample(self, periods: int) -> Ints:
        """Give each day this many periods, in rows of their own.

        Returns the former rows of all whole days in order. Their values, `resampled`, are those of
        the new rows.
        """
        former, start = [np.empty(0, np.int64)], 0
        for date, (rows, slots) in self._days.items():
            hours, each = slots[:: self.periods // 24] * 24 // self.periods, periods // 24
            clock = (hours[:, None] * each + np.arange(each)).ravel()
            self._days[date] = start + np.arange(len(clock)), clock
            former.append(rows)
            start += len(clock)
        self.periods, self._parts = periods, {}
        return np.concatenate(former)

    def _tell(self, changed: list[str], unchanged: list[dt.date]) -> None:
        notes = [f"clocks change, so {some(changed, 10)}"] * bool(changed)
        if unchanged:
            notes.append(
                f"clocks change in {self._zone} on {some(unchanged)}, but the rows give 24 hours, "
                "which are taken as written"
            )
        dates = [*self._days, *self._lacking]
        inside = (min(dates) + dt.timedelta(n) for n in range((max(dates) - min(dates)).days + 1))
        if gaps := [date for date in inside if date not in self._days]:
            count = "1 day is" if len(gaps) == 1 else f"{len(gaps):,} days are"
            notes.append(f"{count} not whole, and cannot be used: {some(gaps)}")
        print_notes(f"{self.path}: {note}" for note in notes)


def _lacks(date: dt.date, times: RowTimes, places: Ints, expected: Ints) -> str:
    """What keeps a day from being whole, and near which row."""
    starts = times.clock[places] % DAY
    gaps = sorted((Counter(expected.tolist()) - Counter(starts.tolist())).elements())
    near = times.rows[places[min(int((starts < min(gaps, default=0)).sum()), len(starts) - 1)]]
    where = f"row {near}, column '{times.column}'"
    if not gaps and times.east is None:
        return f"{where}: {date} has periods that overlap"
    if not gaps:
        return f"{where}: by its UTC offsets, {date} lacks an hour or has one too many"
    listed = ", ".join(
        [*map(times.spelled, gaps[:_GAPS_SHOWN]), *["..."] * (len(gaps) > _GAPS_SHOWN)]
    )
    usual = f"periods {times.spelled(0)} to {times.spelled(DAY - times.step)}"
    return f"{where}: {date} lacks {listed}; a day has {usual}"


def resampled(values: Floats, have: int, want: int) -> Floats:
    """Whole hours of values, from so many periods a day to so many, with the same energy."""
    fine = int(np.lcm(have, want))
    steps = values.repeat(fine // have).reshape(-1, fine // want)
    # The mean of equal numbers may be a bit off them.
    return np.where((steps == steps[:, :1]).all(axis=1), steps[:, 0], steps.mean(axis=1))


def check_time_zone(name: str) -> str:
    """The name of a time zone as the IANA database spells it, such as `America/Chicago`."""
    known = {each.casefold(): each for each in zoneinfo.available_timezones() - {"localtime"}}
    given = str(name).strip().replace(" ", "_").casefold()
    if given in known:
        return known[given]
    cities = {each.rpartition("/")[2]: known[each] for each in sorted(known, reverse=True)}
    meant = (cities | _ZONE_OF).get(given)
    hint = f"; did you mean '{meant}'?" if meant else suggestion(str(name), known.values())
    hint = hint or "; give one such as America/Chicago or Europe/Berlin"
    raise InputError(f"'{name}' is not a time zone{hint}")


def on_clock(cells: pd.Series, time_zone: str | None) -> pd.Series:
    """The table reader's times as naive datetimes on a zone's clock; NaT where one is blank.

    Those with an offset are converted to the zone. Others, and all if there is no zone, are taken
    as written.
    """
    known = cells.notna().to_numpy()
    clock, east = clock_and_east(cells[known])
    if time_zone and (given := ~np.isnan(east)).any():
        instants = clock[given] - east[given].astype(np.int64)
        clock[given] = instants + minutes_east(instants, time_zone)
    times = np.full(len(cells), "NaT", "datetime64[us]")
    times[known] = clock.astype("datetime64[m]")
    return pd.Series(times, cells.index, name=cells.name)


def clock_and_east(cells: pd.Series) -> tuple[Ints, Floats]:
    """Of the table reader's times: the minutes since 1970 as written, and any offset in minutes."""
    cells = cells.astype("str")
    clock = cells.str[:CLOCK_CHARACTERS].to_numpy(object).astype("datetime64[m]").astype(np.int64)
    places, offsets = pd.factorize(cells.str[CLOCK_CHARACTERS:])
    east = [int(f"{e[0]}1") * (60 * int(e[1:3]) + int(e[4:])) if e else np.nan for e in offsets]
    return clock, np.array(east, dtype=float)[places]


def clock_and_minutes(cells: pd.Series) -> tuple[pd.DatetimeIndex, Ints]:
    """The times on the clock, and the minutes since 1970 once any offset is taken off."""
    clock, east = clock_and_east(cells)
    times = pd.DatetimeIndex(
        clock.astype("datetime64[m]").astype("datetime64[us]"), name=cells.name
    )
    return times, clock - np.nan_to_num(east).astype(np.int64)
