"""Running a stage's work on all cores, with a progress bar.

Work is cut into shards whose borders depend on the params alone, and results come back in the
shards' order, so that no table depends on the number of workers.
"""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from optimization.errors import InputError, SolveError

Job = TypeVar("Job")
Done = TypeVar("Done")

WORKERS_VARIABLE = "FLEXMARKET_WORKERS"


def worker_count() -> int:
    """All the cores that this process may use, unless `FLEXMARKET_WORKERS` says otherwise.

    It is no parameter, so that changing it makes DVC rerun nothing.
    """
    text = os.environ.get(WORKERS_VARIABLE, "").strip()
    if not text:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{WORKERS_VARIABLE} must be a whole number from 1, not '{text}'")
    return int(text)


def shards(count: int, size: int) -> list[range]:
    """The numbers below `count`, in runs of at most `size`."""
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def with_progress(items: Iterable[Done], total: int, title: str) -> Iterator[Done]:
    """Pass items through while showing how many have come."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        yield from progress.track(items, total=total, description=title)


def run_jobs(work: Callable[[Job], Done], jobs: Sequence[Job], title: str) -> Iterator[Done]:
    """Apply a module-level function to each job, in order, holding only a few results at once."""
    return with_progress(_results(work, jobs), len(jobs), title)


def _results(work: Callable[[Job], Done], jobs: Sequence[Job]) -> Iterator[Done]:
    workers = min(worker_count(), len(jobs))
    if workers <= 1:
        yield from (_on_one_thread(work, job) for job in jobs)
        return
    # A forked child would inherit the solver's threads and locks.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    pending: deque[Future[Done]] = deque()
    try:
        for job in jobs:
            pending.append(pool.submit(_on_one_thread, work, job))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except BrokenProcessPool:
        raise SolveError(
            f"a worker process died; if memory ran out, set {WORKERS_VARIABLE} lower"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _on_one_thread(work: Callable[[Job], Done], job: Job) -> Done:
    with threadpool_limits(1):
        return work(job)
