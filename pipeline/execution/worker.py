"""What runs a job, in a worker process or in this one."""

import atexit
import gc
import pickle
import signal
import socket
import threading
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from optimization.errors import InputError
from pipeline.execution.identity import environment
from pipeline.execution.shards import packed

# Neither Pyomo nor the limit on threads is safe for two jobs in one process.
_ONE_AT_A_TIME = threading.Lock()


def perform(work: Callable[[Any], object], job: object) -> bytes:
    """A job's packed result. On one thread, since rounding would depend on their number."""
    with threadpool_limits(1):
        return packed(work(job))


def perform_sent(work: Callable[[Any], object], job: bytes, expected: dict[str, str]) -> bytes:
    """Like `perform`, for a pickled job, and only if this process has the sender's code."""
    own = environment()
    if differences := [
        f"{name} is {own.get(name)} there and {wanted} here"
        for name, wanted in expected.items()
        if own.get(name) != wanted
    ]:
        raise InputError(
            f"the worker on {socket.gethostname()} would compute something else: "
            f"{'; '.join(differences)}. Install the same versions, and restart it"
        )
    with _ONE_AT_A_TIME:
        return perform(work, pickle.loads(job))


def dask_setup(worker: object) -> None:
    """Run by Dask in each local worker."""
    # Ctrl-C is for the stage, and Windows cannot mask it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The stage waits for a worker's end, and most of that would go to collecting its garbage.
    atexit.register(gc.freeze)
