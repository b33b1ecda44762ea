"""Running a measurement in a process of its own, so that none inherits another's state."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar
from unittest.mock import patch

Answer = TypeVar("Answer")

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMEXPR_NUM_THREADS", "POLARS_MAX_THREADS"), "1"
)


def apart(work: Callable[..., Answer], *arguments: Any) -> Answer:
    """Call a module-level function in a new process whose libraries each use one thread."""
    with (
        patch.dict(os.environ, _ONE_THREAD),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(work, *arguments).result()
