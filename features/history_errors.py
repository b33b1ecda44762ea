"""Scenarios from history: other days' own forecast errors, laid on a day's forecast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import QUARTERS, History
from optimization.grid.products import Scenarios, UpAndDown, with_move
from optimization.grid.sites import (
    by_site,
    net_load_sign,
    site_capacity_mw,
    to_scenarios,
    within_sites,
)

_SEASON_DAYS = 30


@dataclass(frozen=True, eq=False)
class HistoricalErrors:
    """Errors by donor day, interval and site, and the most that each site reaches in an interval.

    A scenario takes all of one day's errors, so they keep their correlation in time and space.
    """

    error_mw: Floats
    ceiling_mw: Floats

    @classmethod
    def of(
        cls, history: History, day: int, donors: Sequence[int], bias_days: Sequence[int] = ()
    ) -> "HistoricalErrors":
        """The day-ahead errors of the `donors`, for use on `day`, less the mean of `bias_days`.

        A site stays idle at times when the day's forecast and the nearest of all those days show
        it idle, so that a summer's error puts no sun into a winter's night.
        """
        if not len(donors):
            raise InputError("the history has no other day to take errors from")
        realised, planned = (
            series.reshape(history.days, QUARTERS, -1)
            for series in (history.realised_mw, history.planned_mw)
        )
        error = realised[list(donors)] - planned[list(donors)]
        if len(bias_days):
            error -= (realised[list(bias_days)] - planned[list(bias_days)]).mean(axis=0)
        season = sorted({*donors, *bias_days}, key=lambda other: abs(other - day))[:_SEASON_DAYS]
        active = realised[season].any(axis=0) | (planned[day] > 0)
        ceiling = np.where(active, site_capacity_mw(history.system), 0)
        return cls(error, ceiling)

    def paths(self, forecast: Case, donors: Sequence[int]) -> Scenarios:
        """One scenario from each of these donors, by their position."""
        return self._within(forecast, by_site(forecast) + self.error_mw[list(donors)])

    def requirement(self, forecast: Case, sigmas: float = 1.96) -> UpAndDown:
        """Up and down ramp for each forecast move, and for that many deviations of its error."""
        net_error = self.error_mw @ net_load_sign(forecast.system)
        spread = sigmas * np.diff(net_error, axis=1, append=net_error[:, -1:]).std(axis=0)
        move = np.diff(forecast.net_load_mw, append=forecast.net_load_mw[-1])
        return with_move(move, (spread, spread))

    def deployments(self, forecast: Case, paths: Scenarios) -> Scenarios:
        """Where each path's move leads from the forecast, without the error built up before it."""
        site_mw = np.concatenate([paths.demand_mw, paths.renewable_mw], axis=2)
        site_mw[:, 1:] = by_site(forecast)[:-1] + np.diff(site_mw, axis=1)
        return self._within(forecast, site_mw)

    def _within(self, forecast: Case, site_mw: Floats) -> Scenarios:
        kept = within_sites(forecast.system, site_mw, by_site(forecast))
        return to_scenarios(forecast.system, np.minimum(kept, self.ceiling_mw))
