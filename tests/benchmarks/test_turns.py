"""Commands that a benchmark runs in turns."""

import subprocess
import time

import psutil
import pytest

from benchmarks.projects import Command, in_turns
from tests.processes import wait_for

_WAITER = """
import os, time
from pathlib import Path
os.fork()
Path(f"{os.getpid()}.pid").touch()
while not Path("released").exists():
    time.sleep(0.01)
"""
_OBSERVER = """
import sys, time, psutil
from pathlib import Path
while len(files := list(Path().glob("*.pid"))) < 2:
    time.sleep(0.01)
while any(psutil.Process(int(file.stem)).status() != psutil.STATUS_STOPPED for file in files):
    time.sleep(0.01)
Path(sys.argv[1]).touch()
"""


@pytest.fixture
def with_waiter(tmp_path):
    """Run an observer in turns with two processes. It touches a file once both are paused."""
    (tmp_path / "waiter.py").write_text(_WAITER)
    (tmp_path / "observer.py").write_text("import signal; signal.alarm(60)" + _OBSERVER)
    return lambda file: in_turns(
        {Command(tmp_path, name, file, workers=1): 0.1 for name in ("waiter", "observer")}
    )


def test_workers_pause_with_their_command_and_no_moment_counts_twice(with_waiter):
    started = time.perf_counter()
    waiter, observer = with_waiter("released")
    assert 0 < waiter.seconds + observer.seconds <= time.perf_counter() - started


def test_a_failure_is_raised_and_leaves_no_process(with_waiter, tmp_path):
    with pytest.raises(subprocess.CalledProcessError, match=r"observer.*status 1"):
        with_waiter("no/such/folder")
    pids = {int(file.stem) for file in tmp_path.glob("*.pid")}
    assert len(pids) == 2
    wait_for(
        lambda: all(
            each.info["status"] == psutil.STATUS_ZOMBIE
            for each in psutil.process_iter(["status"])
            if each.pid in pids
        )
    )
