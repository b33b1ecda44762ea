"""`flexmarket daily` as a whole command, with the `standard` preset's models, on two workers."""

from collections.abc import Iterator
from statistics import median

from benchmarks.measure import Comparison
from benchmarks.projects import run_module, scratch_project

_DATES = [f"2020-{month:02}-18" for month in range(7, 13)]
_BUDGET_S = 60


def run() -> Iterator[Comparison]:
    with scratch_project("standard") as project:
        run_module(project, "dvc", "repro", "train_policy", "train_capacity")
        for name, options in (("with its feeder", ()), ("with no feeder", ("--no-feeders",))):
            seconds = [
                run_module(project, "flexmarket", "daily", "--date", date, *options).seconds
                for date in _DATES
            ]
            yield Comparison(
                name=f"`daily` on RTS-GMLC, {name}",
                against="its budget",
                ours=max(seconds),
                theirs=_BUDGET_S,
                target=1,
                note="The slowest of the 18th of each month from July to December, none of which "
                f"training saw. The median is {median(seconds):.0f} s.",
            )
