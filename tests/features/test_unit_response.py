from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from features.merit_order import merit_order
from features.unit_response import TARGET, unit_features, unit_table
from optimization import clear_day_ahead
from tests.builders import case, line, random_units, scenarios, unit

UNITS = [
    unit("far", 10, 120, 10, ramp=2),
    unit("near", 20, 100, 30, bus="b", ramp=1),
    unit("turbine", 5, 20, 90, bus="b", fast_start=True),
]
BASIS = case(UNITS, [1] * 4, buses="ab", lines=[line("ab", 100)], period_hours=0.25)
COMMITMENT = np.array([[1, 1, 0], [1, 1, 1], [1, 1, 0], [1, 0, 0]], bool)
PATHS = scenarios(BASIS, [110, 134, 149, 90])


def test_a_row_tells_a_units_headroom_its_place_in_the_merit_order_and_its_congestion():
    table = unit_features(BASIS, COMMITMENT, PATHS).set_index(["period", "unit"])
    assert list(table.index) == [(0, "far"), (0, "near"), (1, "far"), (1, "near"), (2, "far")]
    # In merit order, far gives 90, 114 and 120 MW, and near 20, 20 and 29.
    expected = {
        "net_load_change_mw_t+0": 15,
        "committed_mw": 220,
        "headroom_mw": 220 - 134,
        "merit_usd_per_mwh": 10,
        "merit_move_ramps_t-1": 24 / 30,
        "merit_move_ramps_t+0": 6 / 30,
        "unit_headroom_ramps": 6 / 30,
        "highest_loading": 1.14,
        "exposure_mw": 14,
        "exposure_change_mw": 6,
    }
    assert table.loc[(1, "far"), list(expected)].to_dict() == pytest.approx(expected)
    expected = {
        "merit_move_ramps_t+0": 9 / 15,
        "first_block_margin_usd_per_mwh": -20,
        "exposure_mw": 0,
        "periods_until_stop": 1,
    }
    assert table.loc[(1, "near"), list(expected)].to_dict() == pytest.approx(expected)


def test_the_target_is_the_move_over_the_ramp():
    power = np.array([[90, 20, 0], [75, 35, 5], [105, 32, 0], [90, 0, 0.0]])
    assert_allclose(unit_table(BASIS, COMMITMENT, PATHS, [power])[TARGET], [-0.5, 1, 1, -0.2, -0.5])


def test_a_window_gives_the_features_that_the_whole_day_gives():
    """Training uses whole days and prediction windows, and both must describe a move alike."""
    basis = case(UNITS, [1] * 16, buses="ab", lines=[line("ab", 100)], period_hours=0.25)
    commitment = np.ones((16, 3), bool)
    commitment[12:, 1] = False
    paths = scenarios(basis, np.random.default_rng(0).uniform(60, 200, 16))
    whole, periods = unit_features(basis, commitment, paths), np.arange(3, 11)
    window = unit_features(basis, commitment, paths.at(periods), periods)
    binding = window[window["period"].between(1, 4)].iloc[:, 3:]
    assert_allclose(binding, whole[whole["period"].between(4, 7)].iloc[:, 3:])


@given(random_units(3), st.floats(0, 1))
def test_the_merit_order_costs_what_the_market_does_without_lines_or_ramps(units, share):
    units = [replace(each, bus="a") for each in units]
    low, high = (sum(each.curve_mw[end] for each in units) for end in (0, -1))
    hour, on = case(units, [low + share * (high - low)]), np.ones((1, 3), bool)
    power = merit_order(
        hour.system, on, hour.cap_mw, scenarios(hour, hour.demand_mw[:, 0])
    ).power_mw
    cost = sum(
        np.interp(mw, each.curve_mw, each.curve_usd_per_h)
        for mw, each in zip(power[0, 0], units, strict=True)
    )
    assert cost == pytest.approx(clear_day_ahead(hour, commitment=on).cost_usd)
