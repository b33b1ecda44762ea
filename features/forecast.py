"""The fifteen-minute market's forecast, issued every hour from what is known by then."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.grid.history import HOURS, History
from optimization.grid.sites import net_load_sign, site_capacity_mw

BINDING, LEADS = 4, 7
"""The intervals that an issue settles, and all that it covers."""

_FIT_DAYS = 28
_PRIOR = np.array([1.0, 0, 0, 0, 0, 0])  # the day-ahead shape, from the last measurement
_PRIOR_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Forecasts:
    """`site_mw` by issue, lead and site. Issue h is made as hour h of the history begins."""

    history: History
    site_mw: Floats

    @cached_property
    def intervals(self) -> Ints:
        """The interval of each issue and lead. Past the history's end, its last one repeats."""
        return _intervals(self.history)

    @cached_property
    def net_load_mw(self) -> Floats:
        """The forecast net load, by issue and lead."""
        return self.site_mw @ net_load_sign(self.history.system)

    @cached_property
    def move_error_mw(self) -> Floats:
        """How much more net load rose than forecast, by issue and the lead that the move leaves."""
        realised = self.history.realised_mw @ net_load_sign(self.history.system)
        return np.diff(realised[self.intervals] - self.net_load_mw, axis=1)

    def site_errors_mw(self, issues: Ints) -> Floats:
        """What happened less what these issues forecast, by issue, lead and site."""
        return self.history.realised_mw[self.intervals[issues]] - self.site_mw[issues]


def issue_forecasts(history: History) -> Forecasts:
    """Forecast each site's change from its last measurement, by a regression for each lead.

    The weights are refitted each midnight on the four weeks before. The terms are the change in
    the day-ahead forecast, the same half an hour late, the day-ahead error so far, the trends
    over five and fifteen minutes, and the change at this time yesterday.
    """
    planned, intervals = history.planned_mw, _intervals(history)
    now = intervals[:, 0]

    def measured(steps_ago: int) -> Floats:
        """Before the first measurement, the day-ahead forecast stands in."""
        rows = 3 * now - steps_ago
        return np.where(rows[:, None] < 0, planned[0], history.actual_mw[rows.clip(min=0)])

    def plan(rows: Ints) -> Floats:
        return planned[rows.clip(min=0)]

    last = measured(1)
    of_issue = [plan(now - 1) - last, last - measured(2), last - measured(4)]
    site_mw = np.empty((len(now), LEADS, planned.shape[1]))
    for lead, then in enumerate(intervals.T):
        change = history.realised_mw[then] - last
        yesterday = np.vstack([np.zeros_like(change[:HOURS]), change[:-HOURS]])
        shapes = [plan(then) - plan(now - 1), plan(then - 2) - plan(now - 3)]
        terms = np.stack([*shapes, *of_issue, yesterday], axis=-1)
        by_day = terms.reshape(history.days, HOURS, *terms.shape[1:]).swapaxes(1, 2)
        weights = _weights(by_day, change.reshape(history.days, HOURS, -1).swapaxes(1, 2))
        site_mw[:, lead] = last + (by_day @ weights)[..., 0].swapaxes(1, 2).reshape(last.shape)
    return Forecasts(history, site_mw.clip(0, site_capacity_mw(history.system)))


def _weights(terms: Floats, change: Floats) -> Floats:
    """For each day and site, ridge weights from the days before, given arrays by hour.

    A day's last issue reaches past midnight, so it is left out.
    """
    terms, change = terms[:, :, :-1], change[:, :, :-1, None]
    size = len(_PRIOR)
    daily = terms.swapaxes(2, 3) @ np.concatenate([terms, change], axis=3)
    sums = np.array([daily[max(day - _FIT_DAYS, 0) : day].sum(axis=0) for day in range(len(daily))])
    gram, moment = sums[..., :size], sums[..., size:]
    ridge = _PRIOR_WEIGHT * gram.diagonal(axis1=2, axis2=3)[..., None] + 1e-6
    return np.linalg.solve(gram + ridge * np.eye(size), moment + ridge * _PRIOR[:, None])


def _intervals(history: History) -> Ints:
    starts = np.arange(history.days * HOURS) * BINDING
    return np.minimum(starts[:, None] + np.arange(LEADS), len(history.planned_mw) - 1)
