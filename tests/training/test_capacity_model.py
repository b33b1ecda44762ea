import numpy as np
import pandas as pd
import pytest

from optimization.errors import InputError
from training.calibration import adapted_scale, tolerance_scale
from training.capacity_model import CapacityModel
from training.estimators import Settings
from training.seasonal_caps import seasonal_caps_mw


@pytest.mark.parametrize(("count", "rank"), [(59, 1), (92, 1), (93, 2), (123, 2), (124, 3)])
def test_the_scale_is_wilkss_order_statistic(count, rank):
    """One-sided 95/95 bounds take 59, 93 and 124 samples for the first three orders."""
    assert tolerance_scale(np.arange(count, 0, -1.0), 0.05, 0.95) == rank


def test_the_risk_holds_with_the_stated_confidence():
    """A uniform share falls below a scale with a chance that is the scale."""
    draws = np.random.default_rng(0).random((400, 1000))
    risks = np.array([tolerance_scale(each, 0.01, 0.9) for each in draws])
    assert 0.88 < np.mean(risks <= 0.01) < 0.97


def test_too_few_states_certify_nothing():
    assert tolerance_scale(np.ones(99), 0.01, 0.9) == 1
    with pytest.raises(InputError, match="98 calibration states are too few"):
        tolerance_scale(np.ones(98), 0.01, 0.9)


def test_the_scale_falls_at_once_and_recovers_as_hours_pass():
    trained, calm = np.linspace(0.9, 1, 1000), np.ones(1000)

    def after(*later):
        later = np.concatenate([[], *later])
        return adapted_scale(trained, later, np.arange(len(later))[::-1] < 336, 0.01, 0.9)

    assert after() == pytest.approx(0.9005, abs=1e-4)  # the sixth least of 1,000
    assert after([0.0], calm[:23]) > 0.9  # one bad reading
    assert after(calm[:333], [0.5, 0.6, 0.7]) == 0.7  # three hours in two weeks are under 1 %
    assert after([0.5, 0.6, 0.7], calm[:336]) > 0.9
    assert after([0.5, 0.6, 0.7], calm) == 1


@pytest.fixture(scope="module")
def fitted():
    """A cap of 1 + load MW, whose error is ten times as large from noon on."""
    draw, hour = np.random.default_rng(1), np.tile(np.arange(24), 60)
    load = draw.uniform(0, 1, len(hour))
    caps = (1 + load) * np.exp(draw.normal(size=len(hour)) * np.where(hour < 12, 0.01, 0.1))
    columns = {"hour": hour, "weekday": 0, "load_mw": load}
    features = pd.DataFrame(columns | {"offered_mw:export:a": 5, "offered_mw:import:a": 0}) * 1.0
    caps_mw = np.stack([caps, 0 * caps], axis=1)[:, :, None]
    day, facts = np.arange(len(hour)) // 24, {"aggregators": ["a"]}
    settings = Settings(trees=50, leaves=8)
    return features, caps, *CapacityModel.fit(features, caps_mw, day, settings, 0.01, facts)


def test_the_margin_is_wide_only_in_the_hours_that_need_it(fitted):
    features, caps, model, unseen = fitted
    proposed = model.propose_mw(features)
    margin = (1 - proposed[:, 0, 0] / (1 + features["load_mw"])).groupby(features["hour"] < 12)
    assert margin.mean()[True] < 0.07 < 0.14 < margin.mean()[False] < 0.25  # 2.05 sigma is 19 %
    assert not proposed[:, 1].any()
    assert (proposed[:, 0, 0] > caps).mean() < (unseen[:, 0, 0] > caps).mean() < 0.06


def test_the_calendar_is_never_out_of_range_and_the_rest_can_be(fitted):
    features, _, model, _ = fitted
    rows = features.iloc[[0] * 5].reset_index(drop=True)
    rows.loc[1, "weekday"], rows.loc[2, "load_mw"] = 6, 1.1
    rows.loc[3, "load_mw"], rows.loc[4, "offered_mw:import:a"] = np.nan, 0.1
    assert list(model.out_of_range(rows)) == [False, False, True, True, True]


def test_a_seasonal_cap_is_of_its_hour_and_of_its_season_if_that_is_known():
    past = pd.date_range("2021-01-01", "2021-03-31 23:00", freq="h")
    caps = np.asarray(past.hour + 100.0 * (past.month == 3))[:, None]
    wanted = pd.DatetimeIndex(["2021-04-09 07:00", "2021-12-09 07:00", "2021-07-09 09:00"])
    assert seasonal_caps_mw(past, caps, wanted).ravel().tolist() == [107, 7, 9]
