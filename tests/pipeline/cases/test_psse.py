"""PSS/E RAW. Expected values are worked by hand, or come from pypowsybl's own load flow."""

import gzip
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from optimization import InputError
from optimization.ac.newton import power_flow
from pipeline import clear
from pipeline.inputs.matpower import Matpower, read_matpower
from pipeline.inputs.matpower.ac import read_ac_case
from pipeline.inputs.matpower.psse import records, transformers

# Written for all versions: <text> is only in 34 and 35, and {text} only in 35.
SECTIONS = {
    "bus": """
        7,'O'HARE 1/2', 230.0,3,1,1,1,1.0,0.0
        3,'NORTH, EAST', 230.0,1,2
        4,'TOWN', 115.0,1,2
        5,'PLANT', 13.8,2,3""",
    "load": """
        3,'1',1,,,50,5
        4,'1',1,1,1,40,8 / a comment
        4,'2',0,1,1,25,5""",
    "fixed shunt": "4,'1',1,0.0,10.0",
    "generator": """
        7,'2',60,0,99,-99,1.0,0,{0,}100,0,1,0,0,1,1,100,200,0
        7,'1',5,0,99,-99,1.0,0,{0,}100,0,1,0,0,1,0,100,20,0
        5,'1',34,0,99,-99,1.0,0,{0,}100,0,1,0,0,1,1,100,80,10""",
    "branch": """
        7,3,'1',0.01,0.1,0.02,<'A LINE',>200,210,220,<,,,,,,,,,>0,0,0,0,1
        7,3,'2',0.01,0.1,0.02,<'',>200,210,220,<,,,,,,,,,>0,0,0,0,0""",
    "system switching device": "",
    "transformer": """
        3,4,0,'1',1,1,1,0,0,2,'TWO',1
        0.0,0.08,100
        1.05,0,2.0,170,180,190,<,,,,,,,,,>0,0,{0,}1.1,0.9,1.1,0.9,33,0
        0.98,0
        7,4,5,'T',1,2,1,0,0,2,'THREE',1
        0,0.1,100,0,0.2,100,0,0.16,100,1.0,0.0
        1.02,0,0,161,162,163
        1.0,0,3,151,152,153
        0.97,0,0,41,42,43""",
    "area": "1,7,0,10,'WEST'",
    **dict.fromkeys(("two-terminal", "VSC", "correction", "multi-terminal", "multi-section"), ""),
    **dict.fromkeys(("zone", "transfer", "owner", "FACTS", "switched", "GNE", "induction"), ""),
}
DEGREE_MW = 50 * np.pi / 180  # through a reactance of 1, on the files' base of 50 MVA


def text_of(version=33, **changed):
    lines = [f"0, 50.0, {version}, 0, 0, 60.0 / a header", "0 A title", ""]
    if version >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"]
    for name, given in SECTIONS.items():
        if version >= 34 or name != "system switching device":
            given = changed.get(re.sub("[ -]", "_", name), given)
            lines += [*map(str.strip, given.strip().splitlines()), f"0 / END OF {name}"]
    text = re.sub("<(.*?)>", r"\1" * (version >= 34), "\n".join([*lines, "Q", ""]))
    return re.sub("{(.*?)}", r"\1" * (version >= 35), text)


@pytest.fixture
def saved(tmp_path):
    def save(old="", new="", version=33, **changed):
        text = text_of(version, **changed)
        assert old in text
        (tmp_path / "grid.RAW").write_text(text.replace(old, new, 1))
        return tmp_path / "grid.RAW"

    return save


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_each_version_gives_the_network_worked_by_hand(saved, version, capsys):
    path = saved(version=version)
    case, file = read_matpower(path), Matpower(path)
    assert case.system.buses == ("7", "3", "4", "5", "11")
    assert case.demand_mw.tolist() == [[0, 50, 40, 0, 0]]
    assert file.bus["BUS_AREA"].tolist() == [1, 2, 2, 3, 1]
    assert [(e.name, e.bus, e.curve_mw) for e in case.system.units] == [
        ("g1", "7", (0, 200)),
        ("g3", "5", (10, 80)),
    ]
    assert (file.gencost, file.idle_gen["PMAX"].to_dict()) == (None, {2: 20})
    # On 50 MVA the three pairs have 0.05, 0.1 and 0.08, so the star has 0.015, 0.035 and 0.065.
    expected = {
        "7-3-1": (0.1, 0, 200, 210, 220),
        "3-4-1": (0.08 * 1.05 * 0.98, 2, 170, 180, 190),
        "7-4-5-T-w1": (0.015 * 1.02, 0, 161, 162, 163),
        "7-4-5-T-w2": (0.035, 3, 151, 152, 153),
        "7-4-5-T-w3": (0.065 * 0.97, 0, 41, 42, 43),
    }
    assert [line.name for line in case.system.lines] == list(expected)
    for line, (x, shift, *ratings) in zip(case.system.lines, expected.values(), strict=True):
        assert (line.reactance_pu, line.shift_mw) == pytest.approx((x, -shift * DEGREE_MW / x))
        assert [line.limit_mw, line.long_emergency_limit_mw, line.emergency_limit_mw] == ratings
    assert "out of service: 1 generator of 20 MW, 1 branch\n" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "power"),
    [("", "", [58, 32]), ("41,42,43", "25,42,43", [65, 25]), ("230.0,1,2", "230.0,3,2", [58, 32])],
)
def test_a_bare_file_clears_to_the_nearest_feasible_dispatch(saved, old, new, power, capsys):
    """Its own dispatch of 60 and 34 MW is 4 MW more than the load."""
    assert_allclose(clear(read_matpower(saved(old, new))).result.power_mw, [power], atol=1e-4)
    assert "has no costs, so it clears to the feasible dispatch nearest" in capsys.readouterr().err


def judged(path):
    """pypowsybl's network from the whole file, its load flows, and their plainest parameters."""
    import pypowsybl

    path.write_text(path.read_text().replace("O'HARE 1/2", "OHARE"))
    plain = pypowsybl.loadflow.Parameters(distributed_slack=False, use_reactive_limits=False)
    return pypowsybl.network.load(path), pypowsybl.loadflow, plain


@pytest.mark.parametrize("version", [32, 33, 35])
def test_dc_flows_are_those_of_pypowsybl(saved, version):
    path = saved(version=version)
    network, loadflow, parameters = judged(path)
    loadflow.run_dc(network, parameters)
    flows = [network.get_lines()["p1"].iloc[0], network.get_2_windings_transformers()["p1"].iloc[0]]
    flows += network.get_3_windings_transformers()[["p1", "p2", "p3"]].iloc[0].tolist()
    ours = read_matpower(path).system.flow_mw(np.array([56.0, -50, -40, 34, 0]))
    assert_allclose(ours, flows, atol=1e-6)


def test_ac_voltages_are_those_of_pypowsybl(saved):
    magnetised = SECTIONS["transformer"].replace("0,0,2,'", "0.004,-0.03,2,'")
    path = saved("220,0,0,0,0,1", "220,0.01,0.03,0,-0.02,1", transformer=magnetised)
    network, loadflow, parameters = judged(path)
    loadflow.run_ac(network, parameters)
    theirs = network.get_buses()
    ours = power_flow(read_ac_case(path, costs=False)).voltage_pu[:4]
    assert_allclose(abs(ours) * [230, 230, 115, 13.8], theirs["v_mag"], rtol=1e-5)
    assert_allclose(np.angle(ours, deg=True), theirs["v_angle"], atol=1e-3)


def test_a_transformer_is_the_same_in_whatever_units_it_is_written(saved):
    random, written, expected = np.random.default_rng(0), [], []
    for circuit in range(54):
        cw, cz, kv = circuit % 3 + 1, circuit // 3 % 3 + 1, np.array([230, 115])
        r, x, mva, shift = random.uniform([0, 0.02, 20, -30], [0.01, 0.3, 400, 30])
        taps, nominal = random.uniform(0.9, 1.1, 2), kv * random.uniform(0.95, 1.05, 2)
        nominal = nominal if cw == 3 and cz == 1 else kv
        ratios = [taps, taps * kv, taps * kv / nominal][cw - 1]
        own = np.array([r, x]) * mva / 50
        z = [(r, x), own, (own[0] * mva * 1e6, np.hypot(*own))][cz - 1]
        written += [
            f"3,4,0,'{circuit}',{cw},{cz},1",
            f"{z[0]},{z[1]},{mva}",
            f"{ratios[0]},{nominal[0] * (cw == 3)},{shift},0,0,0,{circuit % 4}",
            f"{ratios[1]},{nominal[1] * (cw == 3)}",
        ]
        expected.append((r * taps[1] ** 2, x * taps[1] ** 2, taps[0] / taps[1], shift))
    branch = Matpower(saved(transformer="\n".join(written), branch="")).branch
    assert_allclose(branch[["BR_R", "BR_X", "TAP", "SHIFT"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("version", "table"),
    [(33, "1,-10,2.0,0,1.0,10,2.0"), (34, "1,-10,2,0,0,1,0\n10,2,0,0,0,0")],
)
def test_an_impedance_correction_table_follows_the_angle(saved, version, table):
    """At 2 degrees the factor is 1.2."""
    winding = "1.0,0,2.0,0,0,0,<,,,,,,,,,>3,0,{0,}10,-10,50,-50,33,1"
    given = f"3,4,0,'1'\n0,0.08\n{winding}\n1.0"
    line = Matpower(saved(version=version, transformer=given, correction=table)).lines[1]
    assert line.reactance_pu == pytest.approx(0.08 * 1.2)


def test_an_impedance_correction_table_follows_the_ratio(saved):
    """241.5 kV is a ratio of 1.05, where the factor is 1.1."""
    given = "3,4,0,'1',2\n0,0.08\n241.5,0,0,0,0,0,1,0,250,210,1.1,0.9,33,4\n115"
    line = Matpower(saved(transformer=given, correction="4,0.9,0.8,1.1,1.2,0,0")).lines[1]
    assert line.reactance_pu == pytest.approx(0.08 * 1.1 * 1.05)


def test_blank_fields_of_a_transformer_take_their_defaults(saved):
    line = Matpower(saved(transformer="3,4,,,2,2\n,0.08\n,,0\n,0")).lines[1]
    assert (line.name, line.reactance_pu) == ("3-4-1", pytest.approx(0.08))


def test_a_star_with_no_reactance_in_one_leg_has_a_tie_there(saved):
    lines = Matpower(saved("0,0.2,100", "0,0.26,100")).lines
    assert [e.reactance_pu for e in lines[2:]] == pytest.approx([0, 0.05, 0.08 * 0.97], abs=1e-7)


@pytest.mark.parametrize(("status", "windings"), [(0, ""), (2, "13"), (3, "12"), (4, "23")])
def test_the_status_of_three_windings(saved, status, windings):
    file = Matpower(saved("'THREE',1", f"'THREE',{status}"))
    assert "".join(line.name[-1] for line in file.lines[2:]) == windings
    assert len(file.bus) == 4 + bool(windings)


def test_all_that_draws_real_power_is_demand(saved, capsys):
    load = "3,'1',1,,,50,5,7,0,3,0,1,1,0,11,0,1\n3,'2',1,,,1,0,0,0,0,0,1,1,0,11,0,0\n5,'1',1,,,9"
    shunts = "4,'1',1,2.0,10.0\n4,'2',0,64.0,10.0"
    file = Matpower(saved("13.8,2", "13.8,4", version=35, load=load, fixed_shunt=shunts))
    assert file.demand_mw.tolist() == [0, 50 + 7 + 3 - 11 + 1, 2, 0]
    assert "(IDE 4) are left out, with their load of 9 MW" in capsys.readouterr().err


def test_switches_ties_and_a_negative_metered_end_join_their_buses(saved):
    file = Matpower(
        saved(
            version=35,
            branch="7,-3,'1',0,0.1\n7,3,'1',0,0.2\n3,4,'1',0,0",
            system_switching_device="4,5,'B1',0.0001,300\n3,5,'B2',0.0001,300,,,,,,,,,,,,0",
            transformer="",
        )
    )
    assert [line.name for line in file.lines] == ["7-3-1", "7-3-1#2", "3-4-1", "4-5-B1"]
    flows = file.system(units=file.units()).flow_mw(np.array([90.0, 0, 0, -90]))
    assert_allclose(flows, [60, 30, 90, 90], atol=1e-5)


@pytest.mark.parametrize(
    ("changed", "ends", "sent", "lost"),
    [
        # 0.1 kA through 10 ohms loses 0.1 MW, and 200 kV receive 20 MW.
        ({"two_terminal": "'P',1,10,20.1,200\n7,1\n4,1"}, ("7", "4"), 20.1, 0.1),
        ({"two_terminal": "'P',1,10,-20,200\n7,1\n4,1"}, ("7", "4"), 20.1, 0.1),
        ({"two_terminal": "'P',2,10,100,200\n7,1\n4,1"}, ("7", "4"), 20.1, 0.1),
        ({"two_terminal": "'P',1,10,20.1,201,0,10\n7,1\n4,1"}, ("7", "4"), 20.1, 0.1),
        # The first converter loses 100 kW and 2 kW an ampere; the second, its least of 400 kW.
        ({"VSC": "'P',1,10\n7,1,1,201,1,100,2\n4,2,1,19.6,1,0,1,400"}, ("7", "4"), 20.4, 0.8),
        ({"VSC": "'P',1,10\n7,1,1,200,1,100,2\n4,2,1,-20.5,1,0,1,400"}, ("4", "7"), 20.5, 0.8),
    ],
)
def test_a_dc_line_keeps_its_schedule_and_its_losses(saved, changed, ends, sent, lost):
    result = clear(read_matpower(saved(**changed))).result
    (link,) = result.case.system.links
    assert (link.name, link.from_bus, link.to_bus) == ("P", *ends)
    assert (result.link_mw.item(), result.power_mw.sum()) == pytest.approx((sent, 90 + lost))


def test_devices_that_carry_no_real_power_are_passed_over(saved, capsys):
    path = saved(
        two_terminal="'P',0,10,20,200\n7,1\n4,1",
        VSC="'V',1,10\n7,0,1,200\n4,2,1,20",
        multi_terminal="'M',1,1,0,0,7\n7,1\n1,7",
        FACTS="'STATCOM',4,0,1\n'SERIES',3,4,0",
        induction="4,'1',0",
    )
    assert read_matpower(path).system.links == ()
    assert "1 branch, 2 DC lines" in capsys.readouterr().err


@pytest.mark.parametrize("version", [33, 35])
def test_what_the_ac_network_takes_otherwise_is_noted(saved, version, capsys):
    path = saved(
        "-99,1.0,0,",
        "-99,1.04,3,",
        version,
        branch="7,3,'1',0,0",
        load="3,'1',1,,,50,5,0,2,0,-4",
        switched="3,{'1',}1,0,1,1.1,0.9,0,{0,}100,'',12.5,{1,}2,10",
    )
    case = read_ac_case(path, costs=False)
    assert (case.impedance_pu[0], case.demand_mva[1], case.shunt_mva[1]) == (1e-4j, 50 + 11j, 12.5j)
    assert case.set_points.voltage_pu[0] == 1
    notes = capsys.readouterr().err
    assert all(each in notes for each in ("not VS at IREG", "X is 0.0001 pu", "constant power"))


@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("TOWN", "VALÈNCIA").encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: re.sub(r"(?<!,),(?!,)", "\t", text).encode(),
        lambda text: re.sub(r"(?<=,)'([\w ]*)'(?=,)", r'"\1"', text).encode(),
        lambda text: text.replace("0 / END", "\n 0, /END").removesuffix("Q\n").encode(),
        lambda text: (text.partition("0 / END OF area")[0] + "Q").encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_files_case(saved, resaved):
    clean = read_matpower(path := saved())
    path.write_bytes(resaved(text_of()))
    case = read_matpower(path)
    assert (case.system.lines, case.system.units) == (clean.system.lines, clean.system.units)
    assert case.demand_mw.tolist() == clean.demand_mw.tolist()


@pytest.mark.parametrize(
    ("old", "new", "changed", "message"),
    [
        (" 33,", " 30,", {}, "line 1: is version 30, and PSS/E RAW is read in versions 32 to 35"),
        ("0, 50.0", "1, 50.0", {}, "line 1: IC is not 0"),
        (" 50.0", " 0", {}, "line 1: SBASE must be positive"),
        (",50,5", ",5O,5", {}, "line 9 (load), field PL: '5O' is not a number"),
        ("4,'1',1,1", "8,'1',1,1", {}, "line 10 (load), field I: 8 is not in the bus data"),
        ("5,'PLANT'", "4,'PLANT'", {}, "line 7 (bus), field I: 4 repeats an earlier bus"),
        ("13.8,2", "13.8,7", {}, "line 7 (bus), field IDE: 7 is not 1 to 4"),
        ("5,'1',34", "6,'1',34", {}, "line 17 (generator), field I: 6 is not in the bus data"),
        ("80,10", "8,10", {}, "line 17 (generator): PB 10 and PT 8 must be"),
        ("0.01,0.1,", "0.01,,", {}, "line 19 (branch), field X: is blank"),
        ("200,210", "-1,210", {}, "line 19 (branch), field RATEA: -1 is not 0 or more"),
        ("200,210", "-1,210", {"version": 35}, "field RATE1: -1 is not 0 or more"),
        ("3,4,0,'1',1", "3,4,0,'1',4", {}, "line 22 (transformer), field CW: 4 is not 1 to 3"),
        ("3,4,0", "3,3,0", {}, "line 22 (transformer), field J: 3 is at another winding too"),
        ("7,4,5", "7,4,6", {}, "field K: 6 is not in the bus data"),
        ("0.98,0", "0,0", {}, "line 25 (transformer), field WINDV: 0 is not positive"),
        ("0.98,0", "1e-320,0", {}, "line 25 (transformer), field WINDV: "),
        ("0,0.2,100", "0,,100", {}, "field X2-3: is blank"),
        ("0,0.2,100", "0,0.2,0", {}, "field SBASE2-3: 0 is not positive"),
        ("0.97,0,0,41,42,43\n", "", {}, "the transformer data end inside a record"),
        ("33,0\n", "33,5\n", {}, "field TAB: 5 is not in the impedance correction data"),
        ("33,0\n", "33,5\n", {"correction": "5,1,1,0.9"}, "rising values of T"),
        ("115.0", "0", {"transformer": "3,4,0,'1',2\n0,0.1\n1\n1"}, "field J: 4 has no BASKV"),
        ("", "", {"transformer": "3,4,0,'1',1,3\n9e9,0.1\n1\n1"}, "pypowsybl cannot convert"),
        ("", "", {"two_terminal": "'P',1,10,20,200\n7,1"}, "data end inside a record"),
        ("", "", {"two_terminal": "'P',1,10,20,0\n7,1\n4,1"}, "VSCHD positive"),
        ("", "", {"two_terminal": "'P',1,10,20,9\n7,1\n8,1"}, "field IP: 8 is not in the bus"),
        ("", "", {"VSC": "'P',1,10\n7,2,1,20\n4,2,1,20"}, "needs a converter of TYPE 1"),
        ("", "", {"VSC": "'P',1,10\n7,1,1,1\n4,2,1,20"}, "1 kV cannot carry 20 MW"),
        ("", "", {"multi_terminal": "'M',1,1,0,1,7\n7,1\n1,7"}, "set MDC to 0"),
        ("", "", {"FACTS": "'F',3,4,1"}, "(FACTS device): it carries real power"),
        ("", "", {"induction": "4,'1',1"}, "(induction machine): it carries real power"),
        ("", "", {"GNE": "'G','MODEL',1,4"}, "(GNE device): it carries real power"),
    ],
)
def test_what_cannot_be_honoured_is_refused_in_the_files_words(saved, old, new, changed, message):
    with pytest.raises(InputError, match=f"grid.RAW: .*{re.escape(message)}"):
        read_matpower(saved(old, new, **changed))


def test_a_file_that_is_cut_off_is_never_read_as_a_smaller_one(saved):
    path, text = saved(), text_of()
    for end in range(0, text.index("0 / END OF switched"), 11):
        path.write_text(text[:end])
        with pytest.raises(InputError, match=r"gives no version|is version 3,|is the file cut off"):
            read_matpower(path)


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_LINES"])
def test_the_limits_on_size(saved, monkeypatch, limit):
    monkeypatch.setattr(records, limit, 20)
    with pytest.raises(InputError, match="more than the limit of"):
        read_matpower(saved())


def test_a_missing_extra_is_named_with_its_command(saved, monkeypatch):
    monkeypatch.setattr(transformers, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape('run: pip install ".[psse]"')):
        read_matpower(saved())


@pytest.mark.slow
def test_reading_prints_only_notes_and_writes_nothing(saved, tmp_path):
    script = "import sys, pathlib, pipeline.inputs.matpower as m\n"
    script += "m.read_matpower(pathlib.Path(sys.argv[1]))"
    run = subprocess.run([sys.executable, "-c", script, saved()], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "")
    assert {line[:5] for line in run.stderr.splitlines()} == {"note:"}
    assert [path.name for path in tmp_path.iterdir()] == ["grid.RAW"]


@pytest.mark.slow
def test_activsg2000_has_the_same_flows_from_raw_as_from_matpower(reference):
    folder = reference / "systems/activsg2000"
    files = [Matpower(folder / f"ACTIVSg2000.{suffix}") for suffix in ("RAW", "m")]
    raw, m = files
    assert raw.bus["bus"].tolist() == m.bus["bus"].tolist()
    assert raw.gen["bus"].to_dict() == m.gen["bus"].to_dict()
    # The .m file rounds loads and outputs to 0.01 MW, and RAW to 0.001 MW.
    assert_allclose(raw.demand_mw, m.demand_mw, atol=0.00501)
    assert_allclose(raw.gen["PG"], m.gen["PG"], atol=0.00501)
    flows = []
    for file in files:
        system = file.system(units=file.units())
        order = np.lexsort(system.line_ends)
        for own in (m, file):
            injection = system.by_bus(system.unit_bus, own.gen["PG"].to_numpy()) - own.demand_mw
            flows.append(system.flow_mw(injection)[order])
    assert abs(flows[0]).max() > 1000
    assert_allclose(flows[0], flows[2], atol=1e-6)
    assert_allclose(flows[1], flows[3], atol=0.1)


def test_a_folder_gives_a_raw_file_its_costs(saved, tmp_path):
    """The plant at bus 5 is cheaper, and its winding carries 41 MW."""
    saved()
    units = "unit,kind,gen,energy_usd_per_mwh\ndear,slow,1,30\ncheap,slow,3,10\n"
    (tmp_path / "units.csv").write_text(units)
    hours = "".join(f"2024-06-03 {hour:02}:00,90\n" for hour in range(24))
    (tmp_path / "day_ahead.csv").write_text("time,load\n" + hours)
    result = clear(tmp_path, design="energy-only").result
    assert result.objective_usd == pytest.approx(24 * (41 * 10 + 49 * 30))
