from pathlib import Path
from unittest.mock import patch

import numpy as np
import opendssdirect
import pytest

from optimization.distribution import PowerFlow, Site
from optimization.errors import InfeasibleError, InputError
from pipeline.inputs.opendss import PvUnit, read_feeder
from tests.optimization.distribution.oracle import (
    EXAMPLE,
    MIXED,
    REFERENCE_MASTERS,
    OpenDss,
    resistor,
    write_feeder,
)

LINE = resistor("l", "sub.1", "end.1", 10)
LOAD = "new load.x phases=1 bus1=end.1 kv=7.2 kw=100 kvar=0\n"


def listing(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*"))


def test_reports_and_shell_commands_are_not_run_even_in_a_redirected_file(tmp_path, monkeypatch):
    home, work = tmp_path / "feeder", tmp_path / "work"
    home.mkdir()
    work.mkdir()
    monkeypatch.chdir(work)
    (home / "reports.dss").write_text(
        f"set editor=touch recorder=yes tracecontrol=yes datapath={home}\n"
        "new loadshape.day npts=2 mult=[1 1] action=dblsave\n"
        "new generator.g phases=1 bus1=end.1 kv=7.2 kw=1 debugtrace=yes\n"
        "solve mode=daily number=3\n"
        f"Show voltages\nexpo voltages {home}/v.csv\nplot profile\nsave circuit dir={home}/copy\n"
        f"DOScmd touch {home}/ran\n"
    )
    master = write_feeder(home, LINE + LOAD)
    master.write_text(master.read_text() + "redirect reports.dss\n")
    before = listing(tmp_path)
    notes = "\n".join(read_feeder(master).notes)
    assert listing(tmp_path) == before
    assert Path.cwd() == work
    for skipped in ("line 5: 'show'", "line 6: 'export'", "line 9: 'doscmd'", "line 4: 'set mode'"):
        assert f"reports.dss, {skipped} was not run" in notes


def test_files_are_found_as_windows_would_find_them(tmp_path):
    (tmp_path / "Sub Folder").mkdir()
    (tmp_path / "Sub Folder/Lines.DSS").write_text(f"{LINE}Redirect ..\\LOADS\n", encoding="utf-16")
    (tmp_path / "loads.dss").write_bytes(
        b"! 50 \xb0C\r\n/* new load.gone bus1=end\r\nshow taps */\r\n"
        b"new loadshape.day npts=2 mult=(file=SHAPE.csv) // a comment\r\n" + LOAD.encode()
    )
    (tmp_path / "shape.csv").write_text("1\n0.5\n")
    feeder = read_feeder(write_feeder(tmp_path, 'redirect "sub folder\\lines.dss"\nload.x.kw=70'))
    assert feeder.loads.names == ("load.x",)
    assert feeder.loads.rated_mw == pytest.approx([0.07])
    assert feeder.notes == ()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("redirect absent.dss", r"master.dss, line 3: there is no file 'absent.dss'"),
        ("redirect master.dss", r"line 3: master.dss redirects to itself"),
        ("nwe line.l bus1=sub", r"line 3: OpenDSS has no command or option 'nwe'"),
        ("\nnew line.l bus1=sub bus2=b lenth=3", r"line 4: OpenDSS says: .*lenth"),
        ("new line.l bus1=sub bus2=b linecode=absent", r"line 3: OpenDSS says: .*absent"),
        ("new generator.g bus1=sub usermodel=mine.dll", "line 3: cannot model a user-written"),
        ("new generator.g bus1=sub kv=12.47 model=4", "generator.g: model=4"),
        (
            "new indmach012.m bus1=sub kv=12.47\nnew vccs.v bus1=sub",
            r"indmach012.m: there is no .*\n.*vccs.v: there is no",
        ),
        (
            "new pvsystem.p bus1=sub kv=12.47\nnew xycurve.c npts=2 xarray=[1 2] yarray=[1 0]\n"
            "new invcontrol.i mode=wattvar wattvar_curve=c",
            "invcontrol.i: mode=wattvar",
        ),
        (
            "new pvsystem.p phases=1 bus1=sub.1.2 kv=12.47\n"
            "new xycurve.c npts=2 xarray=[1 2] yarray=[0 -1]\n"
            "new invcontrol.i mode=voltvar vvc_curve1=c",
            "pvsystem.p: between two phases",
        ),
        (f"{LINE}{LOAD}set year=5 %growth=10", r"load.x: it draws 146.*in OpenDSS but 100"),
    ],
)
def test_what_cannot_be_read_or_modelled_is_named(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        read_feeder(write_feeder(tmp_path, body))


def test_a_master_with_no_circuit_is_refused(tmp_path):
    (tmp_path / "master.dss").write_text("")
    with pytest.raises(InputError, match="defines no circuit"):
        read_feeder(tmp_path / "master.dss")


def test_a_disabled_element_is_left_out(tmp_path):
    body = f"{LINE}{LOAD}new vccs.v bus1=sub enabled=no\ndisable load.x"
    assert read_feeder(write_feeder(tmp_path, body)).loads.names == ()


def test_a_given_rating_is_told_from_the_default(tmp_path):
    body = """
    new linecode.plain nphases=1 r1=1 x1=1
    new linecode.rated nphases=1 r1=1 x1=1 normamps=400
    new line.none bus1=sub.1 bus2=a.1 linecode=plain
    new line.code bus1=sub.1 bus2=b.1 linecode=rated
    new line.own bus1=sub.1 bus2=c.1 linecode=plain NormAmps = 400.0
    new line.more bus1=sub.1 bus2=d.1 linecode=rated normamps=4000
    new xfmrcode.pole phases=1 kvs=[7.2 0.277] kvas=[50 50]
    new transformer.none phases=1 buses=[a.1 e.1] kvs=[7.2 0.277] kvas=[50 50]
    new transformer.coded xfmrcode=pole buses=[a.1 f.1]
    new transformer.own phases=1 buses=[a.1 g.1] kvs=[7.2 0.277] kvas=[50 50] normhkva=72
    """
    conductors = read_feeder(write_feeder(tmp_path, body)).conductors
    assert dict(zip(conductors.names, conductors.rating_a, strict=True)) == {
        "line.none.1": np.inf,
        "line.code.1": 400,
        "line.own.1": 400,
        "line.more.1": 4000,
        "transformer.none.1": pytest.approx(50 / 7.2),
        "transformer.coded.1": pytest.approx(50 / 7.2),
        "transformer.own.1": 10,
    }


def test_a_section_behind_an_open_switch_is_dead_and_named(tmp_path):
    body = f"{LINE}{resistor('m', 'end.1', 'far.1', 1)}{LOAD}open line.l 2"
    master = write_feeder(tmp_path, body)
    feeder = read_feeder(master)
    solution = PowerFlow(feeder).solve()
    assert solution.vm_pu[0] == pytest.approx([1, 1, 1, 0, 0], abs=1e-6)
    assert not solution.violated[0]
    assert feeder.notes == ("no source reaches these nodes, or what is on them: end.1, far.1",)
    with pytest.raises(InputError, match="phase 1 of bus far is not energized"):
        feeder.nodes.terminals(Site("a", "far", (1,)))


def test_an_explicit_neutral_is_solved_but_not_limited(tmp_path):
    body = """
    new line.l phases=2 bus1=sub.1.0 bus2=end.1.4 rmatrix=[2 | 0.1 3] xmatrix=[2 | 1 2] length=1
    new reactor.earth phases=1 bus1=end.4 r=25 x=0
    new load.x phases=1 bus1=end.1.4 kv=7.2 kw=300 kvar=50
    """
    master = write_feeder(tmp_path, body)
    feeder = read_feeder(master)
    solution = PowerFlow(feeder).solve()
    assert solution.vm_pu[0] == pytest.approx(OpenDss(master).vm_pu(feeder.nodes.names), abs=1e-6)
    assert not solution.violated[0]


@pytest.mark.parametrize("load_scale", [0.3, 1.0])
def test_taps_settle_where_opendss_leaves_them(load_scale):
    judge = OpenDss(EXAMPLE / "ieee123.dss", load_scale).dss
    expected = {control.Name(): control.TapNumber() for control in judge.RegControls}
    assert read_feeder(EXAMPLE / "ieee123.dss", load_scale=load_scale).taps == expected


def test_regulators_see_the_pv():
    units = [PvUnit(Site("Ferme n°2 日", "67", (1, 2, 3)), 1.5)]
    night, noon = (read_feeder(EXAMPLE / "ieee123.dss", units, pv_output=x) for x in (0.0, 1.0))
    assert night.taps == read_feeder(EXAMPLE / "ieee123.dss").taps
    assert noon.taps["150"] < night.taps["150"]


def test_a_switched_capacitor_follows_the_load(tmp_path):
    control = "new capcontrol.k capacitor=bank element=line.ab type=current ctratio=1 on=60 off=40"
    master = write_feeder(tmp_path, MIXED + control)
    steps = [read_feeder(master, load_scale=scale).capacitor_steps for scale in (0.2, 1.0)]
    assert steps == [{"bank": 0}, {"bank": 1}]


def test_the_load_scale_multiplies_the_files_own(tmp_path):
    master = write_feeder(
        tmp_path, f"{resistor('l', 'sub.1', 'end.1', 1e-3)}{LOAD}set loadmult=0.5"
    )
    solution = PowerFlow(read_feeder(master, load_scale=0.4)).solve()
    assert solution.head_mw[0] == pytest.approx([0.02], rel=1e-4)


def test_hunting_controls_are_infeasible(tmp_path):
    """The bank's own vars carry the flow across both of its thresholds."""
    control = "new capcontrol.k capacitor=bank element=line.ab type=kvar on=500 off=450"
    master = write_feeder(tmp_path, MIXED + control)
    with pytest.raises(InfeasibleError, match="the controls still move"):
        read_feeder(master)


def test_iowa_has_three_feeders_and_no_secondary_on_its_primary(reference):
    feeder = read_feeder(reference / REFERENCE_MASTERS["iowa240"])
    assert feeder.head_names == tuple(f"line.cb_{n}01.{phase}" for n in "123" for phase in "123")
    limited = {bus for bus, on in zip(feeder.nodes.bus, feeder.nodes.primary, strict=True) if on}
    assert all(bus.startswith("bus") for bus in limited)
    assert "bus3135" in limited


def test_reading_again_starts_no_other_engine(tmp_path):
    """OpenDSSDirect.py never frees one."""
    master = write_feeder(tmp_path, LINE + LOAD)
    read_feeder(master)
    with patch.object(opendssdirect, "NewContext", side_effect=AssertionError):
        for _ in range(10):
            read_feeder(master)


def test_a_file_leaves_nothing_behind_for_the_next(tmp_path):
    body = (
        "new wiredata.w rac=0.3 gmrac=0.02 diam=0.7 runits=mi gmrunits=ft radunits=in\n"
        "new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=28 units=ft\n"
        "new line.l phases=1 bus1=sub.1 bus2=end.1 geometry=g length=30 units=mi\n"
    )
    master = write_feeder(tmp_path, body + LOAD)
    other = tmp_path / "other.dss"
    other.write_text(
        "set defaultbasefrequency=50\n"
        + master.read_text().replace("new wiredata", "set earthmodel=carson\nnew wiredata")
        + "set loadmult=3\n"
    )
    read_feeder(other)
    feeder = read_feeder(master)
    theirs = OpenDss(master).vm_pu(feeder.nodes.names)
    assert PowerFlow(feeder).solve().vm_pu[0] == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize(("switch", "above"), [("", "sub"), ("open line.tie 1", "mid")])
def test_a_bus_is_fed_along_the_shortest_closed_way(tmp_path, switch, above):
    ways = [("a", "sub.1", "mid.1"), ("b", "mid.1", "end.1"), ("tie", "sub.1", "end.1")]
    body = "".join(resistor(*each, 1) for each in ways) + LOAD + switch
    upstream = read_feeder(write_feeder(tmp_path, body)).upstream()
    assert upstream == {"sub": None, "mid": "sub", "end": above}
