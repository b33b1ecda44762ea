"""Stages on a real scheduler with worker processes, which see none of the project's files."""

import os
import pickle
import shutil
import socket
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import mul
from pathlib import Path

import pytest

from optimization import InputError, SolveError
from pipeline.execution import run_jobs
from pipeline.inputs.params_file import read_params
from pipeline.project.layout import CODE_ROOT
from pipeline.stages._common.ramp_day import RampDay
from pipeline.stages._common.ramp_draws import RampDraws
from tests.processes import finish

pytestmark = pytest.mark.slow

OUTPUTS = (
    *("data/day_ahead", "data/ramp_runs", "data/ramp_markets", "data/ramp_replay", "models"),
    *("data/feeder_runs", "data/der_markets", "data/feeder_replay"),
)


def two_workers(cluster):
    cluster.add_worker()
    cluster.add_worker(threads=2)
    with cluster.client() as client:
        client.wait_for_workers(2, timeout=120)


@pytest.mark.exhaustive
def test_every_stage_gives_the_tables_of_a_local_run(local, stages, cluster, tmp_path):
    two_workers(cluster)
    project = local.copy(tmp_path / "project", "data/shards", *OUTPUTS)
    with cluster.client() as client:
        client.get_task_stream()
        for stage in stages:
            project.stage(stage, **cluster.variables)
        tasks = client.get_task_stream()
    assert project.outputs(*OUTPUTS) == local.outputs(*OUTPUTS)
    assert len(tasks) >= len(project.outputs("data/shards")) > 70
    assert len({task["worker"] for task in tasks}) == 2


@pytest.mark.exhaustive
def test_a_worker_killed_midway_changes_no_table(local, cluster, tmp_path):
    two_workers(cluster)
    project = local.copy(tmp_path / "project", "data/shards", "data/ramp_runs")
    with cluster.client() as client:
        busy = partial(client.run, lambda dask_worker: dask_worker.state.executing_count)
        stage = project.start("pipeline", "stage", "simulate_ramp", **cluster.variables)
        project.wait_for_shards("simulate_ramp", 3)
        while not all(busy().values()):
            assert stage.poll() is None
        cluster.workers[0].kill()
    assert len(project.shards("simulate_ramp")) < len(local.shards("simulate_ramp"))
    code, output = finish(stage)
    assert code == 0, output
    assert project.outputs("data/ramp_runs") == local.outputs("data/ramp_runs")


def test_gaussian_scenarios_travel_as_their_seed(local, monkeypatch):
    monkeypatch.chdir(local.folder)
    params = read_params(Path("params.yaml"))
    draws = RampDraws(params, RampDay.load(params, params.days[0]), "training")
    few, many = (pickle.dumps(draws.for_job(range(count))) for count in (2, 200))
    assert len(few) == len(many) and len(pickle.loads(many)()) == 200


def test_shared_data_is_sent_again_when_every_worker_that_had_it_is_lost(cluster, monkeypatch):
    monkeypatch.setenv("FLEXMARKET_SCHEDULER", cluster.address)
    cluster.add_worker()
    results = run_jobs(partial(mul, 3), range(12), "test")
    first = next(results)
    cluster.workers[0].kill()
    cluster.add_worker()
    assert [first, *results] == list(range(0, 36, 3))


def test_what_a_worker_caches_in_shared_data_stays_there_and_does_not_travel(cluster, monkeypatch):
    """A live solver cannot be pickled, and a worker that comes late gets the data from another."""
    monkeypatch.setenv("FLEXMARKET_SCHEDULER", cluster.address)
    cluster.add_worker()
    results = run_jobs(partial("{0[solver]}".format, defaultdict(threading.Lock)), range(9), "test")
    first = next(results)
    with cluster.client() as client:
        client.run(lambda dask_worker: pickle.dumps([*dask_worker.data.values()]))
    assert ("lock object at" in first, set(results)) == (True, {first})


def test_a_run_waits_for_its_first_worker_at_dasks_own_address(cluster, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", cluster.address)
    told = threading.Event()
    monkeypatch.setattr("pipeline.execution.cluster.print_notes", lambda _: told.set())
    with ThreadPoolExecutor(1) as thread:
        results = thread.submit(list, run_jobs(abs, [-1], "test"))
        assert told.wait(60) and not results.done()
        cluster.add_worker()
        assert results.result(120) == [1]


def test_a_worker_with_other_code_is_refused(cluster, tmp_path, monkeypatch):
    for package in ("flexmarket", "pipeline", "training", "features", "optimization"):
        shutil.copytree(CODE_ROOT / package, tmp_path / package)
    with (tmp_path / "optimization/formulation/dispatch.py").open("a") as file:
        file.write("# edited\n")
    cluster.add_worker(code=tmp_path)
    monkeypatch.setenv("FLEXMARKET_SCHEDULER", cluster.address)
    with pytest.raises(InputError, match=r"flexmarket's source is \w+ there and \w+ here"):
        list(run_jobs(abs, [1], "test"))


def test_a_worker_without_the_code_is_named(cluster, tmp_path, monkeypatch):
    (tmp_path / "flexmarket.py").touch()
    cluster.add_worker(code=tmp_path)
    monkeypatch.setenv("FLEXMARKET_SCHEDULER", cluster.address)
    with pytest.raises(InputError, match="not installed for the workers at tcp"):
        list(run_jobs(abs, [1], "test"))


def test_idle_threads_are_pointed_out(cluster, monkeypatch, capsys):
    cluster.add_worker(threads=2)
    monkeypatch.setenv("FLEXMARKET_SCHEDULER", cluster.address)
    assert list(run_jobs(abs, [-1], "test")) == [1]
    assert "--nthreads 1" in capsys.readouterr().err


def test_a_lost_scheduler_is_an_error_and_no_hang(cluster, monkeypatch):
    import dask

    monkeypatch.setenv("FLEXMARKET_SCHEDULER", cluster.address)
    cluster.add_worker()
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        results = run_jobs(abs, range(50), "test")
        next(results)
        cluster.scheduler.kill()
        with pytest.raises(SolveError, match="scheduler"):
            list(results)


def test_a_job_that_ends_each_worker_is_given_up(monkeypatch):
    import dask

    monkeypatch.setenv("FLEXMARKET_WORKERS", "2")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.raises(SolveError, match="ended every worker"),
    ):
        list(run_jobs(os._exit, [1, 1], "test"))


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", "127.0.0.1:x"])
def test_an_address_with_no_scheduler_is_named(form, monkeypatch):
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        ours.bind(("127.0.0.1", 0))  # and nothing listens there
        address = form.format(ours.getsockname()[1])
        monkeypatch.setenv("FLEXMARKET_SCHEDULER", address)
        with pytest.raises(InputError, match=f"no Dask scheduler answers at '{address}'"):
            list(run_jobs(abs, [1], "test"))
