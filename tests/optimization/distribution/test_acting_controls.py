"""Regulators and capacitors that respond. At 10 kV, 10 ohms are 0.1 pu."""

import numpy as np
import pytest
from pytest import approx

from optimization.distribution import PowerFlow, Site, qualify, worst_violation
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import (
    MIXED,
    REFERENCE_MASTERS,
    OpenDss,
    by_hand,
    resistor,
    write_feeder,
)


def regulator(start, set_point, band=2, extra=""):
    """From a bus to `out`, with its set-point and band in per cent."""
    return (
        f"new transformer.r phases=1 buses=[{start}.1 out.1] kvs=[10 10] kvas=[9000 9000] "
        f"xhl=1e-4 %loadloss=0\nnew regcontrol.r transformer=r winding=2 vreg={set_point} "
        f"band={band} ptratio=100 {extra}\n"
    )


def acting(folder, body, *places, **rules):
    return by_hand(folder, body, *places, controls="acting", **rules)


UPSTREAM = resistor("l", "sub.1", "mid.1", 10)


def test_a_regulator_makes_room_until_its_own_supply_is_at_the_limit(tmp_path):
    body = UPSTREAM + regulator("mid", 103.5)
    held = by_hand(tmp_path, body, "out")
    mid_pu = 1.05 / (1 + 0.00625 * held.feeder.taps["r"])
    assert qualify(held, 2.0).qualified_mw == approx([mid_pu * (mid_pu - 1) / 0.1], rel=1e-3)
    result = qualify(acting(tmp_path, body, "out"), 2.0)
    assert result.qualified_mw == approx([0.525], rel=1e-3)
    assert result.limited_by == ("upper voltage at mid.1",)


def test_caps_hold_at_either_end_of_the_band(tmp_path):
    body = regulator("sub", 100, band=4) + resistor("l", "out.1", "end.1", 10)
    result = qualify(acting(tmp_path, body, "end"), 2.0, import_mw=2.0)
    assert result.qualified_mw == approx([1.05 * 0.03 / 0.1], rel=1e-3)
    assert result.qualified_import_mw == approx([0.95 * 0.03 / 0.1], rel=1e-3)


def test_the_step_before_they_respond_is_limited(tmp_path):
    result = qualify(acting(tmp_path, UPSTREAM + regulator("mid", 100), "out", step_pu=0.02), 2.0)
    assert result.qualified_mw == approx([1.02 * 0.02 / 0.1], rel=1e-3)
    assert result.limited_by[0].startswith("voltage rise at")


def test_no_step_may_take_a_voltage_to_where_inverters_trip(tmp_path):
    flow = acting(tmp_path, UPSTREAM + regulator("mid", 100), "out", step_pu=0.5, waived=("mid",))
    result = qualify(flow, 2.0)
    assert result.qualified_mw == approx([1.1 * 0.1 / 0.1], rel=1e-3)
    assert result.limited_by == ("upper voltage at out.1 before the controls move",)


@pytest.mark.parametrize(("top", "defends"), [(105.005, True), (106, False)])
def test_a_band_that_reaches_beyond_a_limit_does_not_defend_it(tmp_path, top, defends):
    flow = acting(tmp_path, UPSTREAM + regulator("mid", top - 2, band=4), "out")
    mid_pu = 1.05 if defends else 1.05 / (1 + 0.00625 * flow.feeder.taps["r"])
    result = qualify(flow, 2.0)
    assert result.qualified_mw == approx([mid_pu * (mid_pu - 1) / 0.1], rel=1e-3)
    assert not result.existing_violations
    in_bands = [use.in_bands for use in result.limits if use.limit == "upper voltage at out.1"]
    assert defends or in_bands == approx([1.06], abs=1e-5)


def test_no_import_may_step_a_tap_into_a_violation(tmp_path):
    """It settles at 1.04375 pu, in a band from 1.04 to 1.06, and its next step is beyond 1.049."""
    body = UPSTREAM + regulator("mid", 105)
    flow = acting(tmp_path, body, "out", bounds={"upper voltage at out": 1.049})
    assert flow.feeder.taps == {"r": 7}
    result, mid_pu = qualify(flow, 0.0, import_mw=2.0), (1.04 + 1.05e-4) / 1.04375
    assert result.qualified_import_mw == approx([mid_pu * (1 - mid_pu) / 0.1], rel=1e-3)
    assert result.import_limited_by == ("raising of the tap by regcontrol.r",)


@pytest.mark.parametrize("either", [False, True])
def test_a_bank_may_be_found_in_its_other_state(tmp_path, either):
    """Closed, it adds 0.4 pu of admittance behind 0.1 + 0.05j, and its control leaves it so."""
    body = """
    new line.l phases=1 bus1=sub.1 bus2=end.1 rmatrix=[10] xmatrix=[5] cmatrix=[0]
    new capacitor.c phases=1 bus1=end.1 kv=10 kvar=400 states=[0]
    new capcontrol.c capacitor=c element=line.l terminal=2 type=voltage ptratio=100 on=90 off=110
    """
    result = qualify(acting(tmp_path, body, "end", either_bank_state=either), 2.0)
    mw = np.linspace(0, 1, 100_001)
    power = mw - 0.4j * 1.05**2 * either
    best = mw[np.abs(np.abs(1.05**2 - (0.1 + 0.05j) * power) - 1.05).argmin()]
    assert result.qualified_mw == approx([best], rel=1e-3)


def test_no_swing_from_import_to_export_may_switch_a_bank_that_is_to_stay(tmp_path):
    """The tap rises for an import. If export follows at once, the bank sees both, and opens.

    Without the bank, this feeder would be below its limit.
    """
    body = UPSTREAM + regulator("mid", 100, band=1)
    body += """
    new line.m phases=1 bus1=out.1 bus2=end.1 rmatrix=[0] xmatrix=[10] cmatrix=[0]
    new load.x phases=1 bus1=end.1 kv=10 kw=0 kvar=600 vminpu=0.7
    new capacitor.c phases=1 bus1=end.1 kv=10 kvar=600
    new capcontrol.c capacitor=c element=line.m terminal=2 type=voltage ptratio=100 on=90 off=102.5
    """
    flow = acting(tmp_path, body, "out")
    caps = qualify(flow, 2.0, import_mw=2.0)
    swing_pu = 0.1 * (caps.qualified_mw + caps.qualified_import_mw)[0]
    assert 0.015 < swing_pu < 1.025 - 1.005
    assert caps.limited_by == caps.import_limited_by == ("opening of capacitor.c",)


def test_a_reversible_regulator_is_not_reversed(tmp_path):
    body = regulator("sub", 100, extra="reversible=yes revthreshold=50")
    body += "new load.x phases=1 bus1=out.1 kv=10 kw=200 kvar=0"
    result = qualify(acting(tmp_path, body, "out"), 2.0)
    assert result.qualified_mw == approx([0.25], rel=1e-3)
    assert result.limited_by == ("reverse flow in regcontrol.r",)


@pytest.mark.parametrize(("kvar", "may_switch"), [(100, True), (1500, False)])
def test_a_bank_may_be_switched_only_if_that_breaks_no_limit(tmp_path, kvar, may_switch):
    """It closes at 0.98 pu. Then the large bank would raise the voltage by 0.08 pu."""
    body = f"""
    new line.l phases=1 bus1=sub.1 bus2=end.1 rmatrix=[10] xmatrix=[5] cmatrix=[0]
    new capacitor.c phases=1 bus1=end.1 kv=10 kvar={kvar} states=[0]
    new capcontrol.c capacitor=c element=line.l terminal=2 type=voltage ptratio=100 on=98 off=100.2
    """
    flow = acting(tmp_path, body, "end")
    result = qualify(flow, 0.0, import_mw=2.0)
    lowest_pu = 0.95 if may_switch else 0.98 * 1.0001
    mw = np.linspace(0, 1, 100_001)
    best = mw[np.abs(np.abs(lowest_pu**2 + (0.1 + 0.05j) * mw) - lowest_pu).argmin()]
    assert result.qualified_import_mw == approx([best], rel=1e-3)
    assert ("closing of capacitor.c" in result.import_limited_by) != may_switch
    assert worst_violation(flow, 0.0, import_mw=result.qualified_import_mw) == approx([0], abs=1e-5)


@pytest.mark.parametrize("name", ["mixed", "ieee13", "ieee34", "ieee123"])
def test_taps_move_as_in_opendss(tmp_path, request, name):
    if name == "mixed":
        master, site = write_feeder(tmp_path, MIXED), Site("x", "d", (1, 2, 3))
    else:
        master = request.getfixturevalue("reference") / REFERENCE_MASTERS[name]
        site = Site("x", {"ieee13": "675", "ieee34": "840", "ieee123": "83"}[name], (1, 2, 3))
    feeder = read_feeder(master)
    ours = PowerFlow(feeder, [site], controls="acting").solve(1.0, load_scale=0.4)
    peer = OpenDss(master).connect([site])
    peer.dss("set loadmult=0.4")
    for control, steps in ours.taps.items():
        peer.dss.RegControls.Name(control)
        peer.dss.RegControls.TapNumber(int(steps[0]))
    assert ours.vm_pu[0] == approx(peer.vm_pu(feeder.nodes.names, [1.0]), abs=1e-5)
    peer.dss("batchedit regcontrol..* maxtapchange=16\nset controlmode=static")
    assert ours.vm_pu[0] == approx(peer.vm_pu(feeder.nodes.names, [1.0]), abs=1e-5), "not at rest"
    assert name == "mixed" or {each: int(e[0]) for each, e in ours.taps.items()} != feeder.taps
