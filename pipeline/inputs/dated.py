"""A system with dated series, from which any day's case or the whole history is taken."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.grid.case import Case, State
from optimization.grid.components import Unit
from optimization.grid.history import HOURS, QUARTERS, STEPS, History
from optimization.grid.operations import Reserve
from optimization.grid.sites import to_case
from optimization.grid.system import System
from pipeline.inputs.clock import Calendar
from pipeline.inputs.initial_status import read_initial_status
from pipeline.inputs.locations import find_table

Run = Literal["DAY_AHEAD", "REAL_TIME"]
PERIODS: dict[Run, tuple[int, ...]] = {"DAY_AHEAD": (HOURS,), "REAL_TIME": (STEPS, QUARTERS, HOURS)}
START_MINUTES = 15
"""Where the tables give no start or stop limit: this much ramp, and at least minimum output."""


@dataclass(frozen=True, eq=False)
class Trace:
    """One column of a series file, with the file's calendar."""

    name: str
    values: Floats
    calendar: Calendar


Cut = Callable[[Trace], Floats]


class DatedCase(ABC):
    """A format gives the `system`, its loads' traces, and how traces make the series by site."""

    system: System
    folder: Path
    assumptions: tuple[str, ...] = ()
    """In words, what a simulation needs and the tables do not give."""

    @abstractmethod
    def loads(self, run: Run) -> Sequence[Trace]:
        """The traces that demand is made of."""

    @abstractmethod
    def by_site(self, run: Run, cut: Cut) -> Floats:
        """Each bus's demand and each plant's available output, from the part that `cut` takes."""

    def reserves(self, history: History, cut: Cut | None = None) -> tuple[Reserve, ...]:
        """The case's own reserve products, with the needs that `cut` takes for a history's days."""
        return ()

    def with_fuel_price(self, unit: Unit, factor: float) -> Unit | None:
        """A unit at so many times its fuel's price; None if the tables do not give its fuel use."""
        return None

    def series_names(self) -> list[str]:
        """The columns of the day-ahead series."""
        names: dict[str, None] = {}

        def noting(trace: Trace) -> Floats:
            names[trace.name] = None
            return np.zeros(1)

        self.by_site("DAY_AHEAD", noting)
        return list(names)

    def initial_state(self) -> State | None:
        """The state in which a simulation starts, if the case says it."""
        path = find_table(self.folder, "initial_status")
        return read_initial_status(path, self.system) if path.is_file() else None

    def first_day(self) -> dt.date:
        """The earliest day of the load series."""
        return max(load.calendar.span[0] for load in self.loads("DAY_AHEAD"))

    def clock_hours(self, date: dt.date) -> Ints:
        """The hour on the clock of each of a day's 23, 24 or 25 periods."""
        return self.loads("DAY_AHEAD")[0].calendar.day(date)[1]

    def day(self, date: dt.date, *, whole: bool = False) -> Case:
        """The day-ahead forecast of one day, with as many hours as it has or, if `whole`, 24."""
        hours = len(self.clock_hours(date))

        def cut(trace: Trace) -> Floats:
            if whole:
                return trace.calendar.whole_days(trace.values, date, 1)
            rows, _ = trace.calendar.day(date)
            if len(rows) != hours:
                raise InputError(f"{self.folder}: the series differ on how many hours {date} has")
            return trace.values[rows]

        return to_case(self.system, self.by_site("DAY_AHEAD", cut), 1.0)

    def history(self) -> History:
        """Every day that both the day-ahead and the real-time load series cover, as 24 hours."""
        spans = [load.calendar.span for run in PERIODS for load in self.loads(run)]
        first, last = max(span[0] for span in spans), min(span[1] for span in spans)
        if last < first:
            raise InputError(f"{self.folder}: the DAY_AHEAD and REAL_TIME load share no day")

        def cut(trace: Trace) -> Floats:
            return trace.calendar.whole_days(trace.values, first, (last - first).days + 1)

        return History(
            system=self.system,
            first_day=first,
            day_ahead_mw=self.by_site("DAY_AHEAD", cut),
            actual_mw=self.by_site("REAL_TIME", cut),
            actual_minutes=HOURS * 60 // max(e.calendar.periods for e in self.loads("REAL_TIME")),
        )


def spread(load_mw: Floats, weights: Floats) -> Floats:
    """A load by period, divided among buses in proportion to their weights."""
    return np.outer(load_mw, weights / weights.sum())
