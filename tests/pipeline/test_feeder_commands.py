import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from optimization.distribution import LimitRules
from pipeline.cli import main
from pipeline.inputs.predictions import read_qualified_capacity
from tests.optimization.distribution.oracle import (
    EXAMPLE,
    MIXED,
    ROUND_KV,
    OpenDss,
    resistor,
    write_feeder,
)

TWO_LINES = resistor("l", "sub.1", "near.1", 10) + resistor("m", "near.1", "far.1", 10)

# A stiff 10 kV source, and 0.1 pu of resistance to `near`: at V pu it sends out 10 V (V - 1) MW.
ONE_LINE = resistor("l", "sub.1", "near.1", 10)
# A transformer of so many kVA with next to no impedance, and then the same 0.1 pu to `home`.
SERVICE = (
    "new transformer.t phases=1 buses=[sub.1 lv.1] kvs=[10 0.5] kvas=[{0} {0}] xhl=1e-4 "
    "%loadloss=0 ppm=0\n" + resistor("drop", "lv.1", "home.1", 0.025)
)


def summary_of(tmp_path):
    return json.loads((tmp_path / "out/summary.json").read_text())


def table_of(tmp_path, name):
    return pd.read_parquet(tmp_path / f"out/{name}.parquet")


def round_feeder(tmp_path, body):
    return write_feeder(tmp_path, body, ROUND_KV, f"{ROUND_KV} {ROUND_KV / 20}")


@pytest.fixture
def qualify(flexmarket, tmp_path):
    def run(master, rows, *options, more=""):
        table = tmp_path / "aggregators.csv"
        table.write_text(f"aggregator,bus,phase,capacity_mw,connection{more}\n{rows}\n")
        return flexmarket(
            "qualify", master, "--aggregators", table, "--out", tmp_path / "out", *options
        )

    return run


def test_powerflow_writes_opendss_voltages_to_results(flexmarket, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, _ = flexmarket("powerflow", EXAMPLE / "ieee123.dss")
    assert code == 0
    assert "278 nodes; the primary is at 0.9792-1.0500 pu" in out
    table = pd.read_parquet("results/voltages.parquet")
    theirs = OpenDss(EXAMPLE / "ieee123.dss").vm_pu(table.bus + "." + table.phase.astype(str))
    assert table.vm_pu.to_numpy() == pytest.approx(theirs, abs=1e-5)


def test_qualify_writes_caps_what_binds_and_the_cost_of_fairness(qualify, tmp_path):
    master = write_feeder(tmp_path, TWO_LINES, ROUND_KV, ROUND_KV)
    assert qualify(master, "x,near,1,1,\ny,FAR,a,1,")[0] == 0
    fair = pd.read_parquet(tmp_path / "out/capacity.parquet")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert fair.aggregator.tolist() == ["x", "y"]
    assert fair.limited_by.tolist() == ["upper voltage at far.1"] * 2
    assert summary["fairness_cost_mw"] == pytest.approx(0.525 - fair.qualified_mw.sum(), abs=1e-3)

    qualify(master, "x,near,1,1,\ny,far,1,1,", "--allocation", "max-total", "--envelope", "corner")
    most = pd.read_parquet(tmp_path / "out/capacity.parquet")
    assert most.qualified_mw.tolist() == pytest.approx([0.525, 0], abs=1e-3)


def test_qualify_says_where_the_feeder_is_already_broken(qualify, tmp_path):
    master = write_feeder(tmp_path, MIXED)
    code, _, err = qualify(master, "roof,home,1.2,0.02,delta", "--load-scale", "3")
    assert code == 0
    assert "already breaks" in err
    summary, limits = summary_of(tmp_path), pd.read_parquet(tmp_path / "out/limits.parquet")
    assert set(limits.limit[limits.broken]) == set(summary["existing_violations"])
    assert next(iter(summary["existing_violations"])) in err
    (low_pu,) = OpenDss(master, 3).vm_pu(["c.1"])
    by_pu = summary["existing_violations"]["lower voltage at c.1"]
    assert by_pu == pytest.approx(0.95 - low_pu, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "export_mw", "import_mw"),
    [
        ("", 10 * 1.05 * 0.05, 10 * 0.95 * 0.05),
        ("--min-voltage 0.98 --max-voltage 1.03", 10 * 1.03 * 0.03, 10 * 0.98 * 0.02),
        ("--reverse-flow 0.2", 0.2 + 0.1 * 0.2**2, 0.475),
        ("--controls acting --voltage-step 0.01", 10 * 1.01 * 0.01, 10 * 0.99 * 0.01),
        ("--limits limits.csv", 10 * 1.02 * 0.02, 0.3 * 0.97),  # 30 A at 10 kV are 0.3 MVA
        ("--waive near.1 --waive sub", 1, 1),
    ],
)
def test_the_primarys_limits_are_set(qualify, tmp_path, monkeypatch, options, export_mw, import_mw):
    monkeypatch.chdir(tmp_path)
    Path("limits.csv").write_text("limit,value\nupper voltage at near,1.02\nline.l,30\n")
    master = round_feeder(tmp_path, ONE_LINE)
    assert qualify(master, "x,near,1,1,,1", *options.split(), more=",import_mw")[0] == 0
    (cap,) = table_of(tmp_path, "capacity").itertuples()
    assert (cap.qualified_mw, cap.qualified_import_mw) == approx((export_mw, import_mw), abs=3e-4)


@pytest.mark.parametrize(
    ("rating", "options", "export_mw", "import_mw"),
    [
        ("1000", "--min-secondary-voltage 0.99 --max-secondary-voltage 1.02", 0.204, 0.099),
        ("1000", "--max-voltage 1.02", 0.204, 0.475),
        ("100", "--nameplate-share 1.2", 0.12 * 1.012, 0.12 * 0.988),
        ("100", "--waive nameplates", 0.525, 0.475),
        ("100", "--waive nameplates --waive secondaries", 1, 1),
        ("100 emerghkva=200 normhkva=150", "--emergency", 0.2 * 1.02, 0.2 * 0.98),
    ],
)
def test_a_secondarys_limits_are_set(qualify, tmp_path, rating, options, export_mw, import_mw):
    kva, *stated = rating.split()
    edit = f"edit transformer.t {' '.join(stated)}"
    master = round_feeder(tmp_path, SERVICE.format(kva) + edit)
    assert qualify(master, "x,home,1,1,,1", *options.split(), more=",import_mw")[0] == 0
    (cap,) = table_of(tmp_path, "capacity").itertuples()
    assert (cap.qualified_mw, cap.qualified_import_mw) == approx((export_mw, import_mw), abs=3e-4)


@pytest.mark.parametrize(
    ("options", "limit", "room"),
    [
        ("--max-voltage 0.99 --voltage-tolerance 0.01", "upper voltage at near.1", 0.01),
        ("--limits limits.csv --rating-tolerance 0.2", "current in line.l.1", 0.2),
        ("--unbalance 0.004", "unbalance at far", 0.004),
    ],
)
def test_the_tolerances_and_unbalance_are_set(qualify, tmp_path, monkeypatch, options, limit, room):
    monkeypatch.chdir(tmp_path)
    Path("limits.csv").write_text("limit,value\nline.l,10\n")
    body = ONE_LINE + "new line.m bus1=sub bus2=far r1=10 r0=10 x1=0 x0=0 c1=0 c0=0\n"
    master = round_feeder(tmp_path, body + "new load.x phases=1 bus1=near.1 kv=10 kw=99")
    row = "x,far,1,1,,0" if "unbalance" in options else "x,near,1,1,,1"
    assert qualify(master, row, *options.split(), more=",import_mw")[0] == 0
    use = table_of(tmp_path, "limits").set_index("limit").loc[limit]
    assert (use.binds, use.worst - use.idle) == (True, approx(room, rel=0.01))


def test_each_site_has_its_cap_and_each_binding_limit_its_repair(qualify, tmp_path):
    """`x` has a cap for each site. `y` sends half to `side`, and its other half is dead."""
    body = ONE_LINE + resistor("m", "sub.1", "side.1", 20) + resistor("n", "sub.1", "off.1", 1)
    master = round_feeder(tmp_path, body + "open line.n 1")
    rows = "x,sub,1,0.1,,\ny,side,1,0.2,,0.5\nx,near,1,2,,\ny,off,1,0.2,,0.5"
    assert qualify(master, rows, more=",distribution_factor")[0] == 0
    capacity, sites = table_of(tmp_path, "capacity"), table_of(tmp_path, "sites")
    assert capacity.capacity_mw.tolist() == approx([2.1, 0.4])
    assert capacity.qualified_mw.tolist() == approx([0.625, 0.2], abs=3e-4)
    assert capacity.limited_by.tolist() == ["upper voltage at near.1", "a site is not energized"]
    assert sites.qualified_mw.tolist() == approx([0.1, 0.2, 0.525, 0], abs=3e-4)
    assert sites.limited_by.tolist() == ["", "", *capacity.limited_by]
    (limit,) = table_of(tmp_path, "limits").itertuples()
    assert (limit.limit, limit.state, limit.bus) == ("upper voltage at near.1", "", "near")
    assert limit.frees_mw == approx(2 - 0.525, abs=1e-3)
    assert "Lifting upper voltage at near.1" in (tmp_path / "out/index.html").read_text()
    assert read_qualified_capacity(tmp_path / "out/capacity.parquet", np.arange(2), ["y", "x"])[
        "x"
    ].tolist() == approx([0.625] * 2, abs=3e-4)


def test_caps_hold_in_the_chosen_switching_states(qualify, flexmarket, tmp_path):
    master = round_feeder(tmp_path, ONE_LINE + resistor("tie", "sub.1", "near.1", 20, "enabled=no"))
    states = tmp_path / "states.csv"
    states.write_text("state,switch,closed\nnormal,,\nBack fed,l,open\nBack fed,tie,closed\n")
    qualify(master, "x,near,1,1,", "--switching", states)
    assert summary_of(tmp_path)["qualified_mw"] == approx(0.525 / 2, abs=3e-4)
    assert summary_of(tmp_path)["switching_states"] == ["normal", "Back fed"]
    assert table_of(tmp_path, "limits").state.tolist() == ["Back fed"]
    qualify(master, "x,near,1,1,", "--switching", states, "--state", "normal")
    assert summary_of(tmp_path)["qualified_mw"] == approx(0.525, abs=3e-4)

    command = "powerflow", master, "--switching", states, "--out", tmp_path / "out"
    assert "choose one of these with --state" in flexmarket(*command)[2]
    assert flexmarket(*command, "--state", "back FED", "--max-voltage", "0.99")[0] == 0
    assert summary_of(tmp_path)["violations"]["upper voltage at near.1"] == approx(0.01, abs=1e-6)


@pytest.mark.parametrize(
    ("mw", "options", "told"),
    [(0.01, [], False), (1, [], True), (1, ["--controls", "held"], False)],
)
def test_it_says_when_the_caps_would_move_a_held_regulator(qualify, tmp_path, mw, options, told):
    """A megawatt lifts the regulator's voltage by 0.03 pu, which is twice its band."""
    body = """new line.l bus1=sub bus2=a r1=4.7 x1=0 r0=4.7 x0=0
new transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new regcontrol.r transformer=r winding=2 vreg=120 band=2 ptratio=60"""
    _, _, err = qualify(write_feeder(tmp_path, body), f"x,b,abc,{mw},", *options)
    assert summary_of(tmp_path)["qualified_mw"] == mw
    assert ("these caps would move them; --controls acting" in err) == told


def test_many_aggregators_print_as_a_short_table(qualify, tmp_path):
    rows = "\n".join(f"a{n},near,1,{0.1 + n / 100}," for n in range(60))
    _, out, _ = qualify(round_feeder(tmp_path, ONE_LINE), rows)
    assert "The 10 of 60 aggregators that lose the most" in out
    assert (out.splitlines()[2].split()[0], len(out.splitlines())) == ("a59", 14)
    assert len(table_of(tmp_path, "capacity")) == 60


@pytest.fixture(scope="module")
def qualified(tmp_path_factory):
    """A folder with a feeder, some bad tables, and a result."""
    folder = tmp_path_factory.mktemp("qualified")
    (folder / "limits.csv").write_text("limit,value\nline.z,100\n")
    (folder / "states.csv").write_text("state,switch,closed\nopen,z,open\n")
    (table := folder / "aggregators.csv").write_text("aggregator,bus,phase,capacity_mw\nx,near,1,1")
    command = "qualify", write_feeder(folder, TWO_LINES), "--aggregators", table
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, command), "--out", str(folder / "out")])
    return folder


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("x,neer,1,1,", [], "'bus': x: the feeder has no bus 'neer' (the nearest names are near"),
        ("x,near,2,1,", [], "'bus': x: bus near has no phase 2, only 1"),
        ("x,near,1,1,delta", [], "'bus': x: a delta connection needs two or three"),
        ("x,near,1,1,", ["--load-scale", "-1"], "the load scale must be"),
        ("x,near,1,1,", ["--pv", "absent.csv"], "absent.csv"),
        ("x,near,1,1,", ["--max-voltage", "126"], "--max-voltage"),
        ("x,near,1,1,", ["--min-voltage", "1.06"], "--min-voltage (1.06 pu) must be"),
        ("x,near,1,1,", ["--waive", "neer"], "--waive: 'neer' names no limit"),
        ("x,near,1,1,", ["--limits", "limits.csv"], "limits.csv: 'line.z' names no limit"),
        ("x,near,1,1,", ["--voltage-step", "0.03"], "is a limit for --controls acting"),
        ("x,near,1,1,", ["--either-bank-state"], "is for --controls acting"),
        ("x,near,1,1,", ["--kvar", "limits.csv"], "--kvar is for a series"),
        ("x,near,1,1,", ["--series", "master.dss"], "has a yearly or daily shape"),
        ("x,near,1,1,", ["--state", "a"], "give that with --switching"),
        ("x,near,1,1,", ["--switching", "states.csv", "--state", "opne"], "did you mean 'open'?"),
        ("x,near,1,1,", ["--switching", "states.csv"], "no line 'z' to switch (in state 'open')"),
    ],
)
def test_bad_input_exits_2_and_keeps_earlier_results(
    qualify, tmp_path, monkeypatch, qualified, row, options, message
):
    monkeypatch.chdir(shutil.copytree(qualified, tmp_path, dirs_exist_ok=True))
    earlier = (tmp_path / "out/capacity.parquet").read_bytes()
    code, _, err = qualify("master.dss", row, *options)
    assert code == 2
    assert message in err
    assert (tmp_path / "out/capacity.parquet").read_bytes() == earlier


def test_a_collapsed_feeder_exits_3(flexmarket, tmp_path):
    load = "new load.x phases=1 bus1=far.1 kv=7.2 kw=9000 vminpu=0 vlowpu=0"
    master = write_feeder(tmp_path, TWO_LINES + load)
    code, _, err = flexmarket("powerflow", master, "--out", tmp_path / "out")
    assert code == 3
    assert "no solution" in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["powerflow", "qualify"])
def test_the_example_in_the_help_runs(flexmarket, command, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    text = flexmarket(command, "--help")[1].partition("Example: flexmarket")[2]
    monkeypatch.chdir(EXAMPLE.parents[2])
    assert flexmarket(*text.split(), "--out", tmp_path)[0] == 0


def test_the_help_states_the_default_limits(flexmarket):
    text, rules = " ".join(flexmarket("qualify", "--help")[1].split()), LimitRules()
    for option, default in {
        "--nameplate-share": rules.nameplate_share,
        "--voltage-step": rules.step_pu,
        "--voltage-tolerance": rules.voltage_tolerance_pu,
        "--rating-tolerance": rules.rating_tolerance,
    }.items():
        assert text.partition(option)[2].partition("; ")[2].startswith(f"{default:g} by default")
