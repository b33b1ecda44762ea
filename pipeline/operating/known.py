"""What is known of the transmission system when a day's market is cleared, and no more."""

import datetime as dt
from dataclasses import fields, replace

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS, STEPS, History
from optimization.grid.operations import Outage, Vintages
from optimization.simulation.rules import MarketRules
from optimization.simulation.timing import DAY_MINUTES, STEP_MINUTES
from optimization.simulation.world import HistoryWorld
from pipeline.inputs.cases import open_dated
from pipeline.inputs.day_forecast import DayForecasts, read_day_forecasts
from pipeline.inputs.faults import Source, label, some
from pipeline.inputs.operations import read_outages
from pipeline.inputs.tables import Table
from pipeline.inputs.traces import Trace, filled
from pipeline.simulating.setting import make_world

_MOST_DAYS_UNMEASURED = 366


class Known:
    """A case and a user's tables, read once. A `forecast` by hour is for the `first` day."""

    def __init__(
        self,
        case: str,
        rules: MarketRules,
        first: dt.date,
        forecast: Source | None,
        outages: Source | None,
    ) -> None:
        self._reader = reader = open_dated(case, simulated=True)
        self._rules, self._source, self._past = rules, forecast, reader.history()
        self._forecasts: DayForecasts = {}
        self._outages: tuple[Outage, ...] = ()
        if forecast is not None:
            self._forecasts = read_day_forecasts(
                forecast, reader.series_names(terms=True), first, time_zone=reader.time_zone
            )
        if outages is not None:
            self._outages = read_outages(outages, reader.system, reader.time_zone)
            if "planned" not in Table(outages, ["unit", "planned"]).header:
                self._outages = tuple(replace(each, planned=True) for each in self._outages)

    def world(self, date: dt.date) -> tuple[HistoryWorld, list[str]]:
        """One that ends with this day, and notes on it.

        From the market's time on, or from the end of the case's actuals, the forecast stands in for
        what happens. So nothing later can sway a decision.
        """
        past, day = self._past, (date - self._past.first_day).days
        last = past.date(past.days - 1)
        if not 0 < day <= past.days + _MOST_DAYS_UNMEASURED:
            raise InputError(
                f"{date}: a requirement needs the errors of the days before, and the case's "
                f"actuals run from {past.first_day} to {last}"
            )
        if self._source is not None and date not in self._forecasts:
            dates = some(self._forecasts, 3)
            raise InputError(f"{label(self._source)}: no row is for {date}; it has {dates}")
        cut = _Cut(past.first_day, day + 1)
        hourly = self._reader.by_site("DAY_AHEAD", lambda trace: cut(trace, self._forecasts))
        if lacking := [e for e in cut.ended if e not in self._forecasts.get(date, ())]:
            raise InputError(
                f"{date}: the case has no day-ahead series of {some(lacking)} for it; give "
                f"{'those columns in' if self._forecasts else 'them with'} --forecast"
            )
        issued = self._rules.day_ahead.issued(day)
        until, history = min(issued, past.days * DAY_MINUTES), _with_forecast(past, hourly)
        steps = int(until // STEP_MINUTES)
        history.actual_mw[:steps] = past.actual_mw[:steps]
        needs = _Cut(past.first_day, day + 1)
        world, notes = make_world(
            *(self._reader, self._rules),
            seed=0,
            history=history,
            outages=self._outages,
            cut=lambda trace: needs(trace, self._forecasts),
        )
        if until < issued:
            notes.append(
                f"The case's actuals end with {last}, {(issued - until) / 60:,.0f} hours before "
                "this market, so the requirement knows no later error."
            )
        given = self._forecasts.get(date, {})
        if ended := [name for name in needs.ended if name not in given]:
            notes.append(f"The series of {some(ended)} lack this day, so their last day holds.")
        plants = (each for each in past.system.renewables if each.name in given)
        if above := [e.name for e in plants if given[e.name].max() > 1.001 * e.capacity_mw]:
            notes.append(
                f"The forecast of {some(above)} is above its capacity, and is cut to that."
            )
        now = world.origin + dt.timedelta(minutes=issued)
        met = world.outages_in(range(day, day + 1))
        if unknown := [each.name for each in met if not (each.planned or each.start < now)]:
            notes.append(
                f"The outages of {some(unknown)} are not marked planned, and begin after the "
                f"market of {now:%Y-%m-%d %H:%M}, so it does not know of them."
            )
        if date in self._forecasts and (own := world.operations.vintages):
            rows = own.start < day * STEPS
            own = Vintages(**{each.name: getattr(own, each.name)[rows] for each in fields(own)})
            world = replace(world, operations=replace(world.operations, vintages=own))
        return replace(world, measured_until=until), notes


class _Cut:
    """Takes so many days of each trace. The day before stands in for any that it lacks.

    `ended` has the names of the day-ahead traces that lack the last day.
    """

    def __init__(self, first: dt.date, days: int) -> None:
        self._first, self._days, self.ended = first, days, dict[str, None]()

    def __call__(self, trace: Trace, forecasts: DayForecasts | None = None) -> Floats:
        values = trace.whole(self._first, self._days).reshape(self._days, -1)
        if np.isnan(values[-1]).any() and trace.periods < STEPS:
            self.ended[trace.name] = None
        values = filled(values)
        for date, own in (forecasts or {}).items():
            day = (date - self._first).days
            if trace.name in own and trace.periods < STEPS and 0 <= day < self._days:
                values[day] = own[trace.name].repeat(trace.periods // HOURS)
        return values.ravel()


def _with_forecast(past: History, hourly_mw: Floats) -> History:
    """A history of these day-ahead series, which come true. Its last day is no gap."""
    return replace(
        past.until(len(hourly_mw) // HOURS - 1),
        day_ahead_mw=hourly_mw,
        day_ahead_minutes=60,
        actual_mw=hourly_mw.repeat(STEPS // HOURS, axis=0),
    )
