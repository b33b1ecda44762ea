"""The whole feeder loop on EPRI's J1, and a day's caps beside the exact solve at the same risk.

J1 has no meters, so it gets the example's year, and ten synthetic sites that export.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.envelope_judge import REFERENCE_MASTERS, place_sites, write_sites
from benchmarks.feeders import EXAMPLE, reference_master
from benchmarks.measure import Comparison, Scores
from benchmarks.projects import run_stage, scratch_project
from benchmarks.suites.envelopes import CONTROLS
from benchmarks.suites.learned_capacity import learned, use_feeder
from optimization.distribution.controls import ControlMode

_NAME = "Predicting and checking a day's caps on J1, 4,245 nodes"
_SITES, _TARGET = 10, 20


def run() -> Iterator[Comparison | Scores]:
    """The `quick` preset: 200 states, and one later day."""
    if not (master := reference_master(_NAME, REFERENCE_MASTERS["J1"])):
        return
    for controls in CONTROLS:
        yield from _with_controls(master, controls)


def _with_controls(master: Path, controls: ControlMode) -> Iterator[Comparison | Scores]:
    with scratch_project("quick") as project:
        folder = use_feeder(project, master, controls=controls)
        sites, export_mw, import_mw = place_sites(master, _SITES)
        write_sites(folder / "aggregators.csv", sites, export_mw, 0 * import_mw)
        for name in ("series.csv", "forecast.csv"):
            shutil.copyfile(EXAMPLE / name, folder / name)
        figures = learned(project)
        for stage in ("clear_der", "replay_feeder"):
            figures["stages"][stage] = run_stage(project, stage)._asdict()
    seconds = figures["seconds_a_day"]
    yield Scores(name=f"J1, controls {controls}", figures=figures)
    yield Comparison(
        name=f"{_NAME}, controls {controls}",
        against="The exact solve over sampled errors",
        ours=seconds["learned"],
        theirs=seconds["sampled"],
        target=_TARGET,
        note="Processor time. The exact solve's is that of one of the 24 hours, scaled.",
    )
