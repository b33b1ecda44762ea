"""The days of a series: whole ones, and the short and long ones on which clocks change."""

import datetime as dt
import zoneinfo
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from pipeline.inputs.faults import Faults
from pipeline.notes import print_notes

_MINUTES = 24 * 60
_GAPS_SHOWN = 6
CLOCK_CHARACTERS = len("2020-01-01 00:00")
"""Of a time as the table reader spells it. Any more are its UTC offset."""


class Calendar:
    """Which rows make up each day, in order, and each one's period on the clock.

    A day may have 23 or 25 hours if clocks change on that date in some time zone. Any other gap
    or repeat is a fault. `periods` are the counts a day that the series may have.
    """

    def __init__(self, path: Path, periods: tuple[int, ...]) -> None:
        self._path, self._allowed = path, periods
        self.periods = max(periods)
        self._days: dict[dt.date, tuple[Ints, Ints]] = {}

    def by_number(self, dates: pd.Series, numbers: pd.Series, first: int, faults: Faults) -> None:
        """Take in rows that have a date and a period's number, counted from `first`."""
        self._choose_periods(dates)
        self._numbered_from: int | None = first
        self._sort(dates, numbers - first, None, faults)

    def by_time(self, times: pd.Series, faults: Faults) -> None:
        """Take in rows that have the time at which they start, as the table reader spells it."""
        dates = times.str[:10]
        self._choose_periods(dates)
        self._numbered_from, step = None, _MINUTES // self.periods
        minutes = times.str[11:13].astype(float) * 60 + times.str[14:16].astype(float)
        faults.flag(times[minutes % step > 0], f"does not start a period of {step} minutes")
        offset = times.str[16:].replace("", "+00:00")
        ahead = offset.str[:3].astype(float) * 60 + (offset.str[0] + offset.str[4:]).astype(float)
        slots = (minutes / step).where(minutes % step == 0)
        self._sort(dates, slots, ahead / step if (times.str.len() > 16).any() else None, faults)

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """The first and the last day."""
        return min(self._days), max(self._days)

    @property
    def dates(self) -> list[dt.date]:
        """The days that it has."""
        return sorted(self._days)

    def day(self, date: dt.date) -> tuple[Ints, Ints]:
        """The positions of a day's rows, and their periods on the clock."""
        if date not in self._days:
            first, last = self.span
            raise InputError(
                f"{self._path}: no rows for {date}; the series runs from {first} to {last}"
            )
        return self._days[date]

    def whole_days(self, values: Floats, first: dt.date, days: int) -> Floats:
        """Days of 24 hours, at the finest of the allowed periods; coarser values repeat.

        A skipped hour is interpolated, and a repeated one averaged.
        """
        parts, clock = [], np.arange(self.periods)
        for day in range(days):
            rows, slots = self.day(first + dt.timedelta(days=day))
            part = values[rows]
            if len(rows) != self.periods:
                seen, place = np.unique(slots, return_inverse=True)
                part = np.interp(clock, seen, np.bincount(place, part) / np.bincount(place))
            parts.append(part)
        return np.concatenate(parts).repeat(max(self._allowed) // self.periods)

    def _choose_periods(self, dates: pd.Series) -> None:
        usual = dates.value_counts().median()
        self.periods = min(self._allowed, key=lambda count: abs(count - usual))

    def _sort(
        self, dates: pd.Series, slots: pd.Series, ahead: pd.Series | None, faults: Faults
    ) -> None:
        values, whole, changed = slots.to_numpy(dtype=float), np.arange(self.periods), []
        instants = values if ahead is None else values - ahead.to_numpy(dtype=float)
        known = np.flatnonzero(dates.notna() & slots.notna())
        unread = len(known) < len(dates)
        for text, places in dates.iloc[known].groupby(dates.iloc[known]).indices.items():
            date, rows = dt.date.fromisoformat(text), known[places]
            rows = rows[::-1] if values[rows[0]] > values[rows[-1]] else rows
            in_file, rows = rows, rows[np.argsort(instants[rows], kind="stable")]
            even = ahead is None or (np.diff(instants[rows]) == 1).all()
            if even and np.array_equal(values[rows], whole):
                self._days[date] = rows, whole
            elif even and (clock := self._changed_clock(date, values[rows])) is not None:
                if ahead is None and len(set(values[rows])) < len(rows):
                    rows = _with_repeats_in_turn(in_file, values, self.periods // 24)
                elif np.array_equal(np.minimum(values[in_file], self.periods), _last_at(clock)):
                    rows = in_file
                self._days[date] = rows, clock
                changed.append(f"{date} has {24 * len(clock) // self.periods} hours")
            else:
                self._explain(date, slots.iloc[rows], unread, faults)
        if changed:
            print_notes([f"{self._path}: clocks change, so {', '.join(changed)}"])

    def _changed_clock(self, date: dt.date, slots: Floats) -> Ints | None:
        """The clock's periods, if a change on this date explains the day's rows."""
        an_hour = self.periods // 24
        if abs(len(slots) - self.periods) != an_hour:
            return None
        numbered_on = self._numbered_from is not None and np.array_equal(slots, range(len(slots)))
        for hour in changing_hours(date, len(slots) > self.periods):
            hours = [*range(hour + 1), *range(hour, 24)]
            hours = hours if len(slots) > self.periods else [h for h in hours if h != hour]
            clock = (np.array(hours)[:, None] * an_hour + np.arange(an_hour)).ravel()
            if numbered_on or np.array_equal(np.sort(clock), np.sort(slots)):
                return clock
        return None

    def _explain(self, date: dt.date, slots: pd.Series, unread: bool, faults: Faults) -> None:
        """Note a day's faults. Where cells could not be read, a gap may be only their echo."""
        first, column, before = self._numbered_from, str(slots.name), len(faults)

        def spelled(slot: float) -> str:
            if first is None:
                return "{:02}:{:02}".format(*divmod(int(slot) * _MINUTES // self.periods, 60))
            return f"{slot + first:.0f}"

        usual = f"periods {spelled(0)} to {spelled(self.periods - 1)}"
        for row, slot in slots[slots.duplicated()].items():
            faults.add(row, column, f"repeats an earlier row ({date}, {spelled(slot)})")
        for row, slot in slots[slots >= self.periods].items():
            faults.add(row, column, f"'{spelled(slot)}' is beyond the day's {usual}")
        gaps = np.setdiff1d(np.arange(self.periods), slots)
        if len(gaps) and not (unread and len(gaps) < 3):
            near = slots.index[min(np.count_nonzero(slots < gaps[0]), len(slots) - 1)]
            listed = ", ".join(
                [*map(spelled, gaps[:_GAPS_SHOWN]), *["..."] * (len(gaps) > _GAPS_SHOWN)]
            )
            faults.add(near, column, f"{date} lacks {listed}; a day has {usual}")
        if len(faults) == before and not unread:
            faults.add(slots.index[0], column, f"the UTC offsets of {date} do not fit its times")


def _last_at(clock: Ints) -> Ints:
    """The periods as operators write them who number the repeated hour 25, in its true place."""
    return np.where(pd.Series(clock).duplicated(), clock.max() + 1, clock)


def _with_repeats_in_turn(rows: Ints, slots: Floats, an_hour: int) -> Ints:
    """In time's order, where an hour is written twice: what stands first in the file came first."""
    own = slots[rows]
    again = pd.Series(own).duplicated().to_numpy()
    return rows[np.argsort(own + an_hour * (again | (own > own[again].max())))]


def clock_and_minutes(cells: pd.Series) -> tuple[pd.DatetimeIndex, Ints]:
    """The times on the clock, and the minutes since 1970 once any offset is taken off."""
    clock = pd.DatetimeIndex(pd.to_datetime(cells.str[:CLOCK_CHARACTERS], format="ISO8601"))
    offsets = cells.str[CLOCK_CHARACTERS:]
    east = {
        e: int(f"{e[0]}1") * (60 * int(e[1:3]) + int(e[4:])) if e else 0 for e in offsets.unique()
    }
    minutes = clock.to_numpy().astype("datetime64[m]").astype(np.int64)
    return clock, minutes - offsets.map(east).to_numpy(np.int64)


@cache
def changing_hours(date: dt.date, repeated: bool) -> list[int]:
    """The hours that clocks repeat on this date, or skip; the most widespread first."""
    found: Counter[int] = Counter()
    for name in sorted(zoneinfo.available_timezones()):
        zone = zoneinfo.ZoneInfo(name)
        for hour in range(24):
            moment = dt.datetime.combine(date, dt.time(hour, 30))
            early, late = (zone.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
            if early is not None and late is not None:
                found[hour] += early - late == dt.timedelta(hours=1 if repeated else -1)
    return [hour for hour, zones in found.most_common() if zones]
