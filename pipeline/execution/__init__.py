"""Running work on Dask, here or on a cluster, and keeping what is finished.

A job carries all that it needs and reads no file. So it can run on any machine, and a hash of
its content names its result.
"""

from pipeline.execution.jobs import job_runner, run_jobs, spread_over, with_progress
from pipeline.execution.shards import ShardStore, shard_store, shards

__all__ = [
    "ShardStore",
    "job_runner",
    "run_jobs",
    "shard_store",
    "shards",
    "spread_over",
    "with_progress",
]
