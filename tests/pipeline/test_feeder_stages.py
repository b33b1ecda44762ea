"""The feeder's stages, on two lines of 0.1 pu where V (V - 1) / 0.1 MW raise an end to V pu."""

import json
from pathlib import Path

import pandas as pd
import pytest

from features.feeder_states import capacity_features
from optimization.distribution import qualify
from pipeline.inputs.params_file import read_params
from pipeline.project.creation import create_project
from pipeline.stages._common.feeder_day import FeederDay
from tests.optimization.distribution.oracle import ROUND_KV, resistor, write_feeder
from tests.pipeline.projects import edit, make_small

FEEDER = Path("data/example/feeder")
BODY = f"""
new transformer.reg phases=3 buses=[sub out] kvs=[{ROUND_KV} {ROUND_KV}] kvas=[9000 9000]
~ xhl=1e-4 %loadloss=1e-6 ppm=0
new regcontrol.reg transformer=reg winding=2 vreg=100 band=1 ptratio=100
new load.x phases=1 bus1=out.3 kv=10 kw=100
{resistor("one", "out.1", "east.1", 10)}{resistor("two", "out.2", "west.2", 10)}
"""
# Two thirds of the aggregator's MW flow in the east.
SITES = """aggregator,bus,phase,capacity_mw,energy_offer_usd_per_mwh,colour
both,east,1,0.6,-50,red
both,west,2,0.3,,blue
"""


@pytest.fixture
def params(tmp_path, small_system, monkeypatch):
    """The params file of a new project."""
    create_project(tmp_path, "quick")
    make_small(tmp_path, small_system)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLEXMARKET_WORKERS", "1")
    write_feeder(FEEDER, BODY, ROUND_KV, ROUND_KV)
    (FEEDER / "aggregators.csv").write_text(SITES)
    edit(path := Path("params.yaml"), "states_per_hour: 4", "states_per_hour: 3")
    edit(path, "controls: held", "controls: acting")
    return path


@pytest.fixture
def stages(flexmarket):
    def run(*names):
        done = [flexmarket("stage", name) for name in names]
        assert [code for code, *_ in done] == [0] * len(names), done
        return "".join(error for *_, error in done)

    return run


@pytest.mark.exhaustive
@pytest.mark.slow
def test_an_aggregator_of_two_sites_is_held_to_the_voltage_step_from_end_to_end(params, stages):
    edit(params, "step_pu: 0.06", "step_pu: 0.02")
    edit(params, "risk: 0.01", "risk: 0.1")
    edit(params, "calibration_states_per_hour: 6", "calibration_states_per_hour: 1")
    edit(params, "events: 5", "events: 1")
    assert "not used: colour" in stages("simulate_feeder")
    stages("day_ahead", "train_capacity", "predict_capacity", "clear_der", "replay_feeder")

    exact = pd.read_parquet("data/feeder_runs/exact.parquet")
    assert exact["qualified_mw"].tolist() == pytest.approx([1.5 * 0.204] * 24, rel=1e-3)
    assert set(exact["limited_by"]) == {"voltage rise at east.1"}
    limits = pd.read_parquet("data/feeder_runs/limits.parquet")
    assert limits[["bus", "binds"]].to_numpy().tolist() == [["east", True]] * 24
    features = json.loads(Path("models/capacity/model.json").read_text())["features"]
    assert [name for name in features if name.startswith(("tap", "avail"))] == ["available_mw:both"]
    events = pd.read_parquet("data/feeder_replay/events.parquet").groupby("policy")
    steps = events["voltage_step_pu"].max()
    # 0.6 MW raise the east to (1 + 1.24 ** 0.5) / 2 pu.
    assert steps[["exact", "unqualified"]].tolist() == pytest.approx([0.02, 0.05678], abs=1e-4)
    assert 0.019 < steps["learned"] < 0.02001
    harm = events[["violated", "beyond_tolerance", "caps_unsafe"]].mean()
    assert harm.loc[["learned", "unqualified"]].to_numpy().tolist() == [[0] * 3, [1] * 3]
    places = pd.read_parquet("data/feeder_replay/places.parquet").query("kind == 'aggregator'")
    assert places[["name", "bus"]].to_numpy().tolist() == [["both", "east"], ["both", "west"]]


def test_params_that_name_no_controls_hold_them_and_a_table_sets_limits(params):
    edit(params, "  controls: acting", "  # acting")
    edit(params, "step_pu: 0.06", "step_pu: 0.02")
    edit(params, "  limits: null", "  limits: limits.csv")
    (FEEDER / "limits.csv").write_text("limit,value\nupper voltage at east,1.04\n")
    hour = FeederDay(read_params(params).feeder).hour(0, 0)
    caps = qualify(hour.flow, hour.available_mw)
    assert caps.qualified_mw == pytest.approx([1.5 * 0.416], rel=1e-3)
    assert "tap:reg" in capacity_features(hour.flow, hour.forecast())


def test_the_params_and_the_table_both_waive(params):
    edit(params, "waived: []", "waived: [nameplates]")
    edit(params, "  limits: null", "  limits: limits.csv")
    (FEEDER / "limits.csv").write_text("limit,value\nwest,waive\n")
    names = FeederDay(read_params(params).feeder).hour(0, 0).flow.limits.names
    assert "upper voltage at east.1" in names
    assert [name for name in names if "west" in name or "transformer" in name] == []


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("waived: []", "waived: [north]", "params.yaml: feeder: 'north' names no limit"),
        ("  limits: null", "  limits: none.csv", "none.csv"),
        ("  limits: null", "  limits: ../limits.csv", "must lie inside"),
    ],
)
def test_the_check_refuses_a_limit_that_is_not_there(params, flexmarket, old, new, cause):
    edit(params, old, new)
    code, _, error = flexmarket("stage", "check")
    assert (code, cause in error) == (2, True), error
