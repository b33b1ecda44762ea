import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from optimization import InputError
from training.calibration import conformal_scale, failures_by_scale
from training.evaluation import (
    group_means,
    held_out,
    mean_with_interval,
    ratio_with_interval,
    share_with_interval,
    skill,
)


@given(count=st.integers(2, 40), share=st.floats(0.001, 0.999))
def test_a_split_keeps_each_scenario_whole_and_both_sides_filled(count, share):
    scenario = pd.Series(np.tile(np.arange(count), 3))
    hidden = held_out(scenario, share)
    assert not set(scenario[hidden]) & set(scenario[~hidden])
    assert 0 < hidden.sum() < len(hidden)
    assert abs(hidden.mean() - share) <= 1 / count


def test_r2_is_against_the_training_mean_of_the_same_interval():
    train = pd.DataFrame({"period": [0, 0, 1, 1], "y": [0, 2, 10, 12]})
    test = pd.DataFrame({"period": [1, 0, 0], "y": [14, 2, np.nan]})
    baseline = group_means(train, test, ["period"], ["y"])
    predicted = np.array([[13], [2], [99]])
    assert skill(test[["y"]].to_numpy(), predicted, baseline) == pytest.approx(1 - 1 / (9 + 1))
    assert skill(baseline, predicted, baseline) is None


def test_the_interval_is_students():
    # The standard error is 1 / sqrt(3), and tables give t = 4.303 for two degrees of freedom.
    found = mean_with_interval([1, 2, 3])
    assert found == pytest.approx({"mean": 2, "low": 2 - 2.484, "high": 2 + 2.484}, abs=1e-3)
    assert mean_with_interval([5]) == {"mean": 5, "low": None, "high": None}


def scale_for(safe_up_to, risk):
    return conformal_scale(lambda scale, rows: scale > safe_up_to[rows], len(safe_up_to), risk)


@given(seed=st.integers(0, 999), count=st.sampled_from([99, 199, 500]))
def test_the_scale_is_the_conformal_order_statistic(seed, count):
    safe_up_to = np.random.default_rng(seed).uniform(0.3, 1.2, count)
    exact = np.sort(safe_up_to)[{99: 0, 199: 1, 500: 4}[count]]
    assert exact - 0.002 <= scale_for(safe_up_to, 0.01) <= exact


def test_every_multiple_of_a_512th_is_found():
    scales = np.arange(513) / 512
    assert [scale_for(np.full(99, each + 1e-4), 0.01) for each in scales] == scales.tolist()


def test_new_states_fail_at_the_stated_risk():
    random = np.random.default_rng(0)
    chance = [scale_for(random.uniform(0, 1, 59), 0.05) for _ in range(1500)]
    assert 0.045 < np.mean(chance) <= 0.051  # a uniform limit lies below s with the chance s


def test_safe_predictions_are_left_whole_and_too_few_states_are_refused():
    assert scale_for(np.full(99, 1.5), 0.01) == 1
    with pytest.raises(InputError, match="98 calibration states are too few"):
        scale_for(np.ones(98), 0.01)


def test_a_ratios_interval_ends_where_the_paired_difference_is_just_significant():
    above, below = np.array([8.0, 11, 7, 13, 9]), np.array([10.0, 15, 11, 16, 10])
    ratio = ratio_with_interval(above, below)
    assert ratio["low"] < ratio["mean"] == pytest.approx(48 / 62) and ratio["mean"] < ratio["high"]
    for end in ("low", "high"):
        assert stats.ttest_rel(above, ratio[end] * below).pvalue == pytest.approx(0.05)
    assert ratio_with_interval([1, 2, 3], [5, -4, 2]) == {"mean": 2, "low": None, "high": None}
    assert ratio_with_interval([1], [0]) == {"mean": None, "low": None, "high": None}


def test_failures_are_counted_at_each_scale():
    breaks_above = np.array([0.5, 0.85, 0.95, 2.0])
    counts = failures_by_scale(
        lambda scale, at: scale > breaks_above[at], 4, np.array([0.4, 0.9, 1])
    )
    assert list(counts) == [0, 2, 3]


def test_a_share_of_none_has_the_interval_of_the_closed_form():
    """No event in n trials has a chance of 2.5 % at the interval's upper end."""
    found = share_with_interval(0, 100)
    assert found == pytest.approx({"mean": 0, "low": 0, "high": 1 - 0.025 ** (1 / 100)})
    assert share_with_interval(0, 0)["high"] == 1
