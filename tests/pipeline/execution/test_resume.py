"""Stages that are stopped, widened or given other inputs."""

import errno
import os
import signal
from pathlib import Path

import pandas as pd
import psutil
import pytest

from tests.processes import finish

pytestmark = pytest.mark.slow

RUNS = "data/ramp_runs"


@pytest.mark.exhaustive
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_dvc_repro_goes_on_from_the_finished_shards(local, tmp_path, how):
    project = local.copy(tmp_path / "project", "data/shards/simulate_ramp", RUNS)
    repro = "dvc", "repro", "--single-item", "simulate_ramp"
    first = project.start(*repro, FLEXMARKET_WORKERS="2")
    project.wait_for_shards("simulate_ramp", 3)
    os.killpg(first.pid, how)
    code, output = finish(first)
    saved, total = project.shards("simulate_ramp"), len(local.shards("simulate_ramp"))
    assert code != 0 and "Traceback" not in output, output
    assert "Warning" not in output and ("interrupted\n" in output) == (how == signal.SIGINT), output
    assert 3 <= len(saved) < total and not (project.folder / RUNS).exists()

    code, output = finish(project.start(*repro, FLEXMARKET_WORKERS="1"))
    assert code == 0 and f"{len(saved)} of {total} shards were done already" in output, output
    assert saved.items() < project.shards("simulate_ramp").items()
    assert project.outputs(RUNS) == local.outputs(RUNS)
    assert not list(project.folder.rglob(".flexmarket-*"))

    nowhere = {"FLEXMARKET_SCHEDULER": "unused://", "FLEXMARKET_WORKERS": "7"}
    code, output = finish(project.start(*repro, **nowhere))
    assert code == 0 and "didn't change" in output, output


def test_no_worker_outlives_a_killed_stage(local, tmp_path):
    project = local.copy(tmp_path / "project", "data/shards")
    stage = project.start("pipeline", "stage", "simulate_ramp", FLEXMARKET_WORKERS="2")
    project.wait_for_shards("simulate_ramp", 1)
    assert len(psutil.Process(stage.pid).children()) >= 2
    stage.kill()
    finish(stage)  # which returns only when no process holds the stage's output open
    assert project.outputs(RUNS) == local.outputs(RUNS)


def test_no_stage_outlives_a_killed_dvc(local, tmp_path):
    """It would write its tables over those of the next run."""
    project = local.copy(tmp_path / "project", "data/shards/simulate_ramp", RUNS)
    dvc = project.start("dvc", "repro", "--single-item", "simulate_ramp", FLEXMARKET_WORKERS="2")
    project.wait_for_shards("simulate_ramp", 1)
    dvc.kill()
    finish(dvc)
    assert not (project.folder / RUNS).exists()


def test_a_stage_that_runs_again_computes_nothing(local, stages, tmp_path):
    project = local.copy(tmp_path / "project")
    for stage in stages:
        project.stage(stage)
    names = [folder.name for folder in (local.folder / "data/shards").iterdir()]
    assert len(names) == 9 and all(map(local.shards, names))
    assert list(map(project.shards, names)) == list(map(local.shards, names))


def test_a_full_disk_is_named_and_costs_no_finished_shard(local, tmp_path, flexmarket, monkeypatch):
    project = local.copy(tmp_path / "project", "data/shards")

    def room_for_five(path, data, write=Path.write_bytes):
        if len(project.shards("simulate_ramp")) == 5:
            raise OSError(errno.ENOSPC, "full")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.chdir(project.folder)
        patch.setenv("FLEXMARKET_WORKERS", "1")
        patch.setattr(Path, "write_bytes", room_for_five)
        code, _, error = flexmarket("stage", "simulate_ramp")
    assert (code, "No space left on device" in error) == (1, True)
    assert project.outputs(RUNS) == local.outputs(RUNS)
    saved = project.shards("simulate_ramp")
    project.stage("simulate_ramp")
    assert len(saved) == 5 and saved.items() < project.shards("simulate_ramp").items()
    assert project.outputs(RUNS) == local.outputs(RUNS)


@pytest.mark.parametrize(
    ("stage", "setting", "old", "new", "added", "table", "key"),
    [
        ("simulate_ramp", "simulate_ramp:\n  scenarios", 62, 66, 1, f"{RUNS}/response", "scenario"),
        (
            "replay_ramp baseline",
            "replay_ramp:\n  scenarios",
            3,
            5,
            4,  # a shard for each baseline policy
            "data/ramp_replay/baseline",
            "scenario",
        ),
        pytest.param(
            *("simulate_feeder", "  states_per_hour", 4, 21, 24),
            *("data/feeder_runs/capacity", "state"),
            marks=pytest.mark.exhaustive,
        ),
        ("replay_feeder", "events", 5, 6, 24, "data/feeder_replay/events", "event"),
    ],
)
def test_a_higher_count_computes_only_the_new(
    local, tmp_path, stage, setting, old, new, added, table, key
):
    project, folder = local.copy(tmp_path / "project"), stage.replace(" ", "@")
    saved = project.shards(folder)
    project.edit("params.yaml", f"{setting}: {old}", f"{setting}: {new}")
    project.stage(stage)
    assert saved.items() <= project.shards(folder).items()
    assert len(project.shards(folder)) == len(saved) + added
    before, after = (pd.read_parquet(each.folder / f"{table}.parquet") for each in (local, project))
    assert set(after[key]) == set(range(new))
    pd.testing.assert_frame_equal(after[after[key] < old].reset_index(drop=True), before)


@pytest.mark.parametrize(
    ("stages", "file", "old", "new"),
    [
        (["replay_ramp baseline"], "params.yaml", "seed: 2020", "seed: 1"),
        (["replay_ramp baseline"], "params.yaml", "load_sigma: 0.025", "load_sigma: 0.03"),
        (["replay_ramp baseline"], "params.yaml", "gap: 0.001", "gap: 0.002"),
        (["day_ahead", "replay_ramp baseline"], "params.yaml", "mwh: 10000", "mwh: 9000"),
        (["train_response"], "params.yaml", "leaves: 31", "leaves: 30"),
        (["replay_feeder"], "data/example/feeder/master.dss", "r1=2", "r1=2.001"),
        (["replay_feeder"], "params.yaml", "max_voltage_pu: 1.05", "max_voltage_pu: 1.04"),
    ],
)
def test_a_changed_input_reuses_no_shard(local, tmp_path, stages, file, old, new):
    project = local.copy(tmp_path / "project")
    project.edit(file, old, new)
    for stage in stages:
        project.stage(stage)
        now, before = (each.shards(stage.replace(" ", "@")) for each in (project, local))
        assert len(now) == len(before) > 0 and not set(now) & set(before)


def test_events_beyond_the_count_leave_no_trace_in_the_buses_voltages(local, tmp_path):
    project = local.copy(tmp_path / "project")
    project.edit("params.yaml", "events: 5", "events: 1")
    project.stage("replay_feeder")
    events, buses = (
        pd.read_parquet(project.folder / f"data/feeder_replay/{name}.parquet")
        .groupby("policy")
        .agg({"min_vm_pu": "min", "max_vm_pu": "max"})
        for name in ("events", "voltages")
    )
    pd.testing.assert_frame_equal(events, buses)
