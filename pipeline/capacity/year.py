"""A feeder's history: each hour as it was forecast and as it turned out, and which days train."""

import datetime as dt
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from features.feeder_hours import FeederHours, LoadPattern
from optimization.arrays import Ints
from optimization.errors import InfeasibleError, InputError
from optimization.grid.history import HOURS
from pipeline.capacity.network import SwitchedFeeder, hourly
from pipeline.inputs.feeder_scales import FeederSeries
from pipeline.inputs.feeder_series import read_feeder_series
from pipeline.inputs.opendss.shapes import read_load_shapes
from pipeline.inputs.switching_log import states_at
from pipeline.params import FeederParams

KNOWN_AFTER = pd.Timedelta(days=2)
"""A day's caps are issued on the day before, when the last whole day of actuals is this old."""

_LEAST_TRAINING_DAYS = 14


class FeederYear(SwitchedFeeder):
    """Rows are the hours that have both an actual and a forecast, in order of time.

    Parameters:
        params: The feeder's, with a `series`.
        seed: Of each load's own noise, where the series has one scale for all.

    Attributes:
        time: Each row's start.
        split: The first day that validates.
        training: The rows that are known when that day's caps are issued.
        pattern: How the load of those rows divides.
        has_pv: Whether the series gives the PV's output.
    """

    def __init__(self, params: FeederParams, seed: int) -> None:
        super().__init__(params)
        series, self._seed = hourly(self._series()), seed
        self.added_kva, self.has_pv, self._notes = (
            series.added_kva,
            bool(series.pv),
            [*series.notes],
        )
        if params.switching_log:
            log = self.inside(params.switching_log)
            series = replace(series, state=(names := states_at(log, series.time)))
            self.state_numbers(names, str(log))
        actual, days = self.hours(series), np.unique(series.time.date)
        self.split: dt.date = params.split or days[2 * len(days) // 3]
        is_known = actual.time.date <= self.split - KNOWN_AFTER.to_pytimedelta()
        self._require_days(actual.time[is_known], days[-1])
        self.pattern = LoadPattern.of(actual[is_known])
        forecast = self._forecasts(actual)
        kept = actual.time.isin(forecast.time)
        self._actual, self.time = actual[kept], actual.time[kept]
        self._forecast = replace(
            forecast[forecast.time.isin(self.time)],
            state=self._actual.state,
            offered_mw=self._actual.offered_mw,
        )
        self.training: Ints = np.flatnonzero(is_known[kept])
        self._require_days(self.time[self.training], max(self.later_days, default=dt.date.min))

    def forecast(self, rows: Ints) -> FeederHours:
        """These rows as they were forecast. Offers and switching states are known in advance."""
        return self._forecast[rows]

    def measured(self, rows: Ints) -> FeederHours:
        """These rows as the series has them."""
        return self._actual[rows]

    def actual(self, rows: Ints) -> FeederHours:
        """These rows as they turned out, with each load's own noise where the series lacks that."""
        return self.with_noise(self.measured(rows), self._seed)

    @cached_property
    def later_days(self) -> list[dt.date]:
        """The days from the split on that have all their hours."""
        days, counts = np.unique(self.time.date, return_counts=True)
        return days[(days >= self.split) & (counts == HOURS)].tolist()

    def rows_of(self, *days: dt.date) -> Ints:
        """The rows of these days of the feeder's own, in order of time."""
        return np.flatnonzero(pd.Index(self.time.date).isin(days))

    def day_of(self, date: dt.date) -> dt.date:
        """The later day that goes with a market's: that date, or else that day of another year."""
        own = self.time[0].date() <= date <= self.time[-1].date()
        alike = [e for e in self.later_days if (e.month, e.day) == (date.month, date.day)]
        if date in alike or (alike and not own):
            return date if date in alike else alike[-1]
        raise InputError(
            f"params.yaml: system.days: {date} is none of the whole days on which "
            f"{self._path} validates, from {self.later_days[0]} to {self.later_days[-1]}; "
            "choose one of those, or move the feeder's split"
        )

    def check(self) -> list[str]:
        """Refuse what has no place on the feeder, or no solution. Returns the readers' notes."""
        notes, hours = self.checked(self.as_read), self._actual
        rows = np.unique([hours.total(self.rated_mw).argmax(), hours.pv_output.sum(1).argmax()])
        unsolved = self.features(hours[rows]).isna().any(axis=1).to_numpy()
        for row in rows[unsolved]:
            raise InfeasibleError(
                f"{self._path}: {hours.time[row]:%Y-%m-%d %H:%M}: the power flow has no solution "
                f"with the load at {hours.total(self.rated_mw)[row]:.3g} times the feeder's"
            )
        if self.as_read[0].pv.names and not self.has_pv:
            follows = "the profiles" if self.profiles else "the feeder's files, day and night"
            notes.append(f"{self._path}: has no 'pv', so the PV follows {follows}")
        return [*notes, *self._notes]

    @property
    def _path(self) -> Path:
        assert self.params.series is not None
        return self.inside(self.params.series)

    def _series(self) -> FeederSeries:
        params, feeder = self.params, self.as_read[0]
        if params.series != params.master:
            kvar = self.inside(params.kvar) if params.kvar else None
            return read_feeder_series(self._path, feeder, kvar)
        year = [params.split.year] if params.split else []
        return read_load_shapes(self._path, feeder, *year, within=Path(params.folder))

    def _forecasts(self, actual: FeederHours) -> FeederHours:
        if not self.params.forecast:
            return replace(actual, time=actual.time + KNOWN_AFTER)
        path = self.inside(self.params.forecast)
        series = hourly(read_feeder_series(path, self.flows[0].feeder))
        if (series.time.tz is None) != (actual.time.tz is None):
            raise InputError(f"{path}: give UTC offsets here and in {self._path}, or in neither")
        if self.has_pv and not series.pv:
            raise InputError(f"{path}: header: column 'pv' is missing, which {self._path} has")
        if missing := np.count_nonzero(~actual.time.isin(series.time)):
            self._notes.append(f"{path}: lacks {missing:,} hours of the series, which are left out")
        self._notes += series.notes
        return self.hours(series, self.pattern, offers=False)

    def _require_days(self, training: pd.DatetimeIndex, last: dt.date) -> None:
        if (count := len(set(training.date))) < _LEAST_TRAINING_DAYS:
            raise InputError(
                f"{self._path}: has {count} days with a forecast to train on before the split, "
                f"{self.split}, and training needs {_LEAST_TRAINING_DAYS}"
            )
        if last < self.split:
            raise InputError(
                f"{self._path}: has no whole day with a forecast from the split, {self.split}, on"
            )
