"""The semidefinite subproblem: its cliques, its value, and that its cuts keep every AC point."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization.ac import audit_point, optimal_power_flow, power_flow, relaxation
from optimization.ac.cliques import chordal_cliques
from optimization.ac.relaxation import Relaxation
from pipeline.inputs.matpower.ac import read_ac_case
from tests.optimization.ac.networks import bus, network, two_towns


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), min_size=15, max_size=30))
def test_the_cliques_are_those_of_a_chordal_graph_that_holds_every_line(pairs):
    edges = [pair for pair in pairs if pair[0] != pair[1]]
    cliques, graph = chordal_cliques(12, edges), nx.empty_graph(12)
    graph.add_edges_from(pair for clique in cliques for pair in combinations(clique, 2))
    assert nx.is_chordal(graph) and all(graph.has_edge(*edge) for edge in edges)
    assert sorted(cliques) == sorted(map(sorted, nx.find_cliques(graph)))


def test_the_violation_is_the_ramp_that_is_missing(tmp_path):
    """Cut off from the load, the first unit must fall by 80 MW. The second has ample ramp."""
    case = network(tmp_path, *two_towns())
    model, power_mw, reach_mw = Relaxation(case), np.array([80.0, 20]), np.array([30, np.inf])
    found = model.violation(case.after_outage(0), power_mw, reach_mw)
    assert found.mw == pytest.approx(50, abs=1e-3)
    assert found.slope == pytest.approx([1, 0], abs=1e-5)
    assert model.violation(case, power_mw, reach_mw).mw == pytest.approx(0, abs=1e-3)


def test_voltages_that_no_dispatch_can_hold_are_an_infinite_violation(tmp_path):
    """From 1.1 to 1 pu, a line of 0.1 pu carries 100 MVAr or more."""
    buses, *rest = two_towns(rate=10)
    case = network(tmp_path, [bus(1, 3, low=1.1), buses[1]], *rest)
    assert Relaxation(case).violation(case, np.array([0.0, 100]), np.inf).mw == np.inf


@pytest.mark.parametrize("iterations", [150, 6])
def test_a_cut_never_removes_a_dispatch_that_the_ac_network_can_follow(monkeypatch, iterations):
    """The points are power flows. That holds even if Clarabel is stopped long before its end."""
    monkeypatch.setitem(relaxation._OPTIONS, "max_iter", iterations)
    case, random = read_ac_case("case9"), np.random.default_rng(1)
    case = replace(
        case, tap=case.tap * random.uniform(0.98, 1.02, 9) * np.exp(0.03j * np.arange(9))
    )
    model, reach_mw, slack_mw = Relaxation(case), np.full(3, 5.0), []
    for state in (case, case.after_outage(1), case.after_outage(5)):
        followed = []
        for power_mw in random.uniform(10, 200, (25, 3)):
            point = power_flow(state, replace(case.set_points, power_mw=power_mw))
            if not audit_point(state, point):
                followed += [point.power_mw + way * reach_mw for way in (-1, 1)]
        for tried in random.uniform(10, 200, (6, 3)):
            cut = model.violation(state, tried, reach_mw)
            if cut.mw > 0:
                slack_mw.append(-(cut.mw + (np.array(followed) - tried) @ cut.slope).max())
    assert len(slack_mw) > 8
    assert -1e-9 < min(slack_mw) < 2  # Valid, and not for being far away.


def test_a_solve_that_stops_early_still_gives_a_true_bound(monkeypatch):
    """Here Clarabel's own dual objective passes above the optimum on its way."""
    case, bounds = read_ac_case("case6ww"), []
    for iterations in (2, 5, 8):
        monkeypatch.setitem(relaxation._OPTIONS, "max_iter", iterations)
        bounds.append(relaxation.cost_bound_usd_per_h(case) or 0)
    usd = optimal_power_flow(case, bound=False).objective_usd
    assert 0.99 * usd < max(bounds) <= usd
