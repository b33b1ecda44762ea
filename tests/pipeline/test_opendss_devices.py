"""Each device and setting against OpenDSS's own solution of the same file."""

from unittest.mock import patch

import numpy as np
import pytest

from optimization.distribution import PowerFlow, Site
from optimization.errors import InputError
from pipeline.inputs import opendss
from pipeline.inputs.opendss import PvUnit, read_feeder
from tests.pipeline.opendss_judge import assert_agrees, solved, vm_pu, write

PV = "new pvsystem.p bus1=a kv=12.47 "
UNBALANCE = "\nnew load.u bus1=a.1 phases=1 kv=7.2 kw=900\n"
CURVES = """
new xycurve.vv npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[.44 .44 0 0 -.44 -.44]
new xycurve.vw npts=4 xarray=[.5 1.03 1.1 2] yarray=[1 1 .2 .2]
new xycurve.eff npts=4 xarray=[.1 .2 .4 1] yarray=[.86 .9 .93 .97]
new xycurve.hot npts=2 xarray=[25 75] yarray=[1 .8]
"""
CONTROL = "\nnew invcontrol.i deltaq_factor=.2 deltap_factor=.2 "
VOLT_VAR = f"{CONTROL} mode=voltvar vvc_curve1=vv "
VOLT_WATT = f"{CONTROL} mode=voltwatt voltwatt_curve=vw "
BOTH = f"{CONTROL} combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw "


@pytest.mark.parametrize(
    ("unit", "outputs"),
    [
        ("pmpp=2800 kva=2000", [0.7]),
        ("pmpp=2000 kva=2200", [0.0, 0.15, 1.3]),
        ("pmpp=2000 kva=2200 irradiance=0.15", [6]),
        ("pmpp=2000 kva=2200 irradiance=0.05 %cutin=30 %cutout=10", [4, 8]),
        ("pmpp=2000 kva=2200 %cutin=30 %cutout=10", [0.2]),
        ("pmpp=2000 kva=2200 %pmpp=60", [0.5, 0.9]),
        ("pmpp=2000 kva=1800 effcurve=eff p-tcurve=hot temperature=60", [0.25, 1, 1.2]),
        ("pmpp=2000 kva=2000 pf=-0.9", [0.5, 1.1]),
        ("pmpp=2000 kva=2000 pf=-0.9 wattpriority=yes", [0.95, 1.1]),
        ("pmpp=2000 kva=2000 pf=0.9 pfpriority=yes", [1.1]),
        ("pmpp=2000 kva=2000 pf=-0.9 kvarmaxabs=300", [0.8]),
        ("pmpp=2000 kva=2000 pf=-0.9 kvarmaxabs=300 pfpriority=yes", [0.8]),
        ("pmpp=2000 kva=2000 kvar=-900", [0.1, 0.5, 1]),
        ("pmpp=2000 kva=2000 kvar=-900 wattpriority=yes", [0.5]),
        ("pmpp=2000 kva=2000 kvar=-900 pfpriority=yes", [1.1]),
        ("pmpp=2000 kva=2000 kvar=-900 varfollowinverter=yes", [0.1]),
        ("pmpp=2000 kva=2000 kvar=-1500 %pminnovars=30 %pminkvarmax=60", [0.25, 0.35]),
        ("pmpp=2800 kva=2000 model=2", [0.7]),
    ],
)
def test_the_sunshine_is_scaled_before_the_inverter_limits_it(tmp_path, unit, outputs):
    master = write(tmp_path, CURVES + PV + unit)
    for output in outputs:
        assert_agrees(master, pv_output=output)


def test_a_tables_pv_is_scaled_before_its_inverter_limits_it(tmp_path):
    master, site = write(tmp_path, ""), Site("p", "a", (1, 2, 3))
    feeder = read_feeder(master, [PvUnit(site, 2.8, inverter_mva=2.0)], pv_output=0.7)
    assert PowerFlow(feeder).solve().vm_pu.max() == pytest.approx(1.0560, abs=5e-5)
    assert feeder.pv.rated_mw == pytest.approx([2.0])


@pytest.mark.parametrize(
    ("unit", "pv_output"),
    [
        (f"pmpp=2800 kva=2000 {VOLT_VAR} refreactivepower=varmax", 0.7),
        (f"pmpp=2800 kva=2000 {VOLT_VAR}", 0.6),
        (f"pmpp=2000 kva=2200 kvarmaxabs=600 {VOLT_VAR} refreactivepower=varmax", 1),
        (f"pmpp=2000 kva=2200 kvarmax=600 kvarmaxabs=100 {VOLT_VAR}", 1),
        (f"pmpp=2000 kva=2200 varfollowinverter=yes {VOLT_VAR}\nedit vsource.source pu=1.06", 0.1),
        (f"pmpp=2000 kva=2200 {VOLT_VAR}\nedit vsource.source pu=1.06", 0.1),
        (f"pmpp=2800 kva=2400 {VOLT_WATT}", 1),
        (f"pmpp=2800 kva=2400 {VOLT_WATT}", 0.3),
        (f"pmpp=2800 kva=2400 {VOLT_WATT} voltwattyaxis=pavailablepu", 1.1),
        (f"pmpp=2800 kva=2400 %pmpp=70 {VOLT_WATT} voltwattyaxis=pctpmpppu", 1),
        (f"pmpp=2800 kva=2400 {VOLT_WATT} voltwattyaxis=kvaratingpu", 1),
        (f"pmpp=2800 kva=2400 pf=0.98 {VOLT_WATT}", 1),
        (f"pmpp=2800 kva=2400 kvar=200 effcurve=eff {VOLT_WATT}", 0.9),
        (f"pmpp=2800 kva=2400 {BOTH}", 1),
        (f"pmpp=2800 kva=2400 {BOTH} refreactivepower=varmax", 1.2),
        (f"pmpp=2000 kva=2000 {BOTH} voltwattyaxis=kvaratingpu", 1),
    ],
)
def test_curves_are_followed_as_in_opendss(tmp_path, unit, pv_output):
    feeder = assert_agrees(write(tmp_path, CURVES + PV + unit), pv_output=pv_output, within_pu=1e-5)
    assert feeder.volt_var.curtails == ("voltwatt_curve" in unit)


def test_every_load_converges_as_an_inverter_at_its_rating_starts_to_curtail(tmp_path):
    unit = f"pmpp=2000 kva=2000 {BOTH} voltwattyaxis=kvaratingpu\nedit vsource.source pu=1"
    flow = PowerFlow(read_feeder(write(tmp_path, CURVES + PV + unit)))
    solution = flow.solve(load_scale=np.linspace(0, 4, 400)[:, None])
    assert solution.converged.all()
    assert solution.volt_var_mvar[0, 0] < 0 == solution.volt_var_mvar[-1, 0]


def test_units_on_different_curves_keep_their_own(tmp_path):
    body = f"{CURVES}{PV} pmpp=1500 kva=1600\n"
    body += "".join(f"new pvsystem.{name} bus1=a kv=12.47 pmpp=600 kva=700\n" for name in "ba")
    body += f"{VOLT_WATT} derlist=[pvsystem.p]{VOLT_VAR.replace('.i', '.j')} derlist=[pvsystem.a]"
    assert_agrees(write(tmp_path, body), pv_output=0.9, within_pu=1e-5)


@pytest.mark.parametrize("after", ["", "set maxcontroliter=20\nsolve"])
@pytest.mark.parametrize("unit", ["pmpp=2160 kva=1800", "pmpp=1800 kva=1800"])
def test_an_inverter_at_its_rating_has_no_available_vars(tmp_path, unit, after):
    """OpenDSS hunts around that point, so it judges the same unit with no control."""
    control = "\nnew invcontrol.i mode=voltvar vvc_curve1=vv"
    feeder = read_feeder(write(tmp_path, CURVES + PV + unit + control, after))
    solution = PowerFlow(feeder).solve()
    assert solution.volt_var_mvar[0] == pytest.approx([0.0], abs=1e-9)
    theirs = vm_pu(solved(write(tmp_path, PV + unit)), feeder.nodes)
    assert solution.vm_pu[0] == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("before", ["", "set maxcontroliter=200\nsolve\n"])
def test_no_curve_is_followed_with_the_controls_off(tmp_path, before):
    body = f"{CURVES}{PV} pmpp=2000 kva=2200 {VOLT_VAR} refreactivepower=varmax"
    master = write(tmp_path, body, before + "set controlmode=off")
    feeder = assert_agrees(master, within_pu=1e-3 if before else 1e-6)
    assert len(feeder.volt_var.pv_unit) == 0


def test_without_its_curves_a_unit_is_still_limited_by_its_inverter(tmp_path):
    feeder = read_feeder(write(tmp_path, f"{CURVES}{PV} pmpp=2800 kva=2400 {BOTH}"))
    theirs = vm_pu(solved(write(tmp_path, f"{PV} pmpp=2800 kva=2400")), feeder.nodes)
    assert PowerFlow(feeder.without_volt_var()).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)


LOAD = "new load.x bus1=a kv=12.47 kw=1000 "
GENERATOR = "new generator.g bus1=a kv=12.47 kw=500 "
STORAGE = "new storage.b bus1=a kv=12.47 kwrated=500 kva=500 kwhrated=1000 "


@pytest.mark.parametrize(
    ("body", "load_scale"),
    [
        (f"{PV} pmpp=2000 kva=2200\nopen pvsystem.p 1", 1),
        (f"{STORAGE} state=discharging\nopen storage.b 1", 1),
        (f"{PV} pmpp=2000 kva=2200 balanced=yes{UNBALANCE}", 1.2),
        (f"{PV} pmpp=2000 kva=2200 balanced=yes conn=delta model=2{UNBALANCE}", 1),
        (f"{STORAGE} state=discharging balanced=yes{UNBALANCE}", 1),
        (f"{GENERATOR} balanced=yes{UNBALANCE}", 1),
        (f"{GENERATOR} model=7 balanced=yes{UNBALANCE}", 1),
        (f"{GENERATOR} model=7 pf=1 vminpu=0.98", 20),
        (f"{GENERATOR} model=7 vmaxpu=1", 1),
        (f"{PV} pmpp=2000 kva=2200 limitcurrent=yes vminpu=0.98", 20),
        (f"{PV} pmpp=2000 kva=2200 limitcurrent=yes vmaxpu=1 pf=0.95", 1),
        (f"{PV} phases=1 bus1=a.1.2 conn=delta pmpp=500 limitcurrent=yes", 1),
        (f"{GENERATOR} model=3 vpu=1.03 maxkvar=400 minkvar=-400{UNBALANCE}", 0.2),
        (f"{GENERATOR} model=3 vpu=1.03 maxkvar=400 minkvar=-400", 8),
        (f"{GENERATOR} model=3 vpu=0.98 maxkvar=400 minkvar=-300 conn=delta", 1),
    ],
)
def test_a_setting_is_not_lost(tmp_path, body, load_scale):
    assert_agrees(write(tmp_path, body), load_scale)


@pytest.mark.parametrize(
    ("opening", "opendss_pu"),
    [
        ("\nopen load.x 1", [1.021071] * 3),
        ("\nopen load.x 1 1", [1.035874, 0.968072, 0.985668]),
        ("conn=delta\nopen load.x 1 1", [1.021386, 1.002341, 0.98388]),
    ],
)
def test_an_open_load_draws_only_through_its_closed_conductors(tmp_path, opening, opendss_pu):
    """The voltages are from a new engine, as one that has been used adds a stale current."""
    feeder = read_feeder(write(tmp_path, LOAD + opening))
    assert PowerFlow(feeder).solve().vm_pu[0, 3:] == pytest.approx(opendss_pu, abs=2e-6)
    doubled = f"{LOAD} kw=2000 {opening}\nedit load.base kw=600 kvar=200"
    feeder = read_feeder(write(tmp_path, doubled, "solve"), load_scale=0.5)
    assert PowerFlow(feeder).solve().vm_pu[0, 3:] == pytest.approx(opendss_pu, abs=2e-6)


@pytest.mark.parametrize(("ohms", "tolerance"), [(0, 1e-7), (10, 1e-9)])
def test_a_loads_neutral_is_where_opendss_leaves_it(tmp_path, ohms, tolerance):
    body = f"new load.x bus1=a.1.4 phases=1 kv=7.2 kw=300 rneut={ohms}"
    feeder = assert_agrees(write(tmp_path, body), within_pu=1e-5, tolerance=tolerance)
    assert any("Rneut has no effect" in note for note in feeder.notes) == (ohms > 0)


def test_a_storage_controller_settles_and_then_holds(tmp_path):
    control = "\nnew storagecontroller.c element=line.l1 terminal=1 kwtarget=700"
    master = write(tmp_path, f"{LOAD} kw=600\n{STORAGE}{control}")
    for load_scale, least_kw, most_kw in ((1.0, 190, 220), (0.5, -6, -4)):
        feeder = read_feeder(master, load_scale=load_scale)
        theirs = vm_pu(solved(master, load_scale), feeder.nodes)
        assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)
        assert least_kw < -1e3 * feeder.fixed.power_mva.real.sum() < most_kw
        assert feeder.notes[0].startswith("storage.b is held at")


def test_a_dispatched_generator_settles_and_then_holds(tmp_path):
    control = "\nnew gendispatcher.d element=line.l1 terminal=1 kwlimit=600 kvarlimit=600"
    master = write(tmp_path, f"{LOAD}\n{GENERATOR}{control}")
    feeder = read_feeder(master, load_scale=1.5)
    theirs = vm_pu(solved(master, 1.5), feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)
    assert feeder.fixed.rated_mw[0] > 1


def test_controls_that_wait_for_a_time_settle_at_once(tmp_path):
    body = f"{CURVES}{PV} pmpp=2000 kva=2200 {VOLT_VAR}"
    master = write(tmp_path, body, "set controlmode=time")
    feeder = assert_agrees(master, within_pu=1e-5, commands="set controlmode=static")
    assert "the controls settle at once" in feeder.notes[0]


def test_a_setting_that_shows_only_after_scaling_is_refused(tmp_path):
    """Below its vminpu, OpenDSS reverses the vars of a generator of model 7."""
    body = f"{LOAD}\n{GENERATOR} kvar=100 model=7 vminpu=0.96"
    message = r"node a\.\d is at 0\.9\d+ pu in OpenDSS.* Most likely generator\.g "
    with pytest.raises(InputError, match=message):
        read_feeder(write(tmp_path, body), load_scale=2.3)


def test_a_fault_in_the_network_is_refused_with_its_element(tmp_path):
    def without_the_capacitor(dss, nodes, branches):
        return read_network(dss, nodes, [each for each in branches if each.kind != "capacitor"])

    read_network = opendss.read_network
    body = "new line.l2 bus1=a bus2=b length=1\nnew capacitor.c bus1=b kv=12.47 kvar=10"
    with (
        patch.object(opendss, "read_network", without_the_capacitor),
        pytest.raises(InputError, match=r"node b\.\d .* Most likely .*capacitor\.c"),
    ):
        read_feeder(write(tmp_path, body))


def test_a_delta_inverter_is_read_though_it_senses_another_voltage(tmp_path):
    body = f"{CURVES}{PV} pmpp=2000 kva=3000 conn=delta {VOLT_VAR}{UNBALANCE}edit line.l1 x0=40"
    (note,) = read_feeder(write(tmp_path, body)).notes
    assert note.startswith("inverters such as pvsystem.p sense the voltage across them")
