"""From a band to any quantiles of the error, by how recent errors fell within their own bands."""

from statistics import NormalDist

import numpy as np

from features.error_series import DAY, ErrorSeries
from optimization.arrays import Floats, Ints
from training.error_model import EDGE, Band, ErrorModel

_POINTS = (np.arange(1000) + 0.5) / 1000
_GAUSSIAN = np.array([*map(NormalDist().inv_cdf, _POINTS)]) / NormalDist().inv_cdf(EDGE)
_GAUSSIAN_DAYS, _GAUSSIAN_UNTIL_DAYS = 2, 30
# A whole window with no miss moves a tail's share by e to this power, but by no more than a factor.
_RATE, _MOST_FACTOR = 1.5, 3.0


def window_days(series: ErrorSeries) -> int:
    """How far back calibration looks. At a long lead, a day has few independent errors."""
    return 365 if series.is_long_lead else 90


def calibrated_mw(
    series: ErrorSeries, rows: Ints, band: Band, levels: Floats, earlier: Floats | None = None
) -> Floats:
    """The error's quantiles in MW by row and level, each from errors that its issue knew.

    Each day takes the quantiles of the standardised errors in the window before it. It then moves
    further into a tail that has lately been passed too often, or back from one that has not
    (adaptive conformal inference).

    Parameters
    ----------
    series, rows, band
        The band is for these rows, which follow each other, and comes from models that had not
        seen them.
    levels
        Rising, between 0 and 1. The pair that is nearest to 2.5 and 97.5 % is the one watched.
    earlier
        The `recent_shape` before the first row, which stands in for the days that the window
        lacks. By default a Gaussian does, with the weight of two days, for the first month.
    """
    if not len(rows):
        return np.zeros((0, len(levels)))
    scores, known = band.standardised(series.net_error_mw[rows]), series.known[rows]
    window, a_day = window_days(series), series.rows_a_day(rows[0])
    watched = [np.abs(levels - edge).argmin() for edge in (1 - EDGE, EDGE)]
    tail, factor, counted = levels[watched[0]], np.ones(2), 0
    shape = np.zeros((len(rows), len(levels)))
    days, starts = np.unique(series.day[rows], return_index=True)
    for day, own in zip(days, np.split(np.arange(len(rows)), starts[1:]), strict=True):
        first, end = known.searchsorted([(day - window) * DAY, day * DAY], "right")
        new, (low, high) = scores[counted:end], shape[counted:end, watched].T
        too_few = np.isfinite(new).sum() - np.array([(new < low).sum(), (new > high).sum()]) / tail
        factor *= np.exp(_RATE * too_few / a_day / window)
        factor, counted = factor.clip(1 / _MOST_FACTOR, _MOST_FACTOR), end

        sample = scores[first:end][np.isfinite(scores[first:end])]
        held = len(sample) / a_day
        prior, prior_days = _GAUSSIAN, _GAUSSIAN_DAYS * float(held < _GAUSSIAN_UNTIL_DAYS)
        if earlier is not None:
            prior, prior_days = earlier, max(window - held, 0)
        weights = np.repeat([1.0, prior_days * a_day / len(prior)], [len(sample), len(prior)])
        asked = _moved(levels, tail, factor)
        shape[own] = np.quantile(
            np.append(sample, prior), asked, weights=weights, method="inverted_cdf"
        )
    return band.quantiles_mw(shape)


def _moved(levels: Floats, tail: float, factor: Floats) -> Floats:
    """The levels with each side's tail so many times as large. That fades towards the median."""
    tails, upper = np.minimum(levels, 1 - levels), levels > 0.5
    power = ((0.5 - tails) / (0.5 - tail)).clip(max=1)
    tails = (tails * factor[upper.astype(int)] ** power).clip(max=0.5)
    return np.maximum.accumulate(np.where(upper, 1 - tails, tails))


def recent_shape(series: ErrorSeries, rows: Ints, band: Band, day: int) -> Floats:
    """The distribution of the standardised errors that are known as a day begins."""
    recent = np.isin(rows, series.known_by(day, window_days(series)))
    scores = band.standardised(series.net_error_mw[rows])[recent]
    return np.quantile(scores, _POINTS) if len(scores) else _GAUSSIAN


def stored_quantiles_mw(
    model: ErrorModel, series: ErrorSeries, rows: Ints, levels: Floats, since: int
) -> Floats:
    """A stored model's quantiles by row and level.

    Calibration goes on from where training left it, on the errors known after the minute `since`.
    """
    shape, later = np.array(model.facts["shape"]), np.flatnonzero(series.known > since)
    found, seen = np.zeros((len(series.known), len(levels))), np.setdiff1d(rows, later)
    new, old = (model.band(series.features.iloc[each]) for each in (later, seen))
    found[later] = calibrated_mw(series, later, new, levels, shape)
    found[seen] = old.quantiles_mw(np.quantile(shape, levels)[None])
    return found[rows]
