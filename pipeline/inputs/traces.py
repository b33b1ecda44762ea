"""One series of a case with the calendar of its file, and the days that are cut from it."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS, QUARTERS, STEPS
from optimization.grid.system import System
from pipeline.inputs.case_series import SIMULATED
from pipeline.inputs.clock import Calendar, resampled
from pipeline.inputs.faults import some
from pipeline.notes import print_notes

Run = Literal["DAY_AHEAD", "REAL_TIME"]
PERIODS: dict[Run, tuple[int, ...]] = {
    "DAY_AHEAD": (HOURS, QUARTERS),
    "REAL_TIME": (STEPS, QUARTERS, HOURS),
}
ROLES: dict[Run, Literal["forecast", "actual"]] = {"DAY_AHEAD": "forecast", "REAL_TIME": "actual"}

_ROUNDING_MW = 1e-3
# As shares of a plant's capacity: beyond these, a value is no noise but a wrong unit or column.
_LEAST_SHARE, _MOST_SHARE = -0.25, 2.0


@dataclass(frozen=True, eq=False)
class Trace:
    """A column of a file, which has this `name` there. A history takes it in `periods` a day."""

    name: str
    values: Floats
    calendar: Calendar
    periods: int
    is_cap: bool = False

    @classmethod
    def of(cls, name: str, values: Floats, calendar: Calendar, run: Run) -> "Trace":
        """One that a history takes by the hour if it is a forecast, and else by five minutes."""
        return cls(name, values, calendar, PERIODS[run][0])

    def quarters(self, date: dt.date) -> Floats:
        """A day's 23, 24 or 25 hours by the quarter. They are NaN where it is blank."""
        return resampled(self.values[self.calendar.day(date)[0]], self.calendar.periods, QUARTERS)

    def whole(self, first: dt.date, days: int) -> Floats:
        """Days of 24 hours, with NaN where it has a gap. A repeated hour has its lower cap."""
        values = self.values
        if self.is_cap:
            values = values.copy()
            for rows, slots in map(self.calendar.day, self.calendar.dates):
                if len(rows) > self.calendar.periods:
                    values[rows] = pd.Series(values[rows]).groupby(slots).transform("min")
        return self.calendar.whole_days(values, first, days, self.periods, gaps="nan")

    def gap(self, date: dt.date) -> str | None:
        """What it lacks on a day, if anything."""
        try:
            rows, slots = self.calendar.day(date)
        except InputError as error:
            return str(error)
        if not len(blank := slots[np.isnan(self.values[rows])]):
            return None
        minutes = blank * (HOURS * 60 // self.calendar.periods)
        times = some(("{:02}:{:02}".format(*divmod(each, 60)) for each in minutes), 3)
        return f"{self.calendar.path}: column '{self.name}': is blank on {date} at {times}"

    def with_blanks_as(self, value: float) -> "Trace":
        """A limit or a price, which a history takes in the periods that it has."""
        values = np.where(np.isnan(self.values), value, self.values)
        return replace(self, values=values, periods=self.calendar.periods, is_cap=value == np.inf)


Cut = Callable[[Trace], Floats]


def filled(values: Floats) -> Floats:
    """With each NaN replaced by the last value before it on the first axis, or else the next."""
    if not np.isnan(values).any():
        return values
    table = pd.DataFrame(values.reshape(len(values), -1))
    return table.ffill().bfill().fillna(0.0).to_numpy(copy=True).reshape(values.shape)


def check_limits(
    system: System, series: Mapping[str, Floats], path: Path, *, strict: bool = True
) -> None:
    """Note the values of a file that their element's own limits will cut.

    If `strict`, refuse a plant's that lie too far outside to be a meter's noise.
    """
    limits = {each.name: each.capacity_mw for each in system.renewables}
    plants = set(limits)
    limits |= zip(SIMULATED["unit_cap_mw"].keys(system), system.fleet.max_mw, strict=True)
    for name, members in (("line_cap_mw", system.lines), ("link_cap_mw", system.links)):
        limits |= zip(SIMULATED[name].keys(system), (e.limit_mw for e in members), strict=True)
    found: dict[str, dict[str, Floats]] = {"below 0": {}, "above their limit": {}}
    for key, values in series.items():
        if key not in limits:
            continue
        most, known = limits[key], values[np.isfinite(values)]
        wrong = known[(known < _LEAST_SHARE * most - 1) | (known > _MOST_SHARE * most + 1)]
        if strict and key in plants and len(wrong):
            raise InputError(
                f"{path}: column '{key}': {wrong[0]:g} is far outside the plant's range of 0 to "
                f"{most:g} MW; series are in MW"
            )
        for side, beyond in zip(found, (-known * (key in plants), known - most), strict=True):
            if (beyond > _ROUNDING_MW).any():
                found[side][key] = beyond[beyond > _ROUNDING_MW]
    print_notes(
        f"{path}: {sum(map(len, own.values())):,} values of {some(own, 3)} are {side}, by up to "
        f"{max(each.max() for each in own.values()):.4g} MW, and are cut to that"
        for side, own in found.items()
        if own
    )
