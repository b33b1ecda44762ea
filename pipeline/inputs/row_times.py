"""When each row of a series starts, also on the days on which clocks change.

Times are whole minutes since 1970: on a clock, or as instants, which are on the clock of UTC.
"""

import datetime as dt
import zoneinfo
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats, Ints
from pipeline.inputs.faults import Faults

DAY = 24 * 60
_EPOCH = dt.date(1970, 1, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class RowTimes:
    """The starts of a table's rows, in the file's order.

    Parameters
    ----------
    column, rows
        The column that places the rows, and their numbers in the file, for messages.
    clock
        Each row's start on the clock.
    again
        Whether a row lies in the second pass of an hour that the clock repeats.
    step
        The minutes from one row to the next.
    east
        By how many minutes each row's clock is ahead of UTC, if the table tells.
    numbered_from
        The number of a day's first period, if the table numbers them.
    """

    column: str
    rows: Ints
    clock: Ints
    again: Bools
    step: int
    east: Ints | None = None
    numbered_from: int | None = None

    @property
    def instants(self) -> Ints:
        """Each row's start in UTC; or on the clock, if the table gives no offsets."""
        return self.clock if self.east is None else self.clock - self.east

    def take(self, places: Ints | Bools) -> Self:
        """Those of some of the rows."""
        east = None if self.east is None else self.east[places]
        own = {name: getattr(self, name)[places] for name in ("rows", "clock", "again")}
        return replace(self, east=east, **own)

    def in_zone(self, zone: str) -> Self:
        """Times that have offsets, on the clock of a zone."""
        east = minutes_east(self.instants, zone)
        clock = self.instants + east
        first = east_on_clock(clock, np.zeros(len(clock), bool), zone)
        return replace(self, clock=clock, east=east, again=first != east)

    def spelled(self, minute: int) -> str:
        """A period of the day as the table would write it."""
        if self.numbered_from is None:
            return "{:02}:{:02}".format(*divmod(int(minute), 60))
        return str(minute // self.step + self.numbered_from)


def date_of(day: int) -> dt.date:
    """The date so many days after the first of 1970."""
    return _EPOCH + dt.timedelta(days=int(day))


def by_day(clock: Ints, among: Bools | None = None) -> Iterator[tuple[dt.date, Ints]]:
    """Each date, and the places of its rows in the file's order; only dates `among` some rows."""
    days = clock // DAY
    places = np.arange(len(days)) if among is None else np.flatnonzero(np.isin(days, days[among]))
    places = places[np.argsort(days[places], kind="stable")]
    for own in np.split(places, np.flatnonzero(np.diff(days[places])) + 1):
        if len(own):
            yield date_of(days[own[0]]), own


def minutes_east(instants: Ints, zone: str) -> Ints:
    """By how much a zone's clock is ahead of UTC at these instants."""
    utc = pd.DatetimeIndex(instants.astype("datetime64[m]").astype("datetime64[s]"))
    local = utc.tz_localize("UTC").tz_convert(zoneinfo.ZoneInfo(zone)).tz_localize(None)
    return local.to_numpy().astype("datetime64[m]").astype(np.int64) - instants


def east_on_clock(clock: Ints, again: Bools, zone: str) -> Floats:
    """The offsets of times on a zone's clock; NaN for a time that the clock skips."""
    before, after = (minutes_east(clock + days * DAY, zone) for days in (-1, 1))
    early, late = (minutes_east(clock - east, zone) == east for east in (before, after))
    return np.where(early & ~(again & late), before, np.where(late, after, np.nan))


@cache
def _all_zones() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones())]


@cache
def changing_hours(date: dt.date, repeated: bool, zone: str | None = None) -> list[int]:
    """The hours that clocks repeat on this date, or skip; the most widespread first.

    Those are the clocks of all time zones, unless one is given.
    """
    found: Counter[int] = Counter()
    first, last = (dt.datetime.combine(date, time) for time in (dt.time.min, dt.time.max))
    for each in [zoneinfo.ZoneInfo(zone)] if zone else _all_zones():
        if each.utcoffset(first) == each.utcoffset(last.replace(fold=1)):
            continue
        for hour in range(24):
            moment = dt.datetime.combine(date, dt.time(hour, 30))
            early, late = (each.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
            if early is not None and late is not None:
                found[hour] += early - late == dt.timedelta(hours=1 if repeated else -1)
    return [hour for hour, zones in found.most_common() if zones]


def changed_days(date: dt.date, longer: bool, step: int, zone: str | None) -> list[Ints]:
    """For each way in which clocks change on this date, the day's starts in order of time."""
    days = []
    for hour in changing_hours(date, longer, zone):
        hours = [*range(hour + longer), *range(hour + (not longer), 24)]
        days.append((60 * np.array(hours)[:, None] + np.arange(0, 60, step)).ravel())
    return days


def usual_step(minutes: Ints) -> int | None:
    """The commonest time between two rows, as a divisor of an hour; None if all lie further."""
    steps = np.diff(np.unique(minutes))
    steps = steps[steps <= 60]
    return int(np.gcd(np.bincount(steps).argmax(), 60)) if len(steps) else None


def numbered_times(
    days: pd.Series,
    numbers: pd.Series,
    first: int,
    counts: tuple[int, ...],
    zone: str | None,
    faults: Faults,
    again: Bools | None = None,
) -> RowTimes:
    """Rows that have a day since 1970 and a period's number, counted from `first`.

    A day has one of these `counts` of periods. On a day of 23 or 25 hours, the numbers may follow
    the clock or run on.
    """
    day, slot = days.to_numpy(np.int64), numbers.to_numpy(np.int64) - first
    most = pd.Series(slot).groupby(day).nunique().max()
    count = min(counts, key=lambda each: abs(each - most))
    times = RowTimes(
        column=str(numbers.name),
        rows=numbers.index.to_numpy(),
        clock=day * DAY,
        again=np.zeros(len(day), bool) if again is None else again,
        step=DAY // count,
        numbered_from=first,
    )
    minute = slot.clip(max=2 * count) * times.step
    times = relabelled(times, minute, zone, ending=first > 0)
    for at in np.flatnonzero(beyond := (times.clock // DAY != day)):
        usual = f"periods {first} to {count - 1 + first}"
        faults.add(
            times.rows[at], times.column, f"'{slot[at] + first}' is beyond the day's {usual}"
        )
    return times.take(~beyond) if beyond.any() else times


def relabelled(times: RowTimes, minute: Ints, zone: str | None, *, ending: bool) -> RowTimes:
    """The starts of rows that are labelled by their ends or by numbers.

    `times` has each row's midnight, and `minute` what its label would mean on an ordinary day.
    """
    midnight, minute, again, step = times.clock, minute.copy(), times.again.copy(), times.step
    sizes = pd.Series(midnight).groupby(midnight).transform("size").to_numpy()
    numbered = times.numbered_from is not None
    for date, places in by_day(midnight, (abs(sizes * step - DAY) == 60) | (minute >= DAY)):
        places = _forward(places, minute, again)
        own = minute[places]
        longer = len(own) * step > DAY or own.max() >= DAY
        days = changed_days(date, bool(longer), step, zone)
        for labels, starts in _labellings(days, own, step, numbered, ending):
            if np.array_equal(np.sort(labels), np.sort(own)):
                in_turn = np.empty_like(places)
                in_turn[np.argsort(labels, kind="stable")] = places[np.argsort(own, kind="stable")]
                minute[in_turn], again[in_turn] = starts, pd.Index(starts).duplicated()
                break
        else:
            if days and DAY <= own.max() < DAY + 60 and own.min() >= 0:  # numbered on, with a gap
                minute[places] = days[0][own // step]
                again[places] = pd.Index(days[0]).duplicated()[own // step]
    return replace(times, clock=midnight + minute, again=again)


def _labellings(
    days: list[Ints], written: Ints, step: int, numbered: bool, ending: bool
) -> Iterator[tuple[Ints, Ints]]:
    """The ways in which operators label a short or a long day, each with the day's starts."""
    for starts in days if numbered else ():
        repeated = pd.Index(starts).duplicated()
        as_last = np.where(repeated, DAY + starts % 60, starts)
        if repeated.any() and np.array_equal(as_last, written):  # hour 25, in its true place
            yield as_last, starts
    for starts in days if numbered else ():
        yield step * np.arange(len(starts)), starts
    for starts in days:
        yield starts, starts
    for starts in days if ending else ():  # by what the clock shows once the period is over
        yield np.append(starts[1:], DAY) - step, starts


def _forward(places: Ints, minute: Ints, again: Bools) -> Ints:
    """A day's rows so that, of two with one label, the earlier comes first."""
    places = places[::-1] if np.sign(np.diff(minute[places])).sum() < 0 else places
    return places[np.argsort(again[places], kind="stable")]


def with_repeats(times: RowTimes, zone: str | None, faults: Faults) -> RowTimes:
    """The times with the second pass of a repeated hour marked. Any other repeat is a fault."""
    clock, again = times.clock, times.again.copy()
    wrong = pd.Index(times.instants).duplicated()
    if times.east is None:
        for date, places in by_day(clock, wrong | again):
            places = _forward(places, clock, again)
            passes = pd.Series(clock[places]).groupby(clock[places]).cumcount().to_numpy()
            second, hours = (passes == 1) | again[places], clock[places] % DAY // 60
            hour = next((e for e in changing_hours(date, True, zone) if e in hours[second]), -1)
            again[places] = second & (hours == hour)
            if hour >= 0:
                wrong[places] = passes > again[places]
    for at in np.flatnonzero(wrong):
        when = f"{date_of(clock[at] // DAY)}, {times.spelled(clock[at] % DAY)}"
        faults.add(times.rows[at], times.column, f"repeats an earlier row ({when})")
    return replace(times, again=again)
