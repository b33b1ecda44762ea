"""Imports, several sites, vars and switching states, by hand. At 10 kV, 10 ohms are 0.1 pu."""

import numpy as np
import pytest
from pytest import approx

from optimization.distribution import Site, qualify, worst_violation
from optimization.distribution.qualification import NOT_ENERGIZED
from optimization.errors import InputError
from tests.optimization.distribution.oracle import by_hand, resistor

LINE = resistor("l", "sub.1", "end.1", 10)
FORK = LINE + resistor("m", "sub.1", "other.1", 20)


def test_an_import_never_counts_on_anothers_export(tmp_path):
    flow = by_hand(tmp_path, LINE, "end", "end")
    result = qualify(flow, [2.0, 0.0], import_mw=[0.0, 2.0])
    assert result.qualified_mw == approx([0.525, 0], rel=1e-3)
    assert result.qualified_import_mw == approx([0, 0.475], rel=1e-3)
    assert result.import_limited_by == ("", "lower voltage at end.1")
    assert worst_violation(flow, 0.0, import_mw=[0.0, 0.9]) == approx([0.05], abs=1e-6)


def test_caps_hold_when_one_phase_imports_and_another_exports(tmp_path):
    """With 0.1 pu between the phases, an import on one raises the other."""
    line = "new line.l bus1=sub bus2=end r1=10 x1=0 r0=40 x0=0 c1=0 c0=0 length=1"
    flow = by_hand(tmp_path, line, Site("x", "end", (1,)), Site("y", "end", (2,)))
    shares = np.array([[1, -1], [-1, 1], [1, 1], [-1, -1]])

    def voltages(envelope):
        caps = qualify(flow, 2.0, import_mw=2.0, envelope=envelope)
        dispatch = shares * np.where(shares > 0, caps.qualified_mw, caps.qualified_import_mw)
        return np.abs(flow.solve(dispatch).vm_pu - 1).max()

    assert voltages("safe") == approx(0.05, abs=2e-5)
    assert voltages("corner") > 0.08


def test_factors_tie_sites_to_one_cap_and_without_them_each_has_its_own(tmp_path):
    tied = [Site("x", "end", (1,), factor=0.25), Site("x", "other", (1,), factor=0.75)]
    result = qualify(by_hand(tmp_path, FORK, *tied), 5.0)
    assert result.qualified_mw == approx([0.2625 / 0.75], rel=1e-3)
    assert result.limited_by == ("upper voltage at other.1",)
    apart = [Site("x", "end", (1,)), Site("x", "other", (1,))]
    assert qualify(by_hand(tmp_path, FORK, *apart), 5.0).qualified_mw == approx(
        [0.525, 0.2625], rel=1e-3
    )


def test_an_aggregator_gains_nothing_by_splitting_into_sites(tmp_path):
    sites = [Site("many", "end", (1,))] * 3 + [Site("one", "end", (1,))]
    caps = qualify(by_hand(tmp_path, LINE, *sites), 1.0).qualified_mw
    assert (caps[:3].sum(), caps[3]) == approx((0.2625, 0.2625), rel=1e-3)


@pytest.mark.parametrize("vars_", [{"power_factor": -0.8}, {"volt_var_mva": 2.0}], ids=str)
def test_absorbing_vars_makes_room(tmp_path, vars_):
    """|V² - Z conj(S)| = V at 1.05 pu, where the IEEE 1547 curve absorbs 22 % of the rating."""
    line = "new line.l phases=1 bus1=sub.1 bus2=end.1 rmatrix=[10] xmatrix=[5] cmatrix=[0]"
    mw = np.linspace(0, 2, 200_001)
    mvar = -0.75 * mw if "power_factor" in vars_ else -0.22 * 2.0
    best = mw[np.abs(np.abs(1.05**2 - (0.1 + 0.05j) * (mw - 1j * mvar)) - 1.05).argmin()]
    result = qualify(by_hand(tmp_path, line, Site("x", "end", (1,), **vars_)), 1.5)
    assert result.qualified_mw == approx([best], rel=1e-3)


def test_a_site_that_absorbs_vars_is_stopped_where_its_voltage_falls_again(tmp_path):
    """Its voltage first rises and then falls. The other site's export must not hide that."""
    body = resistor("l", "sub.1", "near.1", 1)
    body += "new line.m phases=1 bus1=near.1 bus2=far.1 rmatrix=[4] xmatrix=[10] cmatrix=[0]"
    flow = by_hand(tmp_path, body, Site("x", "far", (1,), power_factor=-0.95), "near")
    mw = np.linspace(1, 4, 100_001)
    conjugate = mw * (1 + 1j * np.tan(np.arccos(0.95)))
    best = mw[np.abs(np.abs(0.95**2 - (0.05 + 0.1j) * conjugate) - 0.95).argmin()]
    result = qualify(flow, [4.0, 2.0])
    assert result.qualified_mw == approx([best, 2.0], rel=1e-3)
    assert result.limited_by == ("lower voltage at far.1", "")


def test_steep_volt_var_converges_under_a_heavy_import(tmp_path):
    """At 0.97 pu the curve gives 44 % / 6 of the rating, and |V² + Z conj(S)| = V."""
    line = "new line.l phases=1 bus1=sub.1 bus2=end.1 rmatrix=[10] xmatrix=[40] cmatrix=[0]"
    flow = by_hand(tmp_path, line, Site("x", "end", (1,), volt_var_mva=5.0))
    mw = np.linspace(0, 1.2, 200_001)
    drawn = mw + 1j * 5.0 * 0.44 / 6
    at = mw[np.abs(np.abs(0.97**2 + (0.1 + 0.4j) * drawn) - 0.97).argmin()]
    assert flow.solve(-at).vm_pu[0, flow.feeder.nodes.names.index("end.1")] == approx(
        0.97, abs=1e-5
    )


def test_a_dead_site_gets_zero_and_takes_its_share_of_the_offer(tmp_path):
    sites = [Site("x", "end", (1,), factor=0.5), Site("x", "other", (1,), factor=0.5), "other"]
    result = qualify(by_hand(tmp_path, FORK + "open line.m 1", *sites), 0.4)
    assert result.qualified_mw.tolist() == [0.2, 0.0]
    assert result.limited_by == (NOT_ENERGIZED, NOT_ENERGIZED)


def test_caps_hold_in_every_switching_state(tmp_path):
    ring = FORK + resistor("tie", "other.1", "end.1", 10)
    normal = by_hand(tmp_path, ring + "open line.tie 1", "end")
    backfed = by_hand(tmp_path, ring + "open line.l 1", "end")
    result = qualify(normal, 1.0, also=[backfed])
    assert result.qualified_mw == approx([0.525 / 3], rel=1e-3)
    assert [use.state for use in result.limits if use.binds] == [1]
    with pytest.raises(InputError, match="different aggregators"):
        qualify(normal, 1.0, also=[by_hand(tmp_path, ring, Site("y", "end", (1,)))])
