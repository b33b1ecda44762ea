"""The feeder's stages of the `quick` preset on RTS-GMLC, with one feeder and with ten.

Each feeder is a copy of the example's, at a bus of its own, so every aggregator spans them all.
"""

import resource
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.measure import Growth
from benchmarks.projects import run_module, scratch_project, set_param
from pipeline import paths
from pipeline.project.layout import EXAMPLE_FEEDER

_FURTHER_BUSES = ("103", "109", "114", "203", "206", "214", "303", "306", "314")
_OF_MAIN = ("simulate_feeder", "train_capacity", "predict_capacity", "validate_capacity")


def run() -> Iterator[Growth]:
    """Times are of the processor, on one worker, summed over the stages. No shard is reused."""
    for buses in ((), _FURTHER_BUSES):
        with scratch_project("quick") as project:
            further = [f"learn_feeder {_add_feeder(project, bus)}" for bus in buses]
            size = f"{1 + len(buses)} feeder{'s' * bool(buses)}"
            for name, stages in {
                "Checking the feeders": ["check"],
                "Learning and validating their caps": [*_OF_MAIN, *further],
                "Clearing their aggregators": ["clear_der"],
                "Checking the dispatch on the feeders": ["replay_feeder"],
            }.items():
                seconds, peak_mb = _usage(project, stages)
                yield Growth(name=f"{name}, CPU time", size=size, seconds=seconds, peak_mb=peak_mb)


def _add_feeder(project: Path, bus: str) -> str:
    folder = paths.FEEDERS / f"at-{bus}"
    shutil.copytree(EXAMPLE_FEEDER, project / folder)
    set_param(project, "feeders", folder.name, {"substation_bus": bus, "folder": folder.as_posix()})
    return folder.name


def _usage(project: Path, stages: Sequence[str]) -> tuple[float, float]:
    """The processor's seconds in all, and the highest MB of any stage."""
    started = _children_s()
    commands = (("flexmarket", "stage", *stage.split()) for stage in stages)
    peak_mb = max(run_module(project, *each, workers=1).peak_mb for each in commands)
    return _children_s() - started, peak_mb


def _children_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
