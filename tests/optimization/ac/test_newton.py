"""The power flow, against published solutions and hand calculation; and the audit."""

from dataclasses import replace

import numpy as np
import pytest

from optimization import InfeasibleError
from optimization.ac import audit_point, power_flow
from pipeline.inputs.matpower import Matpower
from pipeline.inputs.matpower.ac import read_ac_case
from pipeline.inputs.matpower.named import located
from tests.optimization.ac.networks import branch, bus, gen, network, price


def flat(case):
    held = np.where(case.regulated, abs(case.set_points.voltage_pu), 1)
    return replace(case.set_points, voltage_pu=held + 0j)


def test_a_flat_start_finds_the_solution_that_the_file_holds():
    case, solved = read_ac_case("case39"), Matpower(located("case39"), ac=True)
    point = power_flow(case, replace(flat(case), reactive_mvar=np.zeros(10)))
    assert abs(point.voltage_pu) == pytest.approx(solved.bus["VM"], abs=1e-6)
    assert np.degrees(np.angle(point.voltage_pu)) == pytest.approx(solved.bus["VA"], abs=1e-4)
    assert point.power_mw == pytest.approx(solved.gen["PG"], abs=2e-3)
    assert point.reactive_mvar == pytest.approx(solved.gen["QG"], abs=2e-3)


def test_a_network_with_phase_shifters_and_shunts_balances_in_the_audit():
    case = read_ac_case("case89pegase")
    assert np.angle(case.tap).any() and case.shunt_mva.real.any()
    assert not [each for each in audit_point(case, power_flow(case)) if "power" in each]


def test_a_transformer_divides_and_delays_the_voltage(tmp_path):
    """Fed at V, a real load P is at V cos d, where sin 2d = 2 P x / V²."""
    buses = [bus(7, pd=100), bus(3, 3), bus(5, 4, pd=9)]
    case = network(tmp_path, buses, [gen(3)], [branch(3, 7, tap=1.05, shift=10)], [price(1)])
    lag = np.arcsin(2 * 0.1 * 1.05**2) / 2
    voltage = power_flow(case).voltage_pu[case.buses.index("7")]
    assert voltage == pytest.approx(np.cos(lag) / 1.05 * np.exp(-1j * (lag + np.radians(10))))


def test_units_at_one_bus_share_reactive_power_by_their_ranges(tmp_path):
    gens = [gen(1, q=(0, 10), pg=5), gen(1, q=(-10, 20), pg=30)]
    case = network(tmp_path, [bus(1, 3, pd=50, qd=20, gs=2, bs=10)], gens, [], [price(1)] * 2)
    point = power_flow(case)
    assert point.power_mw == pytest.approx([22, 30])
    assert point.reactive_mvar == pytest.approx([5, 5])
    unlimited = replace(case, max_mvar=np.array([np.inf, 20]))
    assert power_flow(unlimited).reactive_mvar.sum() == pytest.approx(10)


@pytest.fixture
def feeder(tmp_path):
    """Its line can deliver V² / 2x = 500 MW at most."""
    lines = [branch(1, 2, rate=150, angle=(-30, 30))]
    return network(tmp_path, [bus(1, 3), bus(2, pd=100)], [gen(1)], lines, [price(1)])


def test_a_load_beyond_the_nose_or_without_a_line_is_named(feeder):
    assert abs(power_flow(replace(feeder, demand_mva=4.99 * feeder.demand_mva)).voltage_pu[1]) > 0.7
    with pytest.raises(InfeasibleError, match="does not converge; at best, bus 2"):
        power_flow(replace(feeder, demand_mva=5.01 * feeder.demand_mva))
    with pytest.raises(InfeasibleError, match="bus 2 has load, but no line"):
        power_flow(feeder.after_outage(0))


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"demand_mva": [0, 101]}, "bus 2: real power is 1 MW short"),
        ({"demand_mva": [0, 100 - 2j]}, "bus 2: reactive power is 2 MVAr in surplus"),
        ({"min_voltage_pu": [0.9, 1]}, "bus 2: voltage is 0.005064 pu below its limit"),
        ({"max_mvar": [10]}, "unit g1: reactive output is 0.1021 MVAr above its limit"),
        ({"limit_mva": [100.2]}, "line l1: flow is 0.309 MVA above its limit"),
        ({"max_angle_rad": [np.radians(5)]}, "line l1: angle is 0.7685 degrees above its limit"),
    ],
)
def test_the_audit_names_each_broken_limit(feeder, change, finding):
    """The angle is asin(0.2) / 2 = 5.7685 degrees; its cosine is the voltage, its tangent Q."""
    point = power_flow(feeder)
    assert audit_point(feeder, point) == []
    changed = replace(feeder, **{name: np.array(value) for name, value in change.items()})
    assert audit_point(changed, point) == [finding]


def test_the_audit_sees_ramps_capacity_and_missing_numbers(feeder):
    point = power_flow(feeder)
    within = np.array([80.0]), np.array([97.0])
    assert audit_point(feeder, point, within_mw=within) == ["unit g1: ramp is 3 MW above its limit"]
    small = replace(feeder, units=(replace(feeder.units[0], curve_mw=(0, 96)),))
    assert audit_point(small, point) == ["unit g1: output is 4 MW above its limit"]
    assert audit_point(feeder, replace(point, power_mw=np.array([np.nan])))
