"""The ramp simulation on one worker and on two, and with ten times the scenarios."""

import hashlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Comparison, Disagreement, Growth
from benchmarks.projects import Usage, run_stage, scratch_project, set_param
from pipeline.stages import paths

_FEW, _MANY = 250, 2500
# The machine's own drift can spoil the ratio of a single pair of runs.
_PAIRS = 3


def run() -> Iterator[Comparison | Growth]:
    """Each time is a whole stage's, from the interpreter's start, with no shard saved before."""
    with scratch_project("paper") as project:
        run_stage(project, "day_ahead")
        few, _ = _simulate(project, _FEW, workers=2)
        trained = {_FEW: run_stage(project, "train_response")}
        pairs = [_one_and_two(project) for _ in range(_PAIRS)]
        trained[_MANY] = run_stage(project, "train_response")
    pairs.sort(key=lambda pair: pair[0].seconds / pair[1].seconds)
    ratios = ", ".join(f"{one.seconds / two.seconds:.2f}" for one, two in pairs)
    one, two = pairs[_PAIRS // 2]
    for stage, usages in {
        "simulate_ramp": {_FEW: few, _MANY: two},
        "train_response": trained,
    }.items():
        for count, usage in usages.items():
            yield Growth(name=f"`{stage}`", size=f"{count:,} scenarios", **usage._asdict())
    yield Comparison(
        name="`simulate_ramp` on two workers",
        against="one worker",
        ours=two.seconds,
        theirs=one.seconds,
        target=1.8,
        note=f"{_MANY:,} scenarios, starting the workers included; the median of {_PAIRS} pairs "
        f"of runs, with ratios {ratios}. The tables are the same bytes.",
    )


def _one_and_two(project: Path) -> tuple[Usage, Usage]:
    one, tables_of_one = _simulate(project, _MANY, workers=1)
    two, tables = _simulate(project, _MANY, workers=2)
    if tables != tables_of_one:
        raise Disagreement("one worker and two wrote different tables")
    return one, two


def _simulate(project: Path, count: int, workers: int) -> tuple[Usage, list[str]]:
    shutil.rmtree(project / paths.SHARDS)
    set_param(project, "simulate_ramp", "scenarios", count)
    usage = run_stage(project, "simulate_ramp", workers)
    tables = sorted((project / paths.RAMP_RUNS).iterdir())
    return usage, [hashlib.sha256(path.read_bytes()).hexdigest() for path in tables]
