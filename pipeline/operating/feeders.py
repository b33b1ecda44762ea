"""Each feeder's caps for a day, from its trained model."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from features.feeder_hours import FeederHours
from optimization.errors import InputError
from optimization.grid.history import HOURS
from pipeline.aggregator_market import resource_notes
from pipeline.capacity.forecasts import forecast_hours, least_of_states
from pipeline.capacity.physics import LEARNED, UNSOLVED
from pipeline.capacity.qualifier import Issued, Qualifier
from pipeline.capacity.year import FeederYear
from pipeline.der_market.parts import FeederOffers
from pipeline.inputs.faults import Source, label, suggestion
from pipeline.project.opened import Project, capacity_model_in

ISSUED = "issued"
"""The name of the one policy in a day's `FeederOffers`."""

# A repair takes seconds, so even one day's hours are worth sharing among the cores.
_HOURS_A_JOB = 2


@dataclass(frozen=True, eq=False)
class FeederDay:
    """A day's hours as forecast, and the recent ones as forecast and as they turned out."""

    forecast: FeederHours
    earlier: FeederHours
    actual: FeederHours


@dataclass(frozen=True, eq=False)
class Caps:
    """A day's caps as a table and as the market takes them, and notes on them."""

    table: pd.DataFrame
    offers: FeederOffers
    notes: list[str]


class DailyFeeder:
    """One of a project's feeders with its model in `folder`, and any forecast that was given."""

    def __init__(
        self, project: Project, name: str, models: Path, forecast: Source | None, first: dt.date
    ) -> None:
        params, self.bus = project.feeders[name]
        self.name, self.folder = name, capacity_model_in(models, name)
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder}: no model is there; run `dvc repro`, or use --no-feeders"
            )
        self.qualifier, self._year = (
            Qualifier.load(self.folder),
            FeederYear(params, project.params.seed),
        )
        self.qualifier.require_for(self._year, self.folder)
        self._source, self.aggregators = forecast, self._year.aggregators
        self._given = None if forecast is None else forecast_hours(self.qualifier, forecast, first)

    def known(self, date: dt.date) -> FeederDay:
        """All that the day's caps depend on. One hour may be missing, as when clocks change."""
        year, given, rows = self._year, self._given, self._year.recent_rows(date)
        hours = year.forecast_of(date) if given is None else given[given.time.date == date]
        if (count := hours.time.nunique()) < HOURS - 1:
            if self._source is not None:
                raise InputError(f"{label(self._source)}: has {count} of the hours of {date}")
            raise InputError(
                f"the feeder {self.name} has a forecast for {count} of the hours of {date}; give "
                "one with --feeder-forecast, or use --no-feeders"
            )
        return FeederDay(hours, year.forecast(rows), year.measured(rows))

    def issue(self, date: dt.date, day: FeederDay) -> Caps:
        """Propose the caps, adapt them to the recent errors, and check each by power flow."""
        qualifier = self.qualifier
        actual = day.actual if len(day.actual) else None
        issued = qualifier.issue(day.forecast, actual, earlier=day.earlier, at_once=_HOURS_A_JOB)
        time, issued = least_of_states(day.forecast.time, issued)
        whole = pd.date_range(date, periods=HOURS, freq="h", unit="us")
        row = time.get_indexer(whole)
        caps_mw = issued.caps_mw[row] * (row >= 0)[:, None, None]
        route = np.where(row >= 0, issued.route[row], UNSOLVED)
        issued = Issued(caps_mw, route, issued.scale[row], issued.actual_hours)
        notes = [*qualifier.notes, *resource_notes(self.aggregators)]
        notes += [
            f"it has no forecast for {e:%H:%M}, so those caps are zero" for e in whole[row < 0]
        ]
        if (route != LEARNED).any():
            counts = ", ".join(f"{count} {name}" for name, count in Counter(route).items())
            notes.append(f"its hours by route are {counts}")
        if not issued.actual_hours:
            notes.append(
                "it has no recent actuals from after training, so its margin is as trained"
            )
        offers = FeederOffers(
            feeder=self.name,
            bus=self.bus,
            aggregators=self.aggregators,
            caps_mw={ISSUED: caps_mw.swapaxes(0, 1)[:, None]},
        )
        table = qualifier.table({"time": whole}, issued)
        return Caps(table, offers, [f"Feeder {self.name}: {note}." for note in notes])


def open_feeders(
    project: Project, models: Path, forecasts: Mapping[str, Source], first: dt.date
) -> list[DailyFeeder]:
    """Those that learn from a year. `forecasts` are by the feeder's name."""
    for name in forecasts.keys() - project.feeders.keys():
        if name in project.params.all_feeders:
            raise InputError(
                f"the feeder {name} has no `series` in params.yaml, so its model knows only one "
                "day; train it on a year"
            )
        raise InputError(f"there is no feeder '{name}'{suggestion(name, project.feeders)}")
    return [DailyFeeder(project, e, models, forecasts.get(e), first) for e in project.feeders]
