"""Ending a stage whose `dvc` was killed. It could later overwrite the next run's outputs."""

import os
import threading
import time
from contextlib import suppress

import psutil

_MARK = "DVC_STAGE"
_POLL_S = 0.1


def end_with_dvc() -> None:
    """If DVC started this process, end it as abruptly as DVC ends. Its workers follow."""
    if _MARK not in os.environ:
        return
    with suppress(psutil.Error, StopIteration):
        # A shell may stand between the two, but it carries the mark too.
        dvc = next(each for each in psutil.Process().parents() if _MARK not in each.environ())
        threading.Thread(target=_watch, args=(dvc,), daemon=True).start()


def _watch(dvc: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        while dvc.is_running() and dvc.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_S)
    os._exit(1)
