"""`dvc repro` with the `paper` preset and no closed loop, on two workers."""

from collections.abc import Iterator

from benchmarks.measure import Comparison, Disagreement
from benchmarks.projects import run_module, scratch_project, set_param
from pipeline.storage import load_json

_BUDGET_MINUTES, _BUDGET_MB = 45, 4000


def run() -> Iterator[Comparison]:
    with scratch_project("paper") as project:
        set_param(project, "closed_loop", "first_days", 1)  # too few to train on
        usage = run_module(project, "dvc", "repro")
        metrics = load_json(project / "reports/metrics.json")
    if not metrics["ramp"]["learned"]["cost_usd"] < metrics["ramp"]["proxy"]["cost_usd"]:
        raise Disagreement("the learned policy did not beat the proxy, as it does when all is well")
    problems = {name: count for name, count in metrics["problems"].items() if count}
    yield Comparison(
        name="`paper` preset, time",
        against="its budget",
        ours=usage.seconds / 60,
        theirs=_BUDGET_MINUTES,
        target=1,
        unit="min",
        note=f"The response model's R2 is {metrics['models']['response']['r2']:.2f}. "
        f"Problems in the report: {problems or 'none'}.",
    )
    yield Comparison(
        name="`paper` preset, memory",
        against="its budget",
        ours=usage.peak_mb,
        theirs=_BUDGET_MB,
        target=1,
        unit="MB",
        note="The highest sum of resident memory over DVC, the stage and its workers.",
    )
