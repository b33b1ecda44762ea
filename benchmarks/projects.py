"""A scratch DVC project, and the time and memory of commands that run in it."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from ruamel.yaml import YAML

from pipeline.project.creation import Preset, create_project

_SAMPLE_S = 0.25


class Usage(NamedTuple):
    """Wall time, and the highest sum of resident memory over a command's processes."""

    seconds: float
    peak_mb: float


@contextmanager
def scratch_project(preset: Preset) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="flexmarket-bench-") as scratch:
        create_project(folder := Path(scratch) / "project", preset)
        yield folder


def set_param(project: Path, section: str, name: str, value: object) -> None:
    yaml, path = YAML(), project / "params.yaml"
    params = yaml.load(path)
    params[section][name] = value
    yaml.dump(params, path)


def run_stage(project: Path, stage: str, workers: int = 2) -> Usage:
    """One stage as DVC starts it."""
    return run_module(project, "flexmarket", "stage", stage, workers=workers)


def run_module(project: Path, *command: str, workers: int = 2) -> Usage:
    """`python -m ...` on this machine's cores, whatever scheduler the shell names."""
    return in_turns({Command(project, *command, workers=workers): math.inf})[0]


def in_turns(seconds_a_turn: dict["Command", float]) -> list[Usage]:
    """Run each command while the others are paused, so that a machine's drift falls on all."""
    try:
        while waiting := [command for command in seconds_a_turn if not command.done]:
            for command in waiting:
                command.advance(seconds_a_turn[command])
    finally:
        for command in seconds_a_turn:
            command.kill()
    return [command.usage for command in seconds_a_turn]


class Command:
    """`python -m ...` with its workers. It starts with its first turn, and only turns are timed."""

    def __init__(self, project: Path, *command: str, workers: int) -> None:
        self._project, self._command = project, command
        self._variables = os.environ | {
            "FLEXMARKET_WORKERS": str(workers),
            "FLEXMARKET_SCHEDULER": "",
            "DVC_SITE_CACHE_DIR": str(project.parent / "site-cache"),
        }
        self._variables.pop("DASK_SCHEDULER_ADDRESS", None)
        self._process: psutil.Popen | None = None
        self.usage = Usage(0.0, 0.0)

    @property
    def done(self) -> bool:
        return self._process is not None and self._process.returncode is not None

    def advance(self, seconds: float) -> None:
        """Let it run this long, or to its end."""
        started, peak = time.perf_counter(), self.usage.peak_mb
        self._signal(signal.SIGCONT)
        process = self._process = self._process or psutil.Popen(
            [sys.executable, "-m", *self._command],
            cwd=self._project,
            env=self._variables,
            stdout=sys.stderr,
            start_new_session=True,
        )
        while process.poll() is None and time.perf_counter() - started < seconds:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family) / 1e6)
            with suppress(psutil.TimeoutExpired):
                process.wait(_SAMPLE_S)
        self._signal(signal.SIGSTOP)
        self.usage = Usage(self.usage.seconds + time.perf_counter() - started, peak)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, self._command)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)
        if self._process:
            self._process.wait()

    def _signal(self, number: int) -> None:
        if self._process and not self.done:
            os.killpg(self._process.pid, number)
