"""Ctrl-C at the moments when a KeyboardInterrupt would be lost, be late or do harm."""

import os
import signal
from contextlib import suppress
from textwrap import dedent, indent

import psutil
import pytest

from tests.processes import finish, start_python

_PROGRAM = """
import gc, os, signal, sys, tempfile, threading, time
from pathlib import Path
from pipeline.cli import app, main

def press(*_):
    signal.raise_signal(signal.SIGINT)

@app.command()
def trial():
{body}
    print("went on")

sys.argv[1:] = ["trial"]
main()
"""
_WRITE = """
from pipeline.replacing import output_folder
with output_folder(Path("out")) as scratch:
    for name in "abc":
        (scratch / name).write_text("new")
"""
STOPPED = (130, "interrupted\n")


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start a command with this body as a shell would, in a folder with three earlier outputs."""
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    started = []
    for folder in ("out", "tmp"):
        (tmp_path / folder).mkdir()
    for name in "abc":
        (tmp_path / "out" / name).write_text("old")

    def run(body, **options):
        program = _PROGRAM.format(body=indent(dedent(body), "    "))
        variables = {"FLEXMARKET_WORKERS": "2", "TMPDIR": str(tmp_path / "tmp")}
        process = start_python(["-c", program], tmp_path, variables, **options)
        started.append(process)
        return process

    yield run
    for process in started:
        with process:
            process.kill()


def outputs(tmp_path):
    return [path.is_file() and path.read_text() for path in (tmp_path / "out").iterdir()]


@pytest.mark.parametrize(
    "body",
    [
        "gc.callbacks.append(press); gc.collect()",
        "type('Finalised', (), {'__del__': press})()",
        "try:\n    press()\nexcept BaseException:\n    pass",
    ],
    ids=["garbage collection", "finaliser", "catch-all"],
)
def test_no_library_can_swallow_it(start, body):
    assert finish(start(body)) == STOPPED


def test_it_does_not_wait_for_the_solver(start):
    """The model is a market split problem (Cornuejols and Dawande), which would take days."""
    body = """
    import numpy as np
    from scipy import sparse
    from optimization.solver.highs import add_columns, add_rows, new_highs, run

    highs, weights = new_highs(), np.random.default_rng(0).integers(100, size=(8, 70)) * 1.0
    add_columns(highs, np.zeros(70), np.zeros(70), np.ones(70))
    add_rows(highs, sparse.csr_array(weights), *[weights.sum(1) // 2] * 2)
    highs.changeColsIntegrality(70, np.arange(70), np.ones(70, np.uint8))
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    run(highs)
    """
    assert finish(start(body)) == STOPPED


def test_earlier_outputs_and_messages_stay_and_no_scratch_does(start, tmp_path):
    body = """
    with tempfile.TemporaryDirectory():
        print("said before")
        press()
    """
    assert finish(start(_WRITE + body)) == (130, "said before\ninterrupted\n")
    assert outputs(tmp_path) == ["old"] * 3
    assert not list((tmp_path / "tmp").iterdir())


def test_outputs_are_never_part_old_and_part_new(start, tmp_path):
    body = """
    def move(source, target, replace=Path.replace):
        replace(source, target)
        if not pressed:
            pressed.append(press())
            time.sleep(0.1)

    pressed, Path.replace = [], move
    """
    assert finish(start(dedent(body) + _WRITE)) == STOPPED
    assert outputs(tmp_path) == ["new"] * 3


def test_a_second_one_ends_a_step_that_hangs(start):
    body = "Path.replace = lambda *_: (press(), press())"
    assert finish(start(body + _WRITE)) == (-signal.SIGINT, "")


@pytest.mark.slow
def test_workers_that_are_starting_end_in_silence(start):
    process = start("""
    from pipeline.execution import run_jobs
    list(run_jobs(time.sleep, [600, 600], "Sleeping"))
    """)

    def importing(child):
        with suppress(psutil.Error, OSError):
            return "spawn_main" in str(child.cmdline()) and "msgpack" in str(child.memory_maps())

    command = psutil.Process(process.pid)
    while not any(map(importing, command.children())):
        assert process.poll() is None
    os.killpg(process.pid, signal.SIGINT)
    assert finish(process) == STOPPED


@pytest.mark.slow
def test_a_worker_is_not_left_without_its_instructions(start):
    """A process is spawned first, and then told what to run."""
    body = """
    from multiprocessing import util
    from pipeline.execution import run_jobs

    def spawn(path, arguments, files, original=util.spawnv_passfds):
        pid = original(path, arguments, files)
        if "spawn_main" in str(arguments):
            util.spawnv_passfds = original
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.1)
        return pid

    util.spawnv_passfds = spawn
    list(run_jobs(time.sleep, [600, 600], "Sleeping"))
    """
    assert finish(start(body)) == STOPPED


@pytest.mark.slow
@pytest.mark.parametrize(("last", "code"), [("press()", 130), ("pass", 0)])
def test_no_temporary_file_of_a_worker_stays(start, tmp_path, last, code):
    body = f"""
    from pipeline.execution import run_jobs
    for folder in list(run_jobs(tempfile.mkdtemp, ["a", "b"], "Littering")):
        assert Path(folder).is_relative_to(Path("tmp").absolute())
        {last}
    """
    ended, output = finish(start(body))
    assert ended == code and "Warning" not in output and "Traceback" not in output, output
    assert not list((tmp_path / "tmp").iterdir())


def test_a_terminal_gets_its_cursor_back(start, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    body = """
    from pipeline.execution import with_progress
    list(with_progress(map(press, [1]), 1, "Pressing"))
    """
    code, _ = finish(start(body, stderr=terminal))
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # which is how Linux ends a terminal's output
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert code == 130 and 0 <= shown.rfind(b"\x1b[?25l") < shown.rfind(b"\x1b[?25h")


def test_a_command_started_in_the_background_stays_deaf(start):
    assert finish(start("press()", inherited=signal.SIG_IGN)) == (0, "went on\n")


def test_a_program_that_calls_the_command_keeps_its_own_handler(flexmarket):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    flexmarket("--help")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
