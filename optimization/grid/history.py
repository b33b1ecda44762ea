"""Whole days of a system's day-ahead forecasts, beside what then happened."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optimization.arrays import Floats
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
        The forecast with one row an hour, and what happened with one every five minutes, in MW.
    actual_minutes
        The periods in which the actual series was measured: 5, 15 or 60. Its values repeat in each.
    """

    system: System
    first_day: dt.date
    day_ahead_mw: Floats
    actual_mw: Floats
    actual_minutes: int = 5

    def __post_init__(self) -> None:
        if self.actual_minutes not in (5, 15, 60):
            raise InputError(f"actual_minutes is 5, 15 or 60, not {self.actual_minutes}")
        sites = len(self.system.buses) + len(self.system.renewables)
        for name, rows in (("day_ahead_mw", HOURS), ("actual_mw", STEPS)):
            values, wanted = getattr(self, name), (max(self.days, 1) * rows, sites)
            if values.shape != wanted:
                raise InputError(f"{name} has shape {values.shape}, not {wanted}")
            if not (np.isfinite(values) & (values >= 0)).all():
                raise InputError(f"{name} must be finite, and zero or more")

    @property
    def days(self) -> int:
        """How many days the series cover."""
        return len(self.day_ahead_mw) // HOURS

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
        series = {"day_ahead_mw": HOURS, "actual_mw": STEPS}
        return replace(self, **{e: getattr(self, e)[: day * rows] for e, rows in series.items()})

    @cached_property
    def planned_mw(self) -> Floats:
        """The day-ahead forecast by fifteen-minute interval, each day interpolated by itself."""
        return self.plan_mw(range(self.days), 4)

    def plan_mw(self, days: range, parts: int) -> Floats:
        """The same for some days, in so many parts of an hour."""
        hourly = self.day_ahead_mw.reshape(self.days, HOURS, -1)[days.start : days.stop]
        position = ((np.arange(HOURS * parts) + 0.5) / parts - 0.5).clip(0, HOURS - 1)
        weights = (1 - np.abs(position[:, None] - np.arange(HOURS))).clip(min=0)
        return (weights @ hourly).reshape(len(days) * HOURS * parts, -1)

    @cached_property
    def realised_mw(self) -> Floats:
        """The actual series' mean in each fifteen-minute interval."""
        return self.actual_mw.reshape(self.days * QUARTERS, 3, -1).mean(axis=1)

    def day_ahead(self, day: int) -> Case:
        """One day's hourly forecast."""
        return to_case(self.system, self.day_ahead_mw[day * HOURS : (day + 1) * HOURS], 1.0)
