"""The requirements that operators use today: a rolling histogram, and a mosaic-style regression."""

from functools import partial

import numpy as np

from features.error_series import SIGNS, ErrorSeries
from optimization.arrays import Bools, Floats, Ints
from training.error_model import EDGE, Band
from training.quantile_regression import quantile_weights

DAYS = 180
"""How far back both look by default, as CAISO's mosaic does."""

_HOURS = 24
_LEAST_SAMPLES, LEAST_MOSAIC_DAYS = 40, 21
_REFIT_DAYS, _MOST_AN_HOUR = 7, 720
_MOST_EDGES, _MOST_BESIDE = 4.0, 3


def histogram_mw(
    series: ErrorSeries, rows: Ints, levels: Floats, days: int = DAYS, hours_beside: int = 0
) -> Floats:
    """By row and level: quantiles of the errors at that hour of the day, over the days before.

    While an hour has few errors, all hours count. With none at all, the quantiles are zero.
    """
    found, hour = np.zeros((len(rows), len(levels))), series.hour[rows]
    for day in np.unique(series.day[rows]).tolist():
        today, past = np.flatnonzero(series.day[rows] == day), series.known_by(day, days)
        if len(past):
            error, hours = series.net_error_mw[past], series.hour[past]
            for own in np.unique(hour[today]):
                near = error[(hours - own + hours_beside) % _HOURS <= 2 * hours_beside]
                sample = near if len(near) >= _LEAST_SAMPLES else error
                found[today[hour[today] == own]] = np.quantile(sample, levels)
    return found


def mosaic_mw(series: ErrorSeries, rows: Ints, levels: Floats) -> Floats:
    """By row and level: quantiles in the style of CAISO's mosaic regression, refitted weekly.

    For each hour, each part's quantile is regressed on its forecast and the square of that. The
    parts' departures from their histograms are summed, and net load's quantile is regressed on that
    sum and its square. With more than two `levels`, that is done for the median and for 2.5 and
    97.5 %, and the histogram's other quantiles are stretched to fit those. In the first three
    weeks, or with no forecasts, this is the histogram. An hour is pooled with one to three on
    either side, the more the fewer errors it has, since a quadratic in a tail needs many.
    """
    fitted = levels if len(levels) == 2 else np.array([1 - EDGE, 0.5, EDGE])
    plain = histogram_mw(series, rows, np.append(fitted, levels), DAYS, hours_beside=1)
    found, week = plain[:, : len(fitted)].copy(), series.day[rows] // _REFIT_DAYS
    for number in np.unique(week).tolist() if series.forecast_mw else ():
        past = series.known_by(number * _REFIT_DAYS, DAYS)
        if len(np.unique(series.day[past])) >= LEAST_MOSAIC_DAYS:
            found[week == number] = _mosaic(series, past, rows[week == number], fitted)
    found.sort(axis=1)
    if len(levels) == 2:
        return found
    was, now = (Band(e[:, 1], e[:, 2] - e[:, 1], e[:, 1] - e[:, 0]) for e in (plain, found))
    return now.quantiles_mw(was.standardised(plain[:, 3:].T).T.clip(-_MOST_EDGES, _MOST_EDGES))


def _mosaic(series: ErrorSeries, past: Ints, rows: Ints, levels: Floats) -> Floats:
    beside = int(np.clip(np.ceil((_MOST_AN_HOUR * _HOURS / len(past) - 1) / 2), 1, _MOST_BESIDE))
    groups = [past[(series.hour[past] - e + beside) % _HOURS <= 2 * beside] for e in range(_HOURS)]
    groups = [each if len(each) >= LEAST_MOSAIC_DAYS else past for each in groups]
    groups = [each[:: -(-len(each) // _MOST_AN_HOUR)] for each in groups]
    real = np.arange(max(map(len, groups))) < np.array([[len(each)] for each in groups])
    samples = np.array([np.resize(each, real.shape[1]) for each in groups])
    regress, found = partial(_quadratic, real, series.hour[rows]), []
    for level in levels:
        seen, new = np.zeros(samples.shape), np.zeros(len(rows))
        for part, mw in series.held_forecast_mw.items():
            error = SIGNS[part] * series.error_mw[part][samples]
            on_seen, on_new = regress(mw[samples], mw[rows], error, level)
            # The histograms are the same throughout an hour, so the intercept takes them up.
            seen, new = seen + on_seen, new + on_new
        found.append(regress(seen, new, series.net_error_mw[samples], level)[1])
    return np.transpose(found)


def _quadratic(
    real: Bools, hour: Ints, seen: Floats, new: Floats, target: Floats, level: float
) -> tuple[Floats, Floats]:
    """Each hour's fit on the values `seen`, and on `new` ones held within their range."""
    low, span = seen.min(axis=1), np.ptp(seen, axis=1).clip(min=1e-6)
    scaled = (seen - low[:, None]) / span[:, None], ((new - low[hour]) / span[hour]).clip(0, 1)
    terms, new_terms = ((2 * each[..., None] - 1) ** np.arange(3) for each in scaled)
    weights = quantile_weights(terms * real[..., None], target * real, level)
    return (terms * weights[:, None]).sum(axis=2), (new_terms * weights[hour]).sum(axis=1)
