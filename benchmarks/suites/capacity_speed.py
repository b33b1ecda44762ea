"""The whole feeder loop on large feeders, and a day's caps beside the exact solve at the same risk.

These feeders have no meters here, so each gets the example's year, and ten synthetic sites that
export.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.envelope_judge import REFERENCE_MASTERS, place_sites, write_sites
from benchmarks.feeders import EXAMPLE, reference_master
from benchmarks.measure import Comparison, Scores
from benchmarks.projects import run_stage, scratch_project, set_param
from benchmarks.suites.learned_capacity import learned, use_feeder
from optimization.distribution.controls import ControlMode
from pipeline.project.creation import Preset

_SITES, _TARGET = 10, 20


class _Case(NamedTuple):
    name: str
    master: str
    controls: ControlMode
    preset: Preset
    days: int
    forecast: str | None = "forecast.csv"


# Every hour of J1 is solved exactly, so it gets fewer of them.
_CASES = (
    _Case("SMART-DS, 3,255 nodes", "smartds_urban", "acting", "standard", 24),
    _Case("SMART-DS, 3,255 nodes", "smartds_urban", "acting", "standard", 24, forecast=None),
    _Case("J1, 4,245 nodes", "J1", "held", "standard", 2),
    _Case("J1, 4,245 nodes", "J1", "acting", "quick", 1),
)


def run() -> Iterator[Comparison | Scores]:
    """From the training states to the check of the market's dispatch."""
    for case in _CASES:
        if master := reference_master(f"Caps on {case.name}", REFERENCE_MASTERS[case.master]):
            yield from _loop(case, master)


def _loop(case: _Case, master: Path) -> Iterator[Comparison | Scores]:
    with scratch_project(case.preset) as project:
        folder = use_feeder(project, master, controls=case.controls, forecast=case.forecast)
        set_param(project, "system", "days", ["2020-07-10"])
        set_param(project, "validate_capacity", "days", case.days)
        sites, export_mw, import_mw = place_sites(master, _SITES)
        write_sites(folder / "aggregators.csv", sites, export_mw, 0 * import_mw)
        for name in ("series.csv", "forecast.csv"):
            shutil.copyfile(EXAMPLE / name, folder / name)
        figures = learned(project)
        for stage in ("clear_der", "replay_feeder"):
            figures["stages"][stage] = run_stage(project, stage)._asdict()
    name, seconds = f"{case.name}, controls {case.controls}", figures["seconds_a_day"]
    name += "" if case.forecast else ", naive forecast"
    yield Scores(name=name, figures=figures)
    yield Comparison(
        name=f"A day's caps on {name}",
        against="the exact solve over sampled errors",
        ours=seconds["learned"],
        theirs=seconds["sampled"],
        target=_TARGET,
        note="Processor time. The exact solve's is that of some random hours, scaled to 24.",
    )
