"""A small project, its tables from a run in one process, and a real scheduler on loopback."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import chdir

import pytest

from pipeline.cli import app
from pipeline.project.creation import create_project
from pipeline.project.layout import CODE_ROOT
from tests.pipeline.projects import edit, make_small
from tests.processes import start_python, wait_for

STAGES = (
    *(
        "check",
        "day_ahead",
        "simulate_ramp",
        "train_response",
        "draw_deployments",
        "predict_response",
    ),
    *("clear_ramp baseline", "replay_ramp baseline"),
    *("simulate_feeder", "train_capacity", "predict_capacity", "clear_der", "replay_feeder"),
)


class Project:
    """A DVC project's folder."""

    def __init__(self, folder):
        self.folder = folder

    def edit(self, name, old, new):
        edit(self.folder / name, old, new)

    def stage(self, name, **variables):
        """Run a stage in this process."""
        with chdir(self.folder), pytest.MonkeyPatch.context() as patch:
            for variable, value in ({"FLEXMARKET_WORKERS": "1"} | variables).items():
                patch.setenv(variable, value)
            app(["stage", *name.split()], standalone_mode=False)

    def start(self, *command, **variables):
        """Start `python -m ...` with a process group of its own, as a shell would."""
        variables |= {"DVC_SITE_CACHE_DIR": str(self.folder.parent / "site-cache")}
        return start_python(["-m", *command], self.folder, variables)

    def shards(self, stage):
        """When each of a stage's shards was written."""
        paths = (self.folder / "data/shards" / stage).glob("*.shard")
        return {path.name: path.stat().st_mtime_ns for path in paths}

    def outputs(self, *folders):
        paths = [path for top in folders for path in (self.folder / top).rglob("*.*")]
        paths = [path for path in paths if ".flexmarket-" not in str(path)]
        assert paths
        return {path.relative_to(self.folder): path.read_bytes() for path in paths}

    def copy(self, folder, *without):
        shutil.copytree(self.folder, folder)
        for name in without:
            shutil.rmtree(folder / name)
        return Project(folder)

    def wait_for_shards(self, stage, count):
        wait_for(lambda: len(self.shards(stage)) >= count)


class Cluster:
    """`dask scheduler` and `dask worker`s, in a folder with none of the project's files."""

    def __init__(self, folder):
        self._folder, self._processes, self.workers = folder, [], []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.variables = {"FLEXMARKET_SCHEDULER": self.address}

    def _start(self, *arguments, code=CODE_ROOT):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self._folder / f"{len(self._processes)}.log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local],
                cwd=self._folder,
                env=os.environ | {"PYTHONPATH": str(code)},
                stderr=log,
            )
        self._processes.append(process)
        return process

    def add_worker(self, code=CODE_ROOT, threads=1):
        arguments = "worker", self.address, "--no-nanny", "--nthreads", str(threads)
        self.workers.append(self._start(*arguments, code=code))

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.close()


@pytest.fixture(scope="session")
def stages():
    return STAGES


@pytest.fixture(scope="session")
def local(small_system, tmp_path_factory):
    """The project after every stage has run in this process. Copy it to change it."""
    project = Project(tmp_path_factory.mktemp("local") / "project")
    create_project(project.folder, "quick")
    make_small(project.folder, small_system)
    for stage in STAGES:
        project.stage(stage)
    return project
