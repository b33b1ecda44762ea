import json

import pandas as pd
import pytest

from tests.optimization.distribution.oracle import (
    EXAMPLE,
    MIXED,
    ROUND_KV,
    OpenDss,
    resistor,
    write_feeder,
)

TWO_LINES = resistor("l", "sub.1", "near.1", 10) + resistor("m", "near.1", "far.1", 10)


@pytest.fixture
def qualify(flexmarket, tmp_path):
    def run(master, rows, *options):
        table = tmp_path / "aggregators.csv"
        table.write_text(f"aggregator,bus,phase,capacity_mw,connection\n{rows}\n")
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
    assert "lower voltage at c.1" in err
    assert "roof is not on the primary" in err


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ("x,neer,1,1,", [], "'bus': x: the feeder has no bus 'neer' (the nearest names are near"),
        ("x,near,2,1,", [], "'bus': x: bus near has no phase 2, only 1"),
        ("x,near,1,1,delta", [], "'bus': x: a delta connection needs two or three"),
        ("x,near,1,1,", ["--load-scale", "-1"], "the load scale must be"),
        ("x,near,1,1,", ["--pv", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_exits_2_and_keeps_earlier_results(qualify, tmp_path, row, options, message):
    master = write_feeder(tmp_path, TWO_LINES)
    qualify(master, "x,near,1,1,")
    earlier = (tmp_path / "out/capacity.parquet").read_bytes()
    code, _, err = qualify(master, row, *options)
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
