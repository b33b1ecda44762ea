import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from features import reduce_scenarios
from optimization import InputError, Scenarios


def loads(*paths):
    demand = np.array(paths, dtype=float).reshape(len(paths), -1, 1)
    return Scenarios(demand_mw=demand, renewable_mw=demand[..., :0])


def reduced(paths, *arguments, **more):
    kept = reduce_scenarios(paths, *arguments, **more)
    return kept.of(paths).net_load_mw, kept.probability


def test_derand_takes_the_mean_and_the_frequency_of_equal_steps():
    """Liu, section 5.3. From 70 to 130 MW, the cuts are at 90 and 110."""
    net_load, probability = reduced(loads(100, 70, 95, 130, 80, 105, 104, 96), 3, "derand")
    assert net_load.ravel() == pytest.approx([75, 100, 130])
    assert probability == pytest.approx([2 / 8, 5 / 8, 1 / 8])


def test_derand_ranks_each_period_apart_and_splits_a_path_between_classes():
    """Errors are -3, 0, 3 and 2, -1, -1: four of six are not above the cut at 0."""
    net_load, probability = reduced(loads([7, 22], [10, 19], [13, 19]), 2, "derand")
    assert probability == pytest.approx([2 / 3, 1 / 3])
    assert net_load == pytest.approx(np.array([[8.5, 19], [13, 22]]))
    # Here three of four are: the lower class takes one path and half of the other.
    net_load, probability = reduced(loads([8, 20], [12, 20]), 2, "derand")
    assert probability == pytest.approx([3 / 4, 1 / 4])
    assert net_load[:, 0] == pytest.approx([(8 + 12 / 2) / 1.5, 12])


@given(seed=st.integers(0, 99), paths=st.integers(5, 40), count=st.integers(1, 5))
def test_derand_keeps_the_mean_of_every_site_and_period(seed, paths, count):
    random = np.random.default_rng(seed)
    many = Scenarios(
        demand_mw=random.lognormal(4, 1, (paths, 6, 3)),
        renewable_mw=random.normal(20, 30, (paths, 6, 2)).clip(0, 50),
    )
    kept = reduce_scenarios(many, count, "derand")
    few = kept.of(many)
    assert (kept.probability > 0).all()
    for name in ("demand_mw", "renewable_mw"):
        mean = np.tensordot(kept.probability, getattr(few, name), 1)
        assert mean == pytest.approx(getattr(many, name).mean(axis=0), rel=1e-12, abs=1e-12)
    assert 0 <= few.renewable_mw.min() <= few.renewable_mw.max() <= 50 + 1e-12
    assert (np.diff(few.net_load_mw, axis=0) >= -1e-9).all()


def test_forward_selection_by_error():
    """The median leaves distances of 2, 1, 8 and 10. Adding 10 or 12 leaves 5; the first wins."""
    net_load, probability = reduced(loads(0, 1, 2, 10, 12), 2, "forward-error")
    assert net_load.ravel().tolist() == [2, 10]
    assert probability == pytest.approx([3 / 5, 2 / 5])


def test_forward_selection_by_cost_ignores_the_errors():
    paths = loads(0, 1, 2, 10, 12)
    net_load, probability = reduced(paths, 2, "forward-cost", cost_usd=[900, 5, 6, 7, 9])
    assert net_load.ravel().tolist() == [10, 0]
    assert probability == pytest.approx([4 / 5, 1 / 5])


@pytest.mark.parametrize("method", ["derand", "forward-error"])
def test_no_scenario_is_kept_without_a_probability(method):
    net_load, probability = reduced(loads(5, 5, 5, 9), 3, method)
    assert (net_load.ravel().tolist(), probability.tolist()) == ([5, 9], [0.75, 0.25])


def test_a_sample_is_seeded_and_takes_no_path_twice():
    paths = loads(*range(6))
    first, again = (reduced(paths, 6, "sample", generator=np.random.default_rng(1)) for _ in "ab")
    assert first[0].tolist() == again[0].tolist() != sorted(first[0].tolist())
    assert sorted(first[0].ravel()) == list(range(6))
    assert first[1] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("count", "method", "cause"),
    [
        (0, "derand", "cannot be reduced to 0"),
        (4, "derand", "3 scenarios cannot be reduced to 4"),
        (2, "k-means", "no reduction 'k-means'"),
        (2, "sample", "needs a generator"),
        (2, "forward-cost", "a finite cost for each"),
    ],
)
def test_a_senseless_reduction_is_refused(count, method, cause):
    with pytest.raises(InputError, match=cause):
        reduce_scenarios(loads(1, 2, 3), count, method)
