"""Numbers in brackets are Ghaljehei's equations."""

from dataclasses import replace

import numpy as np
import pytest

from features import ForecastErrors
from features.ramp_needs import hourly_need_mw, intra_hour_need_mw
from optimization import Renewable
from tests.builders import case, unit

UNITS = [unit("g", 0, 500, 10)]


def test_the_hourly_band_is_twice_that_of_a_quarter():
    """(4.21), (4.22), with the 5 % of section 4.5.1: 1.96 x 5 % of 200 MW is 19.6 MW."""
    up, down = hourly_need_mw(case(UNITS, [100, 200, 200]), ForecastErrors(load_sigma=0.025), 4)
    assert up == pytest.approx([119.6, 19.6, 0])
    assert down == pytest.approx([0, 19.6, 0])


def test_the_intra_hour_need_is_the_largest_of_four():
    """(4.23) to (4.34). The quarters are 100, 100, 110, 130; 150, 170, 180 and 180 MW."""
    up, down = intra_hour_need_mw(case(UNITS, [100, 180]), ForecastErrors(load_sigma=0.025), 4)
    assert up == pytest.approx([20 + 0.049 * 150, 20 + 0.049 * 170])
    assert down == pytest.approx([0.049 * 100, 0.049 * 180])


def test_independent_errors_add_in_squares_and_the_draws_agree():
    plants = [Renewable(name=n, bus="a", capacity_mw=900, uncertain=n == "w") for n in "wh"]
    day = case(UNITS, [0], buses="ab", renewables=plants, renewable_mw=np.array([[600.0, 500]]))
    day = replace(day, demand_mw=np.array([[300.0, 400]]))
    errors = ForecastErrors(load_sigma=0, each_load_sigma=0.01, renewable_sigma=0.02)
    assert errors.net_load_sigma_mw(day) == pytest.approx([13])  # of 3, 4 and 12 MW
    drawn = errors.draw(day, np.random.default_rng(0).spawn(4000))
    assert drawn.net_load_mw.std() == pytest.approx(13, rel=0.04)
    assert drawn.demand_mw.sum(axis=2).std() == pytest.approx(5, rel=0.04)
