"""Whole days of a system's day-ahead forecasts, beside what then happened."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.sites import to_case
from optimization.grid.system import System
from optimization.reprs import brief

HOURS, QUARTERS, STEPS = 24, 96, 288
"""A day's hours, fifteen-minute intervals and five-minute steps."""


@brief("system.buses", "system.units", "first_day", "days", "actual_minutes")
@dataclass(frozen=True, kw_only=True, eq=False)
class History:
    """Series by site: each bus's demand, then what each plant has available.

    Parameters
    ----------
    system, first_day
        The equipment, and the date of the first rows.
    day_ahead_mw, actual_mw
        The forecast, and what happened with one row every five minutes, in MW. A bus's demand may
        be negative.
    actual_minutes
        The periods in which the actual series was measured: 5, 15 or 60. Its values repeat in each.
    day_ahead_minutes
        The forecast has one row for every 60 minutes, or for every 15.
    gaps
        By the number of each day whose series were not whole, what it lacks. Its rows are
        stand-ins: it is not simulated, and no forecast error is reckoned from it.
    time_zone
        The name of the zone whose clock the days follow, if that is known.
    """

    system: System
    first_day: dt.date
    day_ahead_mw: Floats
    actual_mw: Floats
    actual_minutes: int = 5
    day_ahead_minutes: int = 60
    gaps: Mapping[int, str] = field(default_factory=dict)
    time_zone: str | None = None

    def __post_init__(self) -> None:
        if self.actual_minutes not in (5, 15, 60):
            raise InputError(f"actual_minutes is 5, 15 or 60, not {self.actual_minutes}")
        if self.day_ahead_minutes not in (15, 60):
            raise InputError(f"day_ahead_minutes is 15 or 60, not {self.day_ahead_minutes}")
        buses = len(self.system.buses)
        sites = buses + len(self.system.renewables)
        for name, rows in self._rows_a_day.items():
            values, wanted = getattr(self, name), (max(self.days, 1) * rows, sites)
            if values.shape != wanted:
                raise InputError(f"{name} has shape {values.shape}, not {wanted}")
            if not (np.isfinite(values).all() and (values[:, buses:] >= 0).all()):
                raise InputError(f"{name} must be finite, and for a plant zero or more")

    @property
    def _rows_a_day(self) -> dict[str, int]:
        return {"day_ahead_mw": HOURS * 60 // self.day_ahead_minutes, "actual_mw": STEPS}

    @property
    def days(self) -> int:
        """How many days the series cover."""
        return len(self.day_ahead_mw) // self._rows_a_day["day_ahead_mw"]

    def date(self, day: int) -> dt.date:
        """The date of a day, counted from 0."""
        return self.first_day + dt.timedelta(days=int(day))

    def number(self, date: dt.date) -> int:
        """The day of a date."""
        day = (date - self.first_day).days
        if not 0 <= day < self.days:
            last = self.date(self.days - 1)
            raise InputError(f"{date} is outside the series, from {self.first_day} to {last}")
        return day

    def until(self, day: int) -> "History":
        """The days before this one."""
        series = {e: getattr(self, e)[: day * rows] for e, rows in self._rows_a_day.items()}
        return replace(self, gaps={e: why for e, why in self.gaps.items() if e < day}, **series)

    @property
    def whole_days(self) -> list[int]:
        """The days that are not among the `gaps`."""
        return [day for day in range(self.days) if day not in self.gaps]

    def is_gap(self, days: Ints) -> Bools:
        """Which of these days are among the `gaps`."""
        return np.isin(days, list(self.gaps))

    def require(self, days: Iterable[int]) -> None:
        """Refuse days that are among the `gaps`."""
        if causes := [self.gaps[day] for day in days if day in self.gaps]:
            more = f"; {len(causes) - 1} more of these days have gaps" * (len(causes) > 1)
            raise InputError(causes[0] + more)

    @cached_property
    def hourly_mw(self) -> Floats:
        """The day-ahead forecast by hour and site."""
        if self.day_ahead_minutes == 60:
            return self.day_ahead_mw
        return self.day_ahead_mw.reshape(self.days * HOURS, 4, -1).mean(axis=1)

    @cached_property
    def planned_mw(self) -> Floats:
        """The day-ahead forecast by fifteen-minute interval, each day interpolated by itself."""
        return self.plan_mw(range(self.days), 4)

    def plan_mw(self, days: range, parts: int) -> Floats:
        """The same for some days, in so many parts of an hour."""
        series = self.hourly_mw if parts == 1 else self.day_ahead_mw
        rows = len(series) // self.days
        given, finer = series.reshape(self.days, rows, -1), HOURS * parts // rows
        position = ((np.arange(rows * finer) + 0.5) / finer - 0.5).clip(0, rows - 1)
        weights = (1 - np.abs(position[:, None] - np.arange(rows))).clip(min=0)
        return (weights @ given[days.start : days.stop]).reshape(len(days) * HOURS * parts, -1)

    @cached_property
    def realised_mw(self) -> Floats:
        """The actual series' mean in each fifteen-minute interval."""
        return self.actual_mw.reshape(self.days * QUARTERS, 3, -1).mean(axis=1)

    def day_ahead(self, day: int) -> Case:
        """One day's hourly forecast."""
        return to_case(self.system, self.hourly_mw[day * HOURS : (day + 1) * HOURS], 1.0)
