from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optimization import Contingency, InputError
from optimization.security.outages import INTACT, AfterOutage, redistributed, splits_network
from pipeline import read_case
from tests.builders import case, line, unit
from tests.optimization.security.extensive import random_case


def rebuilt_flows(system, out, injection):
    """By dense linear algebra on the network without that line; None if it is in two parts."""
    ends = np.array(
        [[(bus == e.from_bus) - (bus == e.to_bus) for bus in system.buses] for e in system.lines]
    )
    kept = np.arange(len(ends)) != out
    susceptance = kept / np.array([e.reactance_pu for e in system.lines])
    shift = kept * np.array([e.shift_mw for e in system.lines])
    if np.linalg.matrix_rank(ends[kept]) < len(system.buses) - 1:
        return None
    matrix = (ends.T * susceptance) @ ends
    angles = np.linalg.solve(matrix[1:, 1:], (injection - shift @ ends)[1:])
    return susceptance * (ends[:, 1:] @ angles) + shift


def assert_every_outage_matches(system):
    injection = np.random.default_rng(0).normal(0, 50, len(system.buses))
    injection -= injection.mean()
    expected = [rebuilt_flows(system, at, injection) for at in range(len(system.lines))]
    splits = splits_network(system)
    assert list(splits) == [flows is None for flows in expected]
    lines = np.append(np.flatnonzero(~splits), INTACT)
    lodf = AfterOutage(system, system.unit_bus).lodf(lines)
    found = redistributed(np.tile(system.flow_mw(injection), (len(lines), 1)), lines, lodf)
    whole = [flows for flows in expected if flows is not None]
    assert np.abs(found - [*whole, rebuilt_flows(system, None, injection)]).max() < 1e-8
    return [system.lines[at].name for at in np.flatnonzero(splits)]


@given(st.integers(0, 10**6))
def test_lodf_flows_are_those_of_the_rebuilt_network_with_a_phase_shifter(seed):
    assert assert_every_outage_matches(random_case(seed).system) == ["ef"]


@pytest.mark.slow
def test_so_they_are_for_every_outage_of_rts_gmlc():
    assert assert_every_outage_matches(read_case("rts-gmlc").system) == ["B11", "C11"]


@pytest.mark.slow
def test_so_they_are_on_118_buses_where_the_paper_counts_177_that_are_not_radial():
    assert len(assert_every_outage_matches(read_case("case118").system)) == 186 - 177


def test_one_of_two_parallel_lines_splits_nothing_whichever_way_they_run():
    lines = [line("ab"), line("ba"), line("bc")]
    system = case([unit("g", 0, 10, 1)], [5], buses="abc", lines=lines).system
    assert assert_every_outage_matches(system) == ["bc"]
    with pytest.raises(InputError, match=r"split the network: spur$"):
        _ = replace(system, contingencies=(Contingency(name="spur", lines=("bc",)),)).outages
