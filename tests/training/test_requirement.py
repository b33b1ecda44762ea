from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from sklearn.linear_model import QuantileRegressor

from optimization import InputError
from training import Model
from training.estimators import Settings
from training.requirement import (
    demand_curve,
    fit_requirement,
    histogram_requirement,
    mw_for_coverage,
    predict_requirement,
    score_requirement,
)


def errors(days, seed):
    """Gaussian, with a deviation of 10 to 50 MW that one feature gives away."""
    random, rows = np.random.default_rng(seed), days * 96
    sigma = random.uniform(10, 50, rows)
    columns = {"day": np.arange(rows) // 96, "issue": 0, "lead": 0, "gustiness": sigma}
    noise = {"noise": random.normal(size=rows), "move_error_mw": random.normal(0, sigma)}
    return pd.DataFrame(columns | noise)


@pytest.mark.parametrize("estimator", ["lightgbm", "linear"])
def test_the_calibrated_band_is_the_true_one_on_fresh_days(estimator, tmp_path):
    fit_requirement(errors(60, 0), estimator, 0.95, seed=0).save(tmp_path)
    model, fresh = Model.load(tmp_path), errors(200, 1)
    band = predict_requirement(model, fresh)
    scores = score_requirement(fresh["move_error_mw"].to_numpy(), band)
    assert scores["coverage"] == pytest.approx(0.95, abs=0.008)
    assert scores["mw"] == pytest.approx(2 * 1.96 * 30, rel=0.05)
    assert np.corrcoef(band[0] + band[1], fresh["gustiness"])[0, 1] > 0.9
    # A normal error passes 7/8, 5/8, 3/8 and 1/8 of 1.96 deviations with these chances.
    shares, prices = zip(*demand_curve(model, 1000), strict=True)
    assert shares == (0.25,) * 4
    assert prices == pytest.approx([43, 110, 231, 403], abs=10)


def test_the_linear_quantile_is_scikit_learns():
    table, features = errors(4, 2), ["gustiness", "noise"]
    ours = Model.fit(
        "q", table, features, ["move_error_mw"], Settings(estimator="linear", quantile=0.9)
    )
    peer = QuantileRegressor(quantile=0.9, alpha=0).fit(table[features], table["move_error_mw"])
    assert_allclose(ours.predict(table)["move_error_mw"], peer.predict(table[features]), atol=1e-3)


def test_the_histogram_takes_that_hour_and_its_neighbours_on_earlier_days():
    error = np.zeros((3 * 24, 6))
    error[9, :4], error[24 + 10, :4], error[48 + 10] = 40, -20, 999
    up, down = histogram_requirement(error, 0.95)
    assert not up[:24].any()
    assert list(up[24 + 7 : 24 + 12, 0]) == [0, 40, 40, 40, 0]
    assert list(down[48 + 8 : 48 + 13, 5]) == [0, 20, 20, 20, 0]
    assert up[48:].max() == 40


def test_scores_by_hand():
    error, band = np.array([5.0, 14, -8, -30]), (np.full(4, 10.0), np.full(4, 20.0))
    expected = {"coverage": 0.5, "mw": 30, "mean_exceedance_mw": 7, "max_exceedance_mw": 10}
    assert score_requirement(error, band) == expected
    assert mw_for_coverage(error, band, 0.75) == pytest.approx(30 * 1.4)
    assert mw_for_coverage(error, band, 0.5) == pytest.approx(30 * 0.5)
    assert mw_for_coverage(error, (band[0], np.zeros(4)), 0.75) is None


def test_too_few_days_are_refused():
    with pytest.raises(InputError, match="at least 4 days"):
        fit_requirement(errors(3, 0), "linear", 0.95, seed=0)


def test_linear_quantiles_turn_to_the_simplex_method_if_the_interior_point_one_fails(monkeypatch):
    solve = scipy.optimize.linprog

    def stalling(*arguments, method, **options):
        return (
            solve(*arguments, method=method, **options)
            if method == "highs-ds"
            else SimpleNamespace(success=False)
        )

    monkeypatch.setattr(scipy.optimize, "linprog", stalling)
    table = pd.DataFrame({"x": np.arange(101.0) % 2, "y": np.arange(101.0)})
    model = Model.fit(
        "requirement", table, ["x"], ["y"], Settings(estimator="linear", quantile=0.9)
    )
    assert model.predict(table)["y"].mean() == pytest.approx(90, abs=1)
