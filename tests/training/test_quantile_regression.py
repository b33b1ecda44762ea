"""Our interior point method, against scikit-learn's LP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from training.quantile_regression import quantile_weights


@given(
    st.integers(0, 999), st.sampled_from([0.025, 0.5, 0.8, 0.975]), st.sampled_from([1e-3, 1, 1e4])
)
def test_it_reaches_the_least_pinball_loss_even_with_terms_that_repeat(seed, level, size):
    random = np.random.default_rng(seed)
    inputs = random.standard_normal((120, 3))
    target = size * (inputs @ [1, -2, 0] + random.standard_t(2, 120)).round(seed % 2)
    terms = np.column_stack([inputs, inputs[:, 0], np.zeros(120), np.ones(120)])
    theirs = QuantileRegressor(quantile=level, alpha=0).fit(inputs, target / size).predict(inputs)
    ours = terms @ quantile_weights(terms, target, level) / size
    least, found = (mean_pinball_loss(target / size, e, alpha=level) for e in (theirs, ours))
    assert found == pytest.approx(least, rel=1e-4)


def test_fits_in_a_batch_stay_apart_and_samples_of_zeros_count_for_nothing():
    target = np.array([[1.0, 2, 3, 4, 50], [10, 30, 20, 0, 0], [0, 0, 0, 0, 0]])
    terms = np.array([[1.0] * 5, [1, 1, 1, 0, 0], [1] * 5])[..., None]
    assert quantile_weights(terms, target, 0.5)[:, 0] == pytest.approx([3, 20, 0], abs=1e-4)
