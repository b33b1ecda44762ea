from dataclasses import replace

import numpy as np
import pytest

from optimization.distribution import PowerFlow, Site
from optimization.distribution.capability import Capabilities, Capability
from optimization.distribution.volt_var import VoltVar
from pipeline.inputs.opendss import PvUnit, read_feeder
from tests.optimization.distribution.oracle import EXAMPLE, MIXED, OpenDss, write_feeder

CONTROL = """
new xycurve.ieee npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]
new invcontrol.vv mode=voltvar vvc_curve1=ieee refreactivepower=varmax deltaq_factor=0.2
~ varchangetolerance=1e-6 voltagechangetolerance=1e-7
"""


def with_inverters_acting(judge):
    judge.dss("set controlmode=static")
    return judge


@pytest.mark.parametrize("source_pu", [0.9, 0.96, 1.0, 1.05, 1.12])
def test_the_five_zones_of_ieee_1547_at_a_stiff_bus(tmp_path, source_pu):
    expected_pu = {0.9: 0.44, 0.96: 0.44 / 3, 1.0: 0.0, 1.05: -0.22, 1.12: -0.44}[source_pu]
    master = write_feeder(tmp_path, f"edit vsource.source pu={source_pu}")
    unit = PvUnit(Site("pv", "sub", (1, 2, 3)), 1.0, volt_var=True, inverter_mva=2.0)
    solution = PowerFlow(read_feeder(master, [unit])).solve()
    assert solution.volt_var_mvar[0] == pytest.approx([2 * expected_pu], abs=1e-6)


@pytest.mark.parametrize(("load_scale", "dispatch_mw"), [(1.0, 0.0), (0.4, 0.3), (1.3, 0.1)])
def test_table_pv_agrees_with_invcontrol(aggregators, load_scale, dispatch_mw):
    """The last unit's inverter is too small for full output and full vars, so its watts yield."""
    places = [("83", (1, 2, 3), 4.16, 1.2), ("114", (1,), 2.40178, 1.2), ("96", (2,), 2.40178, 1.0)]
    units, script = [], ""
    for bus, phases, kv, ratio in places:
        units.append(PvUnit(Site(f"pv{bus}", bus, phases), 0.3, True, inverter_mva=0.3 * ratio))
        script += (
            f"new pvsystem.pv{bus} phases={len(phases)} bus1={bus}.{'.'.join(map(str, phases))} "
            f"kv={kv} pmpp=300 kva={300 * ratio} kvarmax={300 * ratio} kvarmaxabs={300 * ratio} "
            "vminpu=0.5 vmaxpu=2\n"
        )
    feeder = read_feeder(EXAMPLE / "ieee123.dss", units, load_scale=load_scale)
    taps = "".join(f"edit regcontrol.{name} tapnum={tap}\n" for name, tap in feeder.taps.items())
    held = f"{script}{CONTROL}{taps}batchedit regcontrol..* maxtapchange=0"
    judge = OpenDss(EXAMPLE / "ieee123.dss", load_scale, held).connect(aggregators.sites)
    theirs = with_inverters_acting(judge).vm_pu(feeder.nodes.names, [dispatch_mw] * 15)
    solution = PowerFlow(feeder, aggregators.sites).solve(dispatch_mw)
    assert np.abs(solution.volt_var_mvar).max() > 0.03
    assert solution.vm_pu[0] == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize(
    ("inverter", "edits"),
    [
        ("kva=2000", ""),
        ("kva=2000 kvarmax=700 kvarmaxabs=700", ""),
        ("kva=1700", "edit invcontrol.vv refreactivepower=varaval"),
        ("kva=1510 wattpriority=yes", ""),
        ("kva=1510", ""),
        ("kva=2000 conn=delta", ""),
        ("kva=2000 irradiance=0.6 %pmpp=50", ""),
        ("kva=2000", "edit xycurve.ieee npts=2 xarray=[0.99 1.01] yarray=[0.05 -0.05]"),
    ],
)
def test_a_feeders_own_invcontrol_is_followed(tmp_path, inverter, edits):
    body = f"{MIXED}edit regcontrol.reg vreg=126\n"
    body += f"new pvsystem.p bus1=d kv=12.47 pmpp=1500 {inverter}{CONTROL}{edits}"
    master = write_feeder(tmp_path, body)
    feeder = read_feeder(master)
    theirs = with_inverters_acting(OpenDss(master)).vm_pu(feeder.nodes.names)
    solution = PowerFlow(feeder).solve()
    assert solution.volt_var_mvar[0, 0] < -0.05
    # In delta we sense line to line, and OpenDSS line to ground.
    assert solution.vm_pu[0] == pytest.approx(theirs, abs=1e-4 if "delta" in inverter else 1e-5)


def test_a_large_inverter_on_a_weak_line_does_not_hunt(tmp_path):
    """The loop gain is 3.5: V = 1.06 + 0.2 Q / V and Q = -17.6 (V - 1.02) meet at 1.02905."""
    body = "edit vsource.source pu=1.06\n"
    body += "new line.l phases=1 bus1=sub.1 bus2=end.1 rmatrix=[0] xmatrix=[20] cmatrix=[0]"
    master = write_feeder(tmp_path, body, 10 * 3**0.5, 10 * 3**0.5)
    unit = PvUnit(Site("pv", "end", (1,)), 1.0, volt_var=True, inverter_mva=2.4)
    feeder = read_feeder(master, [unit], pv_output=0.0)
    end = feeder.nodes.names.index("end.1")
    assert PowerFlow(feeder).solve().vm_pu[0, end] == pytest.approx(1.02905, abs=1e-5)


def test_volt_var_can_be_switched_off_with_the_taps_held(tmp_path):
    body = f"{MIXED}edit regcontrol.reg enabled=no\nedit vsource.source pu=1.06"
    master, site = write_feeder(tmp_path, body), Site("pv", "c", (1, 2, 3))
    smart = read_feeder(master, [PvUnit(site, 1.0, volt_var=True)])
    judge = OpenDss(master, commands="new generator.g bus1=c kv=12.47 kw=1000 pf=1")
    theirs = judge.vm_pu(smart.nodes.names)
    assert PowerFlow(smart.without_volt_var()).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)
    assert PowerFlow(smart).solve().vm_pu[0] != pytest.approx(theirs, abs=1e-3)


def test_fixed_power_factor_pv_scales_with_its_output(tmp_path):
    master = write_feeder(tmp_path, MIXED)
    unit = PvUnit(Site("pv", "c", (1, 2, 3)), 1.0, power_factor=-0.8)
    feeder = read_feeder(master, [unit], pv_output=0.1)
    judge = OpenDss(master, commands="new generator.g bus1=c kv=12.47 kw=100 kvar=-75")
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(
        judge.vm_pu(feeder.nodes.names), abs=1e-6
    )


def test_an_import_passes_through_as_far_as_the_rating_goes():
    inverters = VoltVar.ieee_1547(np.ones(3))
    delivered = inverters.delivered_mva(np.array([1.0, 0.9, 1.1]), np.array([-0.5, -1.0, -2.0]))
    left = np.sqrt(1 - 0.44**2)
    assert delivered == pytest.approx([-0.5, -left + 0.44j, -left - 0.44j])
    assert not inverters.curtails


def test_a_curves_corners_are_cut_off_at_the_inverters_limits():
    """At 0.96 MW the rating leaves 0.28 MVAr: short of the 0.44 up, beyond the 0.22 down."""
    limits = Capabilities.of([Capability(1.0, 1.0, 0.5, active_priority=True)])
    inverter = replace(VoltVar.ieee_1547(np.ones(1)), inverters=limits)
    voltage, mvar = inverter.corners(0, np.array([0.96]))
    assert voltage == pytest.approx([0.92, 0.98 - 0.06 * 0.28 / 0.44, 0.98, 1.02, 1.08])
    assert mvar == pytest.approx([0.28, 0.28, 0, 0, -0.22])
