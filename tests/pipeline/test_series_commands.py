"""`qualify` and `powerflow` through a series, and `qualify_series`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flexmarket as fm
from pipeline.inputs.predictions import read_qualified_capacity
from pipeline.single_feeder import caps as caps_module
from pipeline.single_feeder import series as runner
from tests.optimization.distribution.oracle import ROUND_KV, OpenDss, resistor, write_feeder

# With 0.1 pu of resistance, 0.525 MW of net export reach 1.05 pu, and 0.475 MW of import 0.95 pu.
LOADED = resistor("l", "sub.1", "near.1", 10) + (
    "new load.home phases=1 bus1=near.1 kv=10 kw=100 kvar=0 vminpu=0 vlowpu=0 vmaxpu=2 "
)
REGULATED = """new line.l bus1=sub bus2=a r1=2 x1=4 r0=2 x0=4
new transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new regcontrol.r transformer=r winding=2 vreg=123 band=1 ptratio=60
new load.town bus1=b kv=12.47 kw=2000 kvar=500"""
HOURS = pd.date_range("2020-07-10", periods=48, freq="h")


@pytest.fixture
def run(flexmarket, tmp_path, monkeypatch):
    """Runs a command on a feeder, with each keyword's columns as the table of that option."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLEXMARKET_WORKERS", "1")

    def run(line, body=LOADED, code=0, **tables):
        kv = 12.47 if body == REGULATED else ROUND_KV
        command, *options = line.split()
        for name, columns in tables.items():
            pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
            options += [f"--{name}", f"{name}.csv"]
        ended, out, err = flexmarket(command, write_feeder(tmp_path, body, kv, kv), *options)
        assert ended == code, err
        return fm.load_result("results") if code == 0 else None, out + err

    return run


def offers(**more):
    return {"aggregator": ["x"], "bus": "near", "phase": 1, "capacity_mw": 1.0, **more}


def test_each_row_has_its_own_caps_and_one_with_no_solution_has_zero(run, monkeypatch):
    monkeypatch.setattr(caps_module, "_ROWS_A_PART", 2)
    series = {"time": HOURS[:5], "load": [1, 3, 99, 1, 1], "cars": [1, 1, 1, 1, 0.2]}
    result, said = run(
        "qualify", series=series, aggregators=offers(import_mw=1, availability="cars")
    )
    capacity = result.tables["capacity"]
    assert capacity.time.tolist() == HOURS[:5].tolist()
    assert capacity.capacity_mw.tolist() == series["cars"]
    assert capacity.qualified_mw.tolist() == approx([0.625, 0.825, 0, 0.625, 0.2], abs=3e-4)
    assert capacity.qualified_import_mw.tolist() == approx([0.375, 0.175, 0, 0.375, 0.2], abs=3e-4)
    upper = "upper voltage at near.1"
    assert capacity.limited_by.tolist() == [upper, upper, runner.COLLAPSED, upper, ""]
    assert result.tables["sites"][list(capacity)].equals(capacity)
    limits = result.tables["limits"].set_index("limit")
    assert limits.binding_rows.to_dict() == {upper: 3, "lower voltage at near.1": 3}
    assert result.summary["qualified_mw"] == approx(capacity.qualified_mw.mean())
    assert (result.summary["times"], result.summary["unsolved_times"]) == (5, 1)
    assert "1 of 5 times have no solution, and so caps of zero: 2020-07-10 02:00" in said
    assert "Over time" in Path("results/index.html").read_text()


def test_a_series_with_no_solution_at_all_is_infeasible(run):
    series = {"time": HOURS[:2], "load": 99}
    assert "series.csv: no row" in run("qualify", code=3, series=series, aggregators=offers())[1]
    assert "series.csv: the power flow has no" in run("powerflow", code=3, series=series)[1]
    assert not Path("results").exists()


def test_a_limit_keeps_the_figures_of_its_worst_row(run):
    """V (1 - V) = 0.1 P, so 0.9 MW leave 0.9 pu, and 0.564 MW leave 0.94 pu."""
    series = {"time": HOURS[:4], "home": [564, 900, 100, 564]}
    result, _ = run("qualify", series=series, aggregators=offers(capacity_mw=0.1))
    (limit,) = result.tables["limits"].itertuples()
    assert (limit.idle, limit.rows, limit.binding_rows) == (approx(0.9, abs=1e-5), 3, 0)
    assert result.summary["existing_violations"] == approx({limit.limit: 0.05}, abs=1e-5)


def test_the_market_takes_a_day_of_scaled_meter_data(run):
    series = {"time": HOURS, "home": 50 + 50 * (HOURS.day == 11) * (HOURS.hour >= 12)}
    line = "qualify --load-scale 2 --start 2020-07-11 --days 1"
    result, said = run(line, series=series, aggregators=offers(availability="cars"))
    assert result.summary["times"] == 24
    assert "lacks these availabilities, which count as 1: cars" in said
    caps = read_qualified_capacity(
        Path("results/capacity.parquet"), np.arange(24), ["x"], "2020-07-11"
    )
    assert caps["x"].tolist() == approx([0.625] * 12 + [0.725] * 12, abs=3e-4)
    said = run("powerflow --start 2021-01-01", code=2, series=series)[1]
    assert "has no row for 2021-01-01; it runs from 2020-07-10 to 2020-07-11" in said


def test_the_feeders_own_shape_is_followed_on_any_day(run):
    body = f"new loadshape.d npts=24 interval=1 mult=({'1 ' * 6}{'2 ' * 18})\n{LOADED}daily=d"
    line = "qualify --series master.dss --start 2020-07-10 --days 2"
    capacity = run(line, body, aggregators=offers())[0].tables["capacity"]
    assert capacity.time.tolist() == HOURS.tolist()
    assert capacity.qualified_mw.tolist() == approx(([0.625] * 6 + [0.725] * 18) * 2, abs=3e-4)


def test_controls_settle_at_each_rows_own_kw_and_kvar(run):
    kw, kvar = [400, 3000], [-300, 1500]
    tables = {"series": {"time": HOURS[:2], "town": kw}, "kvar": {"time": HOURS[:2], "town": kvar}}
    voltages = run("powerflow", REGULATED, **tables)[0].tables["voltages"]
    result, _ = run(
        "qualify", REGULATED, aggregators=offers(bus="b", phase="abc", capacity_mw=9), **tables
    )
    for row, cap_mw in enumerate(result.tables["capacity"].qualified_mw):
        commands = f"solve\nedit load.town kw={kw[row]} kvar={kvar[row]}"
        dss, ours = OpenDss("master.dss", commands=commands), voltages[voltages.time == HOURS[row]]
        nodes = ours.bus + "." + ours.phase.astype(str)
        assert ours.vm_pu.to_numpy() == approx(dss.vm_pu(nodes), abs=1e-5)
        at_cap = dss.connect([fm.Site("x", "b", (1, 2, 3))]).vm_pu(nodes, [cap_mw])
        assert at_cap.max() == approx(1.05, abs=1e-4)


def test_powerflow_counts_the_times_that_break_a_limit(run):
    result, said = run("powerflow", series={"time": HOURS[:3], "load": [9, 99, 1]})
    near = result.tables["voltages"].query("bus == 'near'").vm_pu
    assert near.tolist() == approx([0.9, np.nan, 0.5 + 0.24**0.5], abs=1e-6, nan_ok=True)
    summary = result.summary
    assert (summary["violating_times"], summary["unsolved_times"]) == (2, 1)
    assert summary["violations"] == approx({"lower voltage at near.1": 0.05}, abs=1e-6)
    assert "1 of 3 times have no solution" in said


@pytest.fixture
def arguments(tmp_path):
    feeder = fm.read_feeder(write_feeder(tmp_path, REGULATED))
    table = offers(aggregator=["x", "y"], bus=["a", "b"], phase=["1", "abc"], capacity_mw=5)
    aggregators = fm.read_aggregators(pd.DataFrame(table))
    load = pd.DataFrame({"time": HOURS[:8], "load": [0.2, 1, 0.5, 1.6, 0.2, 1.3, 1, 0.7]})
    flow = fm.PowerFlow(feeder, aggregators.sites, controls="acting")
    return flow, aggregators, fm.read_feeder_series(load, feeder)


def test_like_rows_are_solved_once(arguments, monkeypatch):
    solved = []

    def counted(*given, **more):
        solved.append(more["load_scale"].item())
        return fm.qualify(*given, **more)

    monkeypatch.setattr(runner, "qualify", counted)
    caps = fm.qualify_series(*arguments)
    assert solved == [0.2, 1, 0.5, 1.6, 1.3, 0.7]
    assert (caps.qualified_mw[[4, 6]] == caps.qualified_mw[[0, 1]]).all()
    with pytest.raises(fm.InputError, match="not built with these aggregators"):
        fm.qualify_series(fm.PowerFlow(arguments[0].feeder), *arguments[1:])


@pytest.mark.parametrize(
    "workers", [1, pytest.param(2, marks=[pytest.mark.slow, pytest.mark.exhaustive])]
)
def test_the_caps_do_not_depend_on_the_jobs_or_the_workers(arguments, monkeypatch, workers):
    whole = fm.qualify_series(*arguments)
    monkeypatch.setattr(runner, "_MOST_ROWS_A_JOB", 2)
    monkeypatch.setenv("FLEXMARKET_WORKERS", str(workers))
    spread = fm.qualify_series(*arguments)
    assert spread.capacity.equals(whole.capacity)
    assert spread.limits.equals(whole.limits)
