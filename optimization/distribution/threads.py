"""Keeps the linear algebra on one thread.

The feeder's products are many and small. NumPy and SciPy each bring a pool of threads that spin
while they wait, and beside any other work that makes them tens of times slower than one thread.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (its pool must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def on_one_thread(work: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """The same function. The caller's own setting comes back when it returns."""

    @wraps(work)
    def limited(*given: Arguments.args, **named: Arguments.kwargs) -> Answer:
        with _pools().limit(limits=1):
            return work(*given, **named)

    return limited
