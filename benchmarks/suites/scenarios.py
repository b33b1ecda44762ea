"""The ramp simulation on one worker and on two, and with ten times the scenarios."""

import hashlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Comparison, Disagreement, Growth
from benchmarks.projects import Usage, run_stage, scratch_project, set_param
from pipeline.stages import paths

_FEW, _MANY = 250, 2500


def run() -> Iterator[Comparison | Growth]:
    """Each time is a whole stage's, from the interpreter's start, with no shard saved before."""
    with scratch_project("paper") as project:
        run_stage(project, "day_ahead")
        trained = []
        for count in (_FEW, _MANY):
            two, tables = _simulate(project, count, workers=2)
            size = f"{count:,} scenarios"
            yield Growth(name="`simulate_ramp`", size=size, **two._asdict())
            usage = run_stage(project, "train_response")
            trained.append(Growth(name="`train_response`", size=size, **usage._asdict()))
        yield from trained
        one, tables_of_one = _simulate(project, _MANY, workers=1)
    if tables != tables_of_one:
        raise Disagreement("one worker and two wrote different tables")
    yield Comparison(
        name="`simulate_ramp` on two workers",
        against="one worker",
        ours=two.seconds,
        theirs=one.seconds,
        target=1.8,
        note=f"{_MANY:,} scenarios, starting the workers included. The tables are the same bytes.",
    )


def _simulate(project: Path, count: int, workers: int) -> tuple[Usage, list[str]]:
    shutil.rmtree(project / paths.SHARDS)
    set_param(project, "simulate_ramp", "scenarios", count)
    usage = run_stage(project, "simulate_ramp", workers)
    tables = sorted((project / paths.RAMP_RUNS).iterdir())
    return usage, [hashlib.sha256(path.read_bytes()).hexdigest() for path in tables]
