"""DVC must see all the code and params that a stage uses, and a mistake in them comes first."""

import re
from contextlib import chdir

import pandas as pd
import pytest

from pipeline.execution.identity import PACKAGES
from pipeline.inputs.params_file import read_params
from pipeline.project.creation import create_project
from pipeline.project.layout import CODE_ROOT, OUR_STAGE
from pipeline.project.running import prepare_stage
from pipeline.project.stage_code import stage_files
from pipeline.project.stage_list import body_of, read_stages
from pipeline.project.upgrade import plan_upgrade
from tests.pipeline.projects import edit, make_small
from tests.processes import finish, start_python


def test_this_checkouts_dvc_yaml_lists_what_the_imports_say():
    """If not, run `flexmarket upgrade` here."""
    assert plan_upgrade(CODE_ROOT).changes == []


def test_every_stage_depends_on_params_and_paths_and_none_on_what_only_a_study_imports():
    for files in stage_files().values():
        assert {"pipeline/params.py", "pipeline/paths.py", "pipeline/__init__.py"} <= set(files)
        assert "optimization/markets/markups.py" not in files
    dispatch = "optimization/formulation/dispatch.py"
    assert dispatch in stage_files()["simulate_ramp"]
    assert dispatch not in stage_files()["simulate_feeder"]


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["day_ahead", "train_capacity", "report"])
def test_python_itself_loads_no_other_file(stage):
    code = (
        f"import sys, pipeline.stages.{stage};"
        f"print(*(m.__file__ for n, m in sys.modules.items() if n.split('.')[0] in {PACKAGES}))"
    )
    status, output = finish(start_python(["-c", code], CODE_ROOT, {}))
    loaded = {name.removeprefix(f"{CODE_ROOT}/") for name in output.split()}
    assert (status, len(loaded) > 50, loaded - set(stage_files()[stage])) == (0, True, set())


def test_a_stage_cannot_read_params_that_it_does_not_list():
    """So the end-to-end run fails on any section that dvc.yaml leaves out."""
    whole = read_params(CODE_ROOT / "params.yaml")
    with chdir(CODE_ROOT):
        seen = prepare_stage("clear_ramp", "learned")
    assert (seen.fmm, seen.days) == (whole.fmm, whole.days)
    assert not hasattr(seen, "replay_ramp")


@pytest.fixture
def project(tmp_path, small_system, monkeypatch):
    create_project(tmp_path, "quick")
    make_small(tmp_path, small_system)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('substation_bus: "3"', 'substation_bus: "30"', "the system has no bus '30'"),
        ("2021-03-15", "2022-03-15", "2022-03-15"),
        ("master: master.dss", "master: main.dss", "main.dss"),
        ("profiles: profiles.csv", "profiles: aggregators.csv", "'hour' is missing"),
        ("errors: gaussian", "errors: history", "simulate_ramp.scenarios: with system.errors"),
        ("recorded_dispatch: null", "recorded_dispatch: data/systems/none.csv", "none.csv"),
        ("events: 5", "events: 5000000", "replay_feeder.events.*less than or equal to 1000000"),
        ("split: null", "split: 2021-03-05", "closed_loop.split: 4 days with actual series"),
        ("estimator: lightgbm", "estimator: sklearn.svm.SVC", "train_policy: .* no regressor"),
        ("estimator: lightgbm", "estimator: lightgmb", "did you mean 'lightgbm'"),
        ("options: {}", "options: {depth: 2}", "options are for a regressor of scikit-learn's"),
        ("lead_in_days:", "lead_in_day:", "did you mean 'lead_in_days'"),
        ("leaves: 15", "leaves: 200000", "less than or equal to 131072"),
        ("candidates: 30", "candidates: 10001", "less than or equal to 10000"),
    ],
)
def test_the_check_finds_what_a_later_stage_would(project, flexmarket, old, new, cause):
    edit(project / "params.yaml", old, new)
    code, _, error = flexmarket("stage", "check")
    assert (code, bool(re.search(cause, error))) == (2, True), error
    assert not (project / ".flexmarket/fingerprints").exists()


def test_it_names_the_systems_fault_and_the_feeders_together(project, flexmarket):
    edit(project / "params.yaml", 'substation_bus: "3"', 'substation_bus: "30"')
    edit(project / "data/example/feeder/aggregators.csv", "far,end", "far,nowhere")
    error = flexmarket("stage", "check")[2]
    assert ("no bus '30'" in error, "nowhere" in error) == (True, True)


def test_it_finds_a_percentage_in_place_of_a_share(project, flexmarket):
    path = project / "data/example/feeder/profiles.csv"
    profiles = pd.read_csv(path)
    profiles.loc[18, "load"] = 850
    profiles.to_csv(path, index=False)
    code, _, error = flexmarket("stage", "check")
    assert (code, "profiles.csv: hour 18" in error) == (3, True), error


def test_it_points_out_a_linked_folder(project, flexmarket, small_system):
    (project / "data/systems/linked").symlink_to(small_system)
    assert "data/systems/linked is a link to a folder" in flexmarket("stage", "check")[2]


def test_a_fingerprint_follows_only_its_own_files_or_sections(project, flexmarket):
    def fingerprints():
        assert flexmarket("stage", "check")[0] == 0
        found = project.glob(".flexmarket/fingerprints/*.json")
        return {path.stem: path.read_text() for path in found}

    before = fingerprints()
    edit(project / "params.yaml", "seed: 2020", "seed: 1")
    edit(project / "data/example/feeder/master.dss", "kw=900", "kw=901")
    assert [name for name, text in fingerprints().items() if text != before[name]] == ["feeder"]
    before = fingerprints()
    edit(project / "params.yaml", "parts: false", "parts: true")
    changed = [name for name, text in fingerprints().items() if text != before[name]]
    assert changed == ["validate_policy"]


def test_every_stage_waits_for_the_check():
    stages = read_stages(CODE_ROOT)["stages"]
    for name, stage in zip(stages, map(body_of, stages.values()), strict=True):
        module = OUR_STAGE.search(stage["cmd"])[1]
        assert name == "check" or f".flexmarket/fingerprints/{module}.json" in stage["deps"]
        uses_feeder = "feeder" in stage.get("params", [])
        assert not uses_feeder or ".flexmarket/fingerprints/feeder.json" in stage["deps"]
