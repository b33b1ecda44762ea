"""The parts of the search, each against a slow and simple way to the same answer."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

from benchmarks.envelope_judge import in_mw, place_sites
from optimization.distribution import LimitRules, PowerFlow, qualify
from optimization.distribution.fairness import proportionally_fair
from optimization.distribution.qualification import allowed_excess
from optimization.distribution.regimes import regimes
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import REFERENCE_MASTERS


@pytest.mark.parametrize("controls", ["held", "acting"])
def test_slopes_are_those_of_finite_differences(example, controls):
    rules = LimitRules(unbalance=0.03, reverse_mw=1.0)
    flow = PowerFlow(example.feeder, example.aggregators, rules=rules, controls=controls)
    idle = flow.loading(flow.levels(0.0, None, None))
    state = regimes(flow, idle, flow.resources.spread, False)[0][0].state
    at = state.origin + np.random.default_rng(0).uniform(0.02, 0.1, len(state.origin))
    some = np.r_[np.unique(flow.limits.kind, return_index=True)[1], 100, 200, 500]
    slopes, _ = state.slopes(state.solve(at[None], None), 0 * some, some)
    above, below = (state.solve(at + e * np.eye(len(at)), None).values for e in (4e-3, -4e-3))
    expected = (above - below)[:, some].T / 8e-3
    assert (
        np.abs(slopes - expected).max(axis=1) < 0.02 * np.abs(expected).max(axis=1) + 1e-4
    ).all()


@given(seed=st.integers(0, 2**32 - 1))
def test_the_fair_shares_are_those_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    rows, room = random.random((8, 4)) * (random.random((8, 4)) < 0.7), random.uniform(0.1, 1, 8)
    cap, weight, high = np.array([0, 1, 2, 3, 3]), *random.uniform(0.1, 1, (2, 5))
    expected = minimize(
        lambda log_mw: -weight @ log_mw,
        np.full(5, -5.0),
        bounds=[(-20, np.log(most)) for most in high],
        constraints={"type": "ineq", "fun": lambda log_mw: room - rows[:, cap] @ np.exp(log_mw)},
        method="SLSQP",
        tol=1e-12,
    )
    assert proportionally_fair(rows, room, cap, weight, high) == approx(
        np.exp(expected.x), rel=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "load_scale", "level", "seed", "imports"),
    [("ieee13", 1.0, "primary", 1, True), ("iowa240", 0.4, "secondary", 2, False)],
    ids=["a voltage unlike any other limit", "a transformer whose voltage others lower"],
)
def test_no_corner_at_all_passes_a_limit(reference, name, load_scale, level, seed, imports):
    master = reference / REFERENCE_MASTERS[name]
    sites, export_mw, import_mw = place_sites(master, 12, level, seed)
    flow = PowerFlow(read_feeder(master, load_scale=load_scale), sites)
    caps = qualify(flow, export_mw, import_mw=imports * import_mw)
    corners = np.array(list(itertools.product([-1, 1], repeat=12)))
    excess = flow.solve(in_mw(corners, caps.qualified_mw, caps.qualified_import_mw)).excess
    assert (excess - allowed_excess(flow)).max() == approx(0, abs=2e-4)
    assert (excess - allowed_excess(flow)).max() < 1e-5
