"""A scratch DVC project, and the time and memory of commands that run in it."""

import os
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

from pipeline.project import Preset, create_project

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
    return run_module(project, "pipeline", "stage", stage, workers=workers)


def run_module(project: Path, *command: str, workers: int = 2) -> Usage:
    """`python -m ...` on this machine's cores, whatever scheduler the shell names."""
    variables = os.environ | {
        "FLEXMARKET_WORKERS": str(workers),
        "FLEXMARKET_SCHEDULER": "",
        "DVC_SITE_CACHE_DIR": str(project.parent / "site-cache"),
    }
    variables.pop("DASK_SCHEDULER_ADDRESS", None)
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", *command], cwd=project, env=variables, stdout=sys.stderr
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(_SAMPLE_S)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Usage(time.perf_counter() - started, peak / 1e6)
