"""Feeders with a year in a project: what `check` refuses, and what reruns when one changes."""

import json
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from optimization import InputError
from pipeline import paths
from pipeline.project.creation import create_project
from pipeline.project.running import prepare_stage
from pipeline.project.stage_list import read_stages, yaml_text
from tests.pipeline.projects import edit, make_small, run, stages_run

OURS, PARAMS = Path(sys.prefix), Path("params.yaml")
NORTH = 'north: {substation_bus: "2", folder: data/feeders/north}'
SOUTH = 'south: {substation_bus: "1", folder: data/feeders/south}'
MARKET = {"clear_der", "replay_feeder"}


@pytest.fixture
def project(tmp_path, small_system, monkeypatch):
    """With the feeders `main` and `north`, and the files of `south`. Each has 80 days."""
    create_project(folder := tmp_path / "project", "quick")
    make_small(folder, small_system, year=True)
    monkeypatch.chdir(folder)
    for path in (Path("data/example/feeder", name) for name in ("series.csv", "forecast.csv")):
        pd.read_csv(path).head(80 * 24).to_csv(path, index=False)
    for name in ("north", "south"):
        shutil.copytree("data/example/feeder", paths.FEEDERS / name)
    edit(PARAMS, "feeders: {}", f"feeders:\n  {NORTH}")
    return folder


@pytest.fixture
def changed(project, flexmarket):
    """Runs `check`, and gives the fingerprints that differ from its last run's."""
    seen = {}

    def check():
        code, _, error = flexmarket("stage", "check")
        assert code == 0, error
        now = {path.stem: path.read_text() for path in paths.FINGERPRINTS.rglob("*.json")}
        different = {name for name, text in now.items() if seen.get(name) != text}
        seen.update(now)
        return different

    check()
    return check


@pytest.mark.slow
def test_a_change_to_one_feeder_leaves_the_others_fingerprints_alone(changed):
    edit(PARAMS, NORTH, f"{NORTH}\n  {SOUTH}")
    assert changed() == {"south", *MARKET, "report"}
    edit(paths.FEEDERS / "north/master.dss", "kw=900", "kw=901")
    assert changed() == {"north", *MARKET, "report"}
    edit(PARAMS, "feeders/south}", "feeders/south, max_voltage_pu: 1.04}")
    edit(PARAMS, 'north: {substation_bus: "2"', 'north: {substation_bus: "3"')
    assert changed() == {"south", *MARKET}
    edit(PARAMS, "max_voltage_pu: 1.05", "max_voltage_pu: 1.06")
    assert changed() == {"north", "predict_capacity", *MARKET}


def test_a_feeders_stage_sees_no_other_and_no_edit_that_check_has_not(changed, monkeypatch):
    edit(PARAMS, NORTH, f"{NORTH}\n  {SOUTH}")
    seen = prepare_stage("learn_feeder", "south")
    assert (list(seen.feeders), hasattr(seen, "feeder")) == (["south"], False)
    with pytest.raises(InputError, match="no feeder 'nort'; did you mean 'north'"):
        prepare_stage("learn_feeder", "nort")
    monkeypatch.setenv("DVC_STAGE", "learn_feeder")
    prepare_stage("learn_feeder", "north")
    edit(PARAMS, "max_voltage_pu: 1.05", "max_voltage_pu: 1.06")
    for name in ("north", "south"):
        with pytest.raises(InputError, match="has changed since the stage check"):
            prepare_stage("learn_feeder", name)


def test_the_check_names_each_feeders_fault(project, flexmarket):
    shutil.copytree(paths.FEEDERS / "south", "unwatched")
    edit(paths.FEEDERS / "north/aggregators.csv", "far,end", "far,nowhere")
    edit(PARAMS, 'split: "2020-03-01"', 'split: "2020-03-18"')
    away = 'away: {substation_bus: "30", folder: unwatched}'
    edit(PARAMS, NORTH, f"{NORTH}\n  {away}")
    code, _, error = flexmarket("stage", "check")
    faults = (
        r"params.yaml: system.days: 2021-03-15 is none of the whole days",
        r"feeders.north: data/feeders/north/aggregators.csv.*nowhere",
        r"feeders.away: its folder unwatched must lie inside data/feeders",
        r"feeders.away.substation_bus: the system has no bus '30'",
    )
    assert (code, [each for each in faults if not re.search(each, error)]) == (2, []), error


def test_the_group_that_a_user_deleted_comes_back_with_a_feeder(project, flexmarket):
    document = read_stages(project)
    del document["stages"]["learn_feeder"]
    (project / "dvc.yaml").write_text(yaml_text(document))
    assert "lacks the stage learn_feeder" in flexmarket("stage", "check")[2]
    assert "added: learn_feeder" in flexmarket("upgrade")[1]
    assert read_stages(project)["vars"] == [{"feeders": {}}]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_dvc_runs_only_the_feeder_that_is_new_or_edited(project):
    def repro():
        return stages_run(run(OURS, project, "dvc", "repro", "replay_feeder"))

    assert {"validate_capacity", "learn_feeder@north", *MARKET} < repro()
    edit(PARAMS, NORTH, f"{NORTH}\n  {SOUTH}")
    assert repro() == {"check", "learn_feeder@south", *MARKET}
    edit(paths.FEEDERS / "north/master.dss", "kw=900", "kw=700")
    assert repro() == {"check", "learn_feeder@north", *MARKET}
    assert repro() == set()
    edit(PARAMS, "scenarios: 62", "scenarios: 12")
    run(OURS, project, "dvc", "repro")
    assert "der" in json.loads(Path("reports/metrics.json").read_text())
