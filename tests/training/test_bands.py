"""The plain rules, the calibration and the scores of a requirement, on known distributions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.series import as_series, errors_table, wind_table
from training.adaptive_calibration import calibrated_mw
from training.band_scores import by_row, compare_bands, coverage_table
from training.error_model import Band
from training.evaluation import share_with_block_bootstrap
from training.plain_rules import histogram_mw, mosaic_mw

EDGES = np.array([0.025, 0.975])


def test_the_histogram_is_of_that_hour_on_the_180_days_that_were_known():
    table = errors_table(np.random.default_rng(0).normal(0, 9, 24 * 200))
    # 10:00 on the last day is issued two days before, and so refitted as that day begins.
    known = table[table["time"].between("2021-01-18 00:01", "2021-07-17 00:00")]
    expected = known.loc[known["time"].dt.hour == 10, "load_error"]
    assert len(expected) == 180
    found = histogram_mw(as_series(table, lead=2880), np.array([24 * 199 + 10]), EDGES)
    assert_allclose(found[0], expected.quantile(EDGES))


def test_with_few_errors_it_pools_the_hours_and_with_none_it_is_zero():
    series = as_series(errors_table(np.arange(72.0)))
    assert_allclose(histogram_mw(series, np.array([5, 60]), np.array([0.5])), [[0], [24]])


@pytest.mark.parametrize("levels", [EDGES, np.array([0.025, 0.2, 0.5, 0.9, 0.975])])
def test_the_mosaic_finds_a_spread_that_follows_the_forecast(levels):
    series = as_series(wind_table(days=190, freq="15min"))
    rows = np.arange(96 * 183, 96 * 190)
    true = (5 + series.forecast_mw["wind"][rows, None] / 10) * norm.ppf(levels)
    ours, plain = (np.abs(e(series, rows, levels) - true).mean() for e in (mosaic_mw, histogram_mw))
    assert ours < 0.2 * np.abs(true).mean()
    assert ours < plain / 3


def calibrated(error_mw, levels=EDGES, **more):
    """From a band of plus and minus 1 MW, whatever the errors are."""
    ones = np.ones(len(error_mw))
    series = as_series(errors_table(error_mw))
    return calibrated_mw(series, np.arange(len(ones)), Band(0 * ones, ones, ones), levels, **more)


def test_calibration_mends_a_wrong_band_and_follows_a_drift():
    error = np.random.default_rng(0).normal(3, 10, 24 * 500) * np.repeat([1, 2], 24 * 250)
    edges = calibrated(error)
    assert_allclose(edges[24 * 240], norm.ppf(EDGES, 3, 10), rtol=0.12)
    assert_allclose(edges[-1], norm.ppf(EDGES, 6, 20), rtol=0.12)
    held = (edges[:, 0] <= error) & (error <= edges[:, 1])
    assert held[24 * 30 :].mean() == pytest.approx(0.95, abs=0.01)
    # The window alone would still hold mostly the calm days, and cover about 86 %.
    assert held[24 * 265 : 24 * 285].mean() > 0.92


def test_a_stored_calibration_stands_in_for_the_days_before():
    edges = calibrated(np.zeros(48), earlier=np.linspace(-20, 20, 1001))
    assert_allclose(edges[0], [-19, 19], atol=0.05)


@given(st.integers(0, 999))
def test_calibrated_quantiles_never_cross(seed):
    random = np.random.default_rng(seed)
    error = random.standard_cauchy(24 * 12) * random.choice([0, 1, 50], 12).repeat(24)
    error[random.choice(len(error), 40)] = np.nan
    quantiles = calibrated(error, np.array([0.001, 0.025, 0.2, 0.35, 0.5, 0.65, 0.8, 0.975, 0.999]))
    assert (np.diff(quantiles, axis=1) >= 0).all()


def test_the_interval_score_by_hand():
    rows = by_row(np.array([0.0, 13, -7, 10]), (np.full(4, 10.0), np.full(4, 5.0)), 0.9)
    assert list(rows["interval_score"]) == pytest.approx([15, 15 + 20 * 3, 15 + 20 * 2, 15])
    assert rows[["coverage", "above_share", "below_share"]].sum().tolist() == [2, 1, 1]


def test_scores_by_method_and_by_group():
    clock = pd.date_range("2021-02-20", periods=24 * 20, freq="h")
    error = np.where(clock.hour == 7, 12.0, 0)
    bands = {"learned": (error + 1, 0 * error), "flat": (0 * error + 2, 0 * error)}
    scores = compare_bands(clock, error, bands, 0.95, 0)
    assert (scores["flat"]["exceedances"], scores["flat"]["mean_exceedance_mw"]) == (20, 10)
    assert scores["flat"]["learned_saves"]["mean"] == pytest.approx(1 - 1.5 / (2 + 400 / 24))
    table = coverage_table(clock, error, np.arange(480.0), bands, 0.95, 0).query("method == 'flat'")
    table = table.set_index(["by", "group"])
    assert table.loc["hour", "coverage"].tolist() == [hour != 7 for hour in range(24)]
    assert table.loc["season", "rows"].to_dict() == {"Dec-Feb": 24 * 9, "Mar-May": 24 * 11}
    assert table.loc["forecast level", "rows"].tolist() == [96] * 5


def test_a_shares_interval_holds_the_truth_and_needs_a_positive_whole():
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        whole = random.exponential(10, 120)
        found = share_with_block_bootstrap(
            0.2 * whole + random.normal(0, 3, 120), whole, random, 300
        )
        held.append(found["low"] < 0.2 < found["high"])
    assert 0.88 < np.mean(held) < 0.99
    assert share_with_block_bootstrap(whole, -whole, random)["mean"] is None
    assert share_with_block_bootstrap(whole, whole - whole.mean() + 0.1, random)["low"] is None
