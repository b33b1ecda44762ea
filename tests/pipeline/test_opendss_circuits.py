"""Frequencies, voltage bases, switches, coordinates, and states that are hard to reach."""

from math import sqrt

import pytest

from optimization.distribution import PowerFlow
from optimization.errors import InfeasibleError, InputError
from pipeline.inputs.opendss import read_feeder
from tests.optimization.distribution.oracle import MIXED, write_feeder
from tests.pipeline.opendss_judge import BARE, BASES, assert_agrees, solved, vm_pu, write

FIFTY_HERTZ = """new circuit.c basekv=12.47 pu=1.02 bus1=src frequency=50
new linecode.oh nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 units=km
new line.l1 bus1=src bus2=mid linecode=oh length=3 units=km
new line.l2 bus1=mid bus2=end linecode=oh length=3 units=km
new load.a bus1=end kv=12.47 kw=900 pf=0.95
set voltagebases=[12.47 0.48]
calcvoltagebases
solve
"""
STEP_DOWN = """new circuit.c basekv=13.8 pu=1.0 bus1=src
new line.l1 bus1=src bus2=end r1=0.3 x1=0.6 r0=0.7 x0=1.8 length=3
new transformer.x buses=[end shop] conns=[delta wye] kvs=[13.8 4.16] kvas=[1500 1500] xhl=5
new line.l2 bus1=shop bus2=far r1=0.3 x1=0.6 r0=0.7 x0=1.8 length=2
new load.far bus1=far kv=4.16 kw=1150 pf=0.9 vminpu=0.8
"""


def saved(folder, text):
    (folder / "master.dss").write_text(text)
    return folder / "master.dss"


def primary_range(feeder):
    voltage = PowerFlow(feeder).solve().vm_pu[0, feeder.nodes.primary]
    return voltage.min(), voltage.max()


def line_kv(feeder):
    return {
        bus: kv * sqrt(3) for bus, kv in zip(feeder.nodes.bus, feeder.nodes.base_kv, strict=True)
    }


def test_a_source_at_fifty_hertz_sets_the_circuits_frequency(tmp_path):
    """The voltages are OpenDSS's with 'Set DefaultBaseFrequency=50' put first."""
    feeder = read_feeder(saved(tmp_path, FIFTY_HERTZ))
    assert primary_range(feeder) == pytest.approx((1.00238, 1.01974), abs=1e-5)
    assert "the source runs at 50 Hz and the circuit at 60 Hz" in feeder.notes[0]
    with pytest.raises(InputError, match="50 Hz and the circuit at 60 Hz, so it gives no voltage"):
        read_feeder(saved(tmp_path, "set defaultbasefrequency=60\n" + FIFTY_HERTZ))
    as_told = FIFTY_HERTZ.replace("set voltagebases", "set frequency=50 voltagebases")
    assert assert_agrees(saved(tmp_path, as_told)).notes == ()


@pytest.mark.parametrize(
    "bases",
    [
        "set voltagebases=[13.8]\ncalcvoltagebases\nsolve",
        "set voltagebases=[13.8 4.8]\ncalcvoltagebases",
        "set voltagebases=[13.8 4.16]",
        "calcvoltagebases",
        "",
    ],
)
def test_a_missing_or_wrong_base_is_inferred(tmp_path, bases):
    """The voltages are OpenDSS's with both bases listed."""
    feeder = read_feeder(saved(tmp_path, STEP_DOWN + bases))
    assert primary_range(feeder) == pytest.approx((0.86365, 0.99946), abs=1e-5)
    (note,) = feeder.notes
    assert "was missing or wrong" in note
    assert "4.16 kV" in note


def test_a_stated_base_near_the_rating_stands(tmp_path):
    feeder = read_feeder(saved(tmp_path, STEP_DOWN + "set voltagebases=[13.2 4]\ncalcv"))
    assert line_kv(feeder) == pytest.approx({"src": 13.2, "end": 13.2, "shop": 4, "far": 4})
    assert feeder.notes == ()


def test_bases_follow_each_kind_of_winding(tmp_path):
    body = """
    new transformer.ct phases=1 windings=3 buses=[a.1.2 split.1.0 split.0.2] kvs=[12.47 .12 .12]
    new transformer.one phases=1 buses=[a.1 one.1] kvs=[7.2 0.24]
    new transformer.reg phases=1 buses=[a.2 reg.2] kvs=[7.62 7.62]
    new transformer.back buses=[back a] kvs=[4.16 12.47]
    """
    found = line_kv(read_feeder(saved(tmp_path, BARE + body)))
    expected = {"split": 0.12 * sqrt(3), "one": 0.24 * sqrt(3), "reg": 12.47, "back": 4.16}
    assert found == pytest.approx({"s": 12.47, "a": 12.47, **expected})


@pytest.mark.parametrize(
    ("text", "released"),
    [
        (STEP_DOWN + "set voltagebases=[13.8]\ncalcv", "feeder-a97af0236c"),
        (BARE + "new pvsystem.p bus1=a kv=12.47 pmpp=2800 kva=2000" + BASES, "feeder-0fb1634c2e"),
        (BARE + "new load.x bus1=a kv=12.47 kw=1000\nopen load.x 1" + BASES, "feeder-fb47b79048"),
    ],
)
def test_stored_models_still_find_a_feeder_that_was_misread(tmp_path, text, released):
    assert read_feeder(saved(tmp_path, text)).fingerprint == released


def test_nul_bytes_are_passed_over(tmp_path):
    clean = read_feeder(write(tmp_path, "new load.x bus1=a kv=12.47 kw=900 enabled=y"))
    master = write(tmp_path, "new load.x bus1=a kv=12.47 kw=900 enabled=y\0", "\0" * 40)
    feeder = read_feeder(master)
    assert feeder.fingerprint == clean.fingerprint
    assert feeder.notes == (f"{master}, line 5: 41 NUL bytes passed over",)
    master.write_bytes(b"PK\3\4\0\0" + bytes(range(256)))
    with pytest.raises(InputError, match="not a text file"):
        read_feeder(master)


def test_a_yearly_run_is_one_snapshot_and_says_so(tmp_path):
    body = "new loadshape.y npts=2 interval=1 mult=(0.2 0.2)\nedit load.base yearly=y"
    feeder = read_feeder(write(tmp_path, body, "set mode=yearly number=1\nsolve"))
    assert "--series" in feeder.notes[0]
    theirs = vm_pu(solved(write(tmp_path, body)), feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)


RING = """
new line.tie bus1=s bus2=c r1=1 x1=1 {tie}
new line.ab bus1=a bus2=b switch=yes
new line.bc bus1=b bus2=c r1=2 x1=2
new transformer.t buses=[c lv] kvs=[12.47 0.48] kvas=[900 900] xhl=2
new load.b bus1=b kv=12.47 kw=500
new load.lv bus1=lv kv=0.48 kw=400
"""


@pytest.mark.parametrize(
    "tie",
    [
        "\nopen line.tie 1",
        "\nopen line.tie 2",
        "enabled=no",
        "\nnew swtcontrol.k switchedobj=line.tie switchedterm=1 normal=open state=open lock=yes",
        "\nnew swtcontrol.k switchedobj=line.tie switchedterm=2 action=open delay=0",
    ],
)
def test_a_tie_is_closed_however_the_file_opens_it(tmp_path, tie):
    master = write(tmp_path, RING.format(tie=tie), "solve")
    feeder = read_feeder(master, switches={"Line.TIE": True, "ab": False})
    normal = read_feeder(master, switches={})
    assert (feeder.upstream()["b"], normal.upstream()["b"]) == ("c", "a")
    assert feeder.nodes.names == normal.nodes.names
    assert feeder.conductors.names == normal.conductors.names
    assert feeder.loads.names == normal.loads.names
    by_hand = solved(write(tmp_path, RING.format(tie="") + "open line.ab 1"))
    theirs = vm_pu(by_hand, feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("end", ["c.4.5.6", "C_OPEN"])
def test_a_tie_that_is_drawn_open_is_closed(tmp_path, end):
    feeder = read_feeder(write(tmp_path, RING.format(tie=f"bus2={end}")), switches={"tie": True})
    theirs = vm_pu(solved(write(tmp_path, RING.format(tie=""))), feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)
    assert "c.1.2.3" in feeder.notes[0]


def test_a_tie_that_names_no_far_bus_cannot_be_closed(tmp_path):
    with pytest.raises(InputError, match=r"closing line\.tie would join nothing"):
        read_feeder(write(tmp_path, RING.format(tie="bus2=s.4.5.6")), switches={"tie": True})


def test_a_section_that_was_dead_gets_its_bases_when_it_is_closed_in(tmp_path):
    master = write(tmp_path, RING.format(tie="enabled=no") + "open line.ab 1")
    feeder = read_feeder(master, switches={"ab": True})
    assert line_kv(feeder)["lv"] == pytest.approx(0.48)
    assert feeder.nodes.energized.all()


@pytest.mark.parametrize(
    "device",
    [
        "generator.g kw=3000",
        "generator.g kw=300 model=3",
        "generator.g kw=300 model=7",
        "pvsystem.p pmpp=300 limitcurrent=yes",
        "pvsystem.p pmpp=300\n~ bus1=b kv=12.47\nnew xycurve.c npts=2 xarray=[.9 1.1] "
        "yarray=[.4 -.4]\nnew invcontrol.i mode=voltvar vvc_curve1=c\nedit pvsystem.p",
    ],
)
def test_generation_does_not_keep_an_island_alive(tmp_path, device):
    body = RING.format(tie="enabled=no") + f"new {device} bus1=b kv=12.47"
    feeder = read_feeder(
        write(tmp_path, body, "set maxcontroliter=99\nsolve"), switches={"ab": False}
    )
    assert set(feeder.upstream()) == {"s", "a"}
    theirs = vm_pu(
        solved(write(tmp_path, RING.format(tie="enabled=no") + "open line.ab 1")), feeder.nodes
    )
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize(
    ("switches", "message"),
    [
        ({"line.tei": True}, "there is no line 'line.tei' to switch; did you mean 'tie'"),
        ({"tie": "open"}, r"line.tie must be True \(closed\) or False, not 'open'"),
        ({"tie": True, "line.tie": False}, "line.tie is to be both open and closed"),
    ],
)
def test_a_wrong_switch_is_named(tmp_path, switches, message):
    with pytest.raises(InputError, match=message):
        read_feeder(write(tmp_path, RING.format(tie="")), switches=switches)


def test_coordinates_are_read_and_never_stop_the_reading(tmp_path):
    (tmp_path / "XY.csv").write_text(
        "// bus, x, y\nS, 1, 2\na\t3 4.5\nb, east, 1\nc,nan,1\nz,0,0\nb"
    )
    (tmp_path / "globe.txt").write_text("lv,46.7,-119.1\n")
    (tmp_path / "photo.dat").write_bytes(bytes(range(256)) * 4)
    after = "buscoords xy.csv\nlatlongcoords globe.txt\nsetbusxy bus=c y=8 x=7\nsetbusxy b 5\n"
    after += "buscoords absent.csv\nbuscoords photo.dat\nbuscoords"
    feeder = read_feeder(write(tmp_path, RING.format(tie=""), after))
    assert feeder.coordinates == {"s": (1, 2), "a": (3, 4.5), "lv": (-119.1, 46.7), "c": (7, 8)}
    assert feeder.notes == ()


def test_a_collapse_says_how_far_the_load_could_rise(tmp_path):
    """With Z = 3 + 5j ohms and a load angle of 18.4 degrees, the nose is at 25.3 times the load."""
    master = write(tmp_path, "edit load.base vminpu=0 vlowpu=0")
    with pytest.raises(InfeasibleError, match=r"voltage collapses.* was at load scale 24"):
        read_feeder(master, load_scale=40)


def test_a_light_load_is_solved_though_the_files_own_is_not(tmp_path):
    heavy = "edit load.base kw=30000 kvar=10000 vminpu=0 vlowpu=0"
    feeder = read_feeder(write(tmp_path, heavy, "solve"), load_scale=0.01)
    theirs = vm_pu(solved(write(tmp_path, "")), feeder.nodes)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-6)


def test_a_load_on_the_jump_in_its_model_is_named(tmp_path):
    """It draws more just above vmaxpu than just below, so no voltage there is a solution."""
    body = "edit load.base model=4 cvrwatts=-8 cvrvars=-8 vmaxpu=1.0218"
    with pytest.raises(InfeasibleError, match=r"load\.base sits at its vmaxpu of 1\.0218"):
        read_feeder(write(tmp_path, body))


def test_a_load_that_drops_out_is_not_taken_for_a_collapse(tmp_path):
    body = "new load.x bus1=a kv=12.47 kw=2300 model=8 zipv=[0 0 1 0 0 1 0.96] vminpu=0.5"
    with pytest.raises(InfeasibleError, match=r"node a\.\d swings by"):
        read_feeder(write(tmp_path, body))


def test_the_control_that_hunts_is_named(tmp_path):
    control = "new capcontrol.k capacitor=bank element=line.ab type=kvar on=500 off=450"
    with pytest.raises(InfeasibleError, match=r"capcontrol\.k hunts"):
        read_feeder(write_feeder(tmp_path, MIXED + control))


def test_an_inverter_that_overshoots_in_opendss_is_settled_gently(tmp_path):
    body = "new pvsystem.p bus1=a kv=12.47 pmpp=1000 kva=6000 %cutout=0\n"
    body += "new xycurve.c npts=4 xarray=[.5 1.02 1.05 1.5] yarray=[0 0 -1 -1]\n"
    body += "new invcontrol.i mode=voltvar vvc_curve1=c deltaq_factor=1"
    assert_agrees(write(tmp_path, body), commands="invcontrol.i.deltaq_factor=0.05", within_pu=1e-5)
