"""The ramp simulation on one worker and on two, and with ten times the scenarios."""

import hashlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Comparison, Disagreement, Growth
from benchmarks.projects import Command, Usage, in_turns, run_stage, scratch_project, set_param
from pipeline import paths

_FEW, _MANY = 250, 2500
_PAIRS = 3
# Seconds a turn by workers, so that the two runs of a pair end at about the same time.
_TURN_S = {1: 2.0, 2: 1.0}


def run() -> Iterator[Comparison | Growth]:
    """Each time is a whole stage's, from the interpreter's start, with no shard saved before."""
    with scratch_project("paper") as project:
        run_stage(project, "day_ahead")
        _prepare(project, _FEW)
        few = run_stage(project, "simulate_ramp")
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
        f"of runs that take turns, with ratios {ratios}. The tables are the same bytes.",
    )


def _one_and_two(project: Path) -> tuple[Usage, Usage]:
    _prepare(project, _MANY)
    twin = shutil.copytree(project, project.with_name("twin"))
    one, two = in_turns(
        {
            Command(folder, "pipeline", "stage", "simulate_ramp", workers=count): _TURN_S[count]
            for count, folder in ((1, twin), (2, project))
        }
    )
    if _tables(twin) != _tables(project):
        raise Disagreement("one worker and two wrote different tables")
    shutil.rmtree(twin)
    return one, two


def _prepare(project: Path, count: int) -> None:
    shutil.rmtree(project / paths.SHARDS)
    shutil.rmtree(project / paths.RAMP_RUNS, ignore_errors=True)
    set_param(project, "simulate_ramp", "scenarios", count)


def _tables(project: Path) -> list[str]:
    tables = sorted((project / paths.RAMP_RUNS).iterdir())
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in tables]
