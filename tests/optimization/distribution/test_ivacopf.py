import numpy as np
import pytest

from optimization.distribution import LimitRules, PowerFlow, Site, qualify
from optimization.distribution.ivacopf import maximize_total, minimize_violation
from optimization.errors import InputError
from pipeline.inputs.aggregators import read_aggregators
from pipeline.inputs.opendss import PvUnit, read_feeder
from tests.optimization.distribution.oracle import (
    MIXED,
    REFERENCE_MASTERS,
    ROUND_KV,
    OpenDss,
    resistor,
    write_feeder,
)


def assert_totals_agree(flow, available_mw):
    full = maximize_total(flow, available_mw)
    fast = qualify(flow, available_mw, envelope="corner", allocation="max-total")
    assert full.converged
    assert full.voltage_violation_pu + full.current_violation_pu < 1e-6
    assert full.dispatch_mw.sum() < 0.95 * available_mw.sum()
    assert fast.qualified_mw.sum() == pytest.approx(full.dispatch_mw.sum(), rel=0.005)


@pytest.mark.slow
def test_the_fast_method_agrees_with_volt_var(example, aggregators):
    assert_totals_agree(example, aggregators.capacity_mw)


@pytest.mark.slow
@pytest.mark.parametrize("load_scale", [0.3, 1.0])
@pytest.mark.parametrize("name", ["ieee123", pytest.param("iowa240", marks=pytest.mark.exhaustive)])
def test_the_fast_method_agrees_on_the_reference_feeders(reference, name, load_scale):
    master = reference / REFERENCE_MASTERS[name]
    offers = read_aggregators(master.parent / "aggregators.csv")
    flow = PowerFlow(read_feeder(master, load_scale=load_scale), offers.sites)
    assert_totals_agree(flow, offers.capacity_mw)


@pytest.mark.parametrize(("rating", "expected_mw"), [("", 0.525), ("normamps=30", 0.309)])
def test_one_line_by_hand(tmp_path, rating, expected_mw):
    master = write_feeder(tmp_path, resistor("l", "sub.1", "end.1", 10, rating), ROUND_KV, ROUND_KV)
    flow = PowerFlow(read_feeder(master), [Site("a", "end", (1,))])
    assert maximize_total(flow, 2.0).dispatch_mw == pytest.approx([expected_mw], rel=1e-4)


@pytest.mark.parametrize(("tolerance_pu", "expected_mw"), [(0.003, 0.03189), (0.01, 0.107)])
def test_a_feeder_beyond_its_limit_gives_its_tolerance(tmp_path, tolerance_pu, expected_mw):
    body = "edit vsource.source pu=1.06\n" + resistor("l", "sub.1", "end.1", 10)
    feeder = read_feeder(write_feeder(tmp_path, body, ROUND_KV, ROUND_KV))
    rules = LimitRules(voltage_tolerance_pu=tolerance_pu)
    result = maximize_total(PowerFlow(feeder, [Site("a", "end", (1,))], rules=rules), 2.0)
    assert result.dispatch_mw == pytest.approx([expected_mw], rel=1e-4)


def test_distribution_factors_and_a_dead_site_by_hand(tmp_path):
    """The east takes 0.525 MW, which is three quarters of the aggregator's."""
    body = resistor("a", "sub.1", "east.1", 10) + resistor("b", "sub.2", "west.2", 10)
    body += resistor("c", "sub.3", "dead.3", 10) + "open line.c 1"
    sites = [Site("a", "east", (1,), factor=0.75), Site("a", "west", (2,), factor=0.25)]
    feeder = read_feeder(write_feeder(tmp_path, body, ROUND_KV, ROUND_KV))
    flow = PowerFlow(feeder, [*sites, Site("b", "dead", (3,))])
    assert maximize_total(flow, 2.0).dispatch_mw == pytest.approx([0.7, 0], rel=1e-4)
    assert minimize_violation(flow, 1.1 / 0.75).voltage_violation_pu == pytest.approx(0.05)


def test_the_fast_method_agrees_on_secondaries_and_at_a_power_factor(tmp_path):
    sites = [Site("ring", "lv", (1, 2, 3)), Site("home", "home", (1, 2), delta=True)]
    sites += [Site("one", "c", (2,), power_factor=-0.9)]
    flow = PowerFlow(read_feeder(write_feeder(tmp_path, MIXED)), sites)
    assert_totals_agree(flow, np.array([3.0, 0.5, 3.0]))


@pytest.mark.parametrize(
    ("options", "inverter_mva", "cause"),
    [
        ({"controls": "acting"}, 0, "acting controls"),
        ({"rules": LimitRules(unbalance=0.02, reverse_mw=1)}, 0, "unbalance, or .* reverse flow"),
        ({}, 1, "Volt-VAr at an aggregator's site"),
    ],
)
@pytest.mark.parametrize("solve", [maximize_total, minimize_violation])
def test_what_it_does_not_model_is_refused(example, solve, options, inverter_mva, cause):
    site = Site("a", "6", (3,), volt_var_mva=inverter_mva)
    with pytest.raises(InputError, match=f"does not model .*{cause}"):
        solve(PowerFlow(example.feeder, [site], **options), 0.1)


def test_the_violation_of_a_fixed_dispatch_by_hand(tmp_path):
    """1.1 MW takes the end to 1.1 pu and the line to 100 A. From a flat start the first iteration
    has 1.1 pu of current and 1.11 pu of voltage, which carry 0.121 MW too much."""
    body = resistor("l", "sub.1", "end.1", 10, "normamps=80")
    feeder = read_feeder(write_feeder(tmp_path, body, ROUND_KV, ROUND_KV))
    result = minimize_violation(PowerFlow(feeder, [Site("a", "end", (1,))]), 1.1)
    assert result.voltage_violation_pu == pytest.approx(0.05, abs=1e-6)
    assert result.current_violation_pu == pytest.approx(0.25, abs=1e-6)
    assert np.abs(result.active_error_mw[0]).max() == pytest.approx(0.121)


def test_the_iteration_converges_to_opendss_and_its_errors_shrink(tmp_path):
    master = write_feeder(tmp_path, MIXED)
    sites = [Site("one", "c", (2,)), Site("ring", "lv", (1, 2, 3), delta=True)]
    feeder = read_feeder(master)
    result = minimize_violation(PowerFlow(feeder, sites), [0.9, 0.8])
    theirs = OpenDss(master).connect(sites).vm_pu(feeder.nodes.names, [0.9, 0.8])
    assert result.vm_pu == pytest.approx(theirs, abs=1e-6)
    for errors in (result.voltage_error_pu, result.active_error_mw):
        largest = np.abs(errors).max(axis=1)
        assert largest[0] > 20 * largest[1] > 400 * largest[2]
    assert not minimize_violation(PowerFlow(feeder, sites), 0.5, max_iterations=1).converged


@pytest.mark.parametrize(
    ("source_pu", "expected_mvar"),
    [(0.9, 0.44), (0.96, 0.44 / 3), (1.0, 0.0), (1.05, -0.22), (1.12, -0.44)],
)
def test_each_volt_var_zone_is_selected(tmp_path, source_pu, expected_mvar):
    master = write_feeder(tmp_path, f"edit vsource.source pu={source_pu}")
    unit = PvUnit(Site("pv", "sub", (1,)), 0.5, volt_var=True, inverter_mva=1.0)
    result = minimize_violation(PowerFlow(read_feeder(master, [unit])), 0.0)
    assert result.volt_var_mvar == pytest.approx([expected_mvar], abs=1e-5)
