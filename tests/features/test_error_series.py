"""The features of a series of errors, and of a simulated market's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from features.error_series import Record, of_the_day
from features.market_errors import market_errors
from optimization import MarketRules
from pipeline.simulating.setting import make_world
from tests.builders import unit, with_other_future
from tests.series import as_series, errors_table, wind_table
from tests.worlds import history_of

RULES = MarketRules()


def test_a_record_passes_over_its_gaps():
    record = Record(np.array([10, 20, 30, 60]), np.array([1.0, np.nan, -5.0, 7.0]))
    minutes = np.array([5, 25, 30, 59, 60])
    assert list(record.last(minutes)) == [0, 1, -5, -5, 7]
    assert list(record.mean(minutes, 21)) == [0, 1, -2, -5, 7]


def test_a_row_knows_the_error_of_exactly_a_lead_before_and_the_same_time_on_known_days():
    row = as_series(errors_table(np.arange(200.0)), lead=25 * 60).features.iloc[150]
    assert row["net_error_last_mw"] == 150 - 25
    assert row["net_error_4h_mw"] == np.mean([122, 123, 124, 125])
    assert row["load_error_same_time_3d_mw"] == np.mean([150 - 48, 150 - 72, 150 - 96])


@given(st.integers(1, 4000), st.integers(100, 400), st.integers(0, 99))
def test_no_feature_uses_a_later_actual_or_a_later_forecast(lead, row, seed):
    table = wind_table(days=20, seed=seed)
    table = table.assign(load_error=table["wind_actual"][::-1].to_numpy())
    table = table.drop(np.random.default_rng(seed).choice(row - 1, 30, replace=False))
    other, now = table.copy(), table.at[row, "time"]
    other.loc[other["time"] > now - pd.Timedelta(minutes=lead), ["wind_actual", "load_error"]] = 9.0
    other.loc[other["time"] > now, "wind_forecast"] = 4000.0
    before, after = (as_series(each, lead).features for each in (table, other))
    same = (before == after).all(axis=1).to_numpy()
    assert same[: row - 29].all()
    assert not same[row - 29]


def test_a_days_features_stay_within_it():
    found = of_the_day("wind", np.array([0.0, 6, 0, 50, 50]), np.array([0, 0, 0, 1, 1]), 60)
    assert list(found["wind_below_day_mw"]) == [2, -4, 2, 0, 0]
    assert_allclose(found["wind_below_3h_mw"][3:], 0, atol=1e-12)


@pytest.mark.parametrize("market", ["fifteen-minute", "five-minute"])
def test_a_markets_error_is_what_happened_less_what_its_binding_interval_saw(history, market):
    world, _ = make_world(history, RULES, seed=0)
    timing = RULES.timings[market]
    errors = market_errors(world, RULES.timings, range(3, 5), [("2", "3")])[market]
    for row in (0, 77, 150):
        seen, actual = (
            world.view(market, replace(timing, foresight=knows), errors.first + row).case
            for knows in (False, True)
        )
        at = timing.first_binding
        whole = (actual.net_load_mw - seen.net_load_mw)[at]
        wind = (actual.available_mw - seen.available_mw)[at, 0]  # which alone lies at bus 1
        found = [each.net_error_mw[row] for each in errors.zones]
        assert found == pytest.approx([whole, whole + wind], abs=1e-3)


def test_a_bias_that_lasts_is_taken_out_of_the_day_ahead_error():
    history = history_of([unit("g", 0, 200, 10)], np.full(288 * 12, 92.0), np.full(288 * 12, 100.0))
    world, _ = make_world(history, RULES, seed=0)
    errors = market_errors(world, {"a": RULES.day_ahead}, range(11))["a"]
    by_day = errors.zones[0].net_error_mw.reshape(-1, 24)
    # At noon, only the morning of the day before is known; and under a week counts as a week.
    assert_allclose(by_day[1], np.repeat([-8 + 8 / 7, -8], 12), atol=1e-4)
    assert_allclose(by_day[9], 0, atol=1e-4)


@settings(max_examples=4)
@given(st.integers(24 * 3, 24 * 5), st.sampled_from([*RULES.timings.values()]))
def test_a_markets_features_do_not_see_the_future(history, hour, timing):
    before, after = (
        market_errors(make_world(each, RULES, seed=0)[0], {"a": timing}, range(7))["a"].zones[0]
        for each in (history, with_other_future(history, hour))
    )
    same = (before.features == after.features).all(axis=1)
    assert same[before.issued <= 60 * hour].all()
    assert not same[before.issued > 60 * hour].any()
