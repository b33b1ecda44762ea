from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from features.history_errors import HistoricalErrors
from optimization.grid.sites import by_site
from tests.builders import case, unit

WIND, ROOFS = 0, 1


def forecast_of(history, day):
    return history.day_ahead(day).subdivided(4)


def test_a_days_own_errors_give_back_what_happened(history):
    errors = HistoricalErrors.of(history, 5, [5])
    path = errors.paths(forecast_of(history, 5), [0])
    happened = history.actual_mw[5 * 288 : 6 * 288].reshape(96, 3, -1).mean(axis=1)
    assert_allclose(np.hstack([path.demand_mw[0], path.renewable_mw[0]]), happened, atol=1e-9)


def test_errors_keep_their_correlation_in_time_and_between_sites_and_lose_their_bias(history):
    biased = replace(history, actual_mw=history.actual_mw * [1, 0.9, 0.9, 1, 1])
    forecast = forecast_of(biased, 0)
    paths = HistoricalErrors.of(biased, 0, range(1, 21), range(1, 21)).paths(forecast, range(20))
    drawn = paths.demand_mw - forecast.demand_mw
    real = (biased.realised_mw - biased.planned_mw).reshape(21, 96, -1)[1:]
    assert real[..., 2].mean() < -20
    assert_allclose(drawn.mean(axis=0), 0, atol=1e-9)
    for period, bus in ((41, 2), (60, 1)):
        expected = np.cov(real[:, 40, 2], real[:, period, bus])
        assert_allclose(np.cov(drawn[:, 40, 2], drawn[:, period, bus]), expected)


@given(day=st.integers(0, 20), stretch=st.floats(1, 20))
def test_no_plant_leaves_its_capacity_and_no_sun_shines_at_night(history, day, stretch):
    errors = HistoricalErrors.of(history, day, [d for d in range(21) if d != day])
    errors = replace(errors, error_mw=stretch * errors.error_mw + 1)
    forecast = forecast_of(history, day)
    drawn = errors.paths(forecast, range(20))
    for paths in (drawn, errors.deployments(forecast, drawn)):
        assert paths.renewable_mw.min() >= 0 and paths.demand_mw.min() >= 0
        assert (paths.renewable_mw.max(axis=(0, 1)) <= [200, 60]).all()
        assert not paths.renewable_mw[:, :16, ROOFS].any()
        assert paths.renewable_mw[:, :16, WIND].any()


def test_the_requirement_and_the_deployments_see_only_the_error_of_each_move():
    forecast = case([unit("g", 0, 9, 1)], [100, 130, 130])
    error = np.array([[500.0, 504, 494], [-50, -54, -44]])[..., None]
    errors = HistoricalErrors(error, np.full(by_site(forecast).shape, np.inf))
    up, down = errors.requirement(forecast, sigmas=2)
    assert_allclose([up, down], [[38, 20, 0], [0, 20, 0]])
    deployed = errors.deployments(forecast, errors.paths(forecast, [0, 1]))
    assert_allclose(deployed.demand_mw[:, 1:, 0], [[134, 120], [126, 140]])
