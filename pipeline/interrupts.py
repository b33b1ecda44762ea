"""Ctrl-C ends a command at once, and not through a KeyboardInterrupt.

Python raises that wherever the program happens to be. A finaliser or a garbage collector's callback
then drops it, a solve holds it up for minutes, and Dask answers it with tracebacks. Nothing needs
to unwind, since all that we store outlives `kill -9`.
"""

import atexit
import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NoReturn

_EXIT_CODE = 130
# A progress bar hides the cursor, and leaves it at the end of its line.
_RESTORE_TERMINAL = b"\x1b[?25h\n"

_gate = threading.RLock()
_steps_under_way = 0
_pressed = False
_scratch: set[Path] = set()


def end_on_ctrl_c() -> None:
    """Take Ctrl-C over for the rest of this process, unless it was started deaf to it."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        return
    signal.signal(signal.SIGINT, _handle)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    _gather_temporary_files()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A short step that a command finishes before it obeys Ctrl-C. A second one does not wait."""
    global _steps_under_way
    with _gate:
        _steps_under_way += 1
        try:
            yield
        finally:
            _steps_under_way -= 1
            if _pressed and not _steps_under_way:
                _end()


@contextmanager
def scratch_folder(prefix: str, parent: Path | None = None) -> Iterator[Path]:
    """A new folder that is deleted afterwards, also when Ctrl-C ends the command."""
    with uninterrupted():
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent)).absolute()
        _scratch.add(folder)
    try:
        yield folder
    finally:
        with uninterrupted():
            shutil.rmtree(folder, ignore_errors=True)
            _scratch.remove(folder)


def _gather_temporary_files() -> None:
    """Libraries and workers get no time to delete theirs, so all go to one scratch folder."""
    at_exit = ExitStack()
    atexit.register(at_exit.close)
    # Most commands need none, and one that does will say that there is no room.
    with suppress(OSError):
        folder = at_exit.enter_context(scratch_folder("flexmarket-"))
        tempfile.tempdir = os.environ["TMPDIR"] = str(folder)


def _handle(*_: object) -> None:
    global _pressed
    _pressed = True
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if not _steps_under_way:
        _end()


def _watch(signals: socket.socket) -> None:
    """Python calls `_handle` only between its own instructions, so never during a solve."""
    while signals.recv(1)[0] != signal.SIGINT:
        pass
    _end()


def _end() -> NoReturn:
    with _gate:
        for folder in _scratch:
            shutil.rmtree(folder, ignore_errors=True)
        # The output may be closed, or in the middle of a write.
        with suppress(Exception):
            sys.stdout.flush()
        with suppress(OSError):
            os.write(2, (_RESTORE_TERMINAL if os.isatty(2) else b"") + b"interrupted\n")
        os._exit(_EXIT_CODE)
