"""What the feeder's suites share: where the feeders are, repeated timing, and agreement."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.measure import Clock, Disagreement
from optimization.arrays import Complexes

Answer = TypeVar("Answer")

EXAMPLE = Path(__file__).parents[1] / "data/example/feeder"
AGREEMENT_PU = 1e-6


def iowa_master(row: str) -> Path | None:
    """Iowa 240's master file, if it is at hand."""
    return reference_master(row, "feeders/iowa240/Master.dss")


def reference_master(row: str, file: str) -> Path | None:
    """A public feeder's master file. If it is not at hand, say why the row is left out."""
    folder = os.environ.get("FLEXMARKET_REFERENCE_DIR")
    master = Path(folder or "").resolve() / file
    if folder and master.is_file():
        return master
    why = f"there is no {master}" if folder else "FLEXMARKET_REFERENCE_DIR is not set"
    print(f"'{row}' is left out: its feeder is not shipped, and {why}", file=sys.stderr)
    return None


def median_run(work: Callable[[], Answer], repeats: int) -> tuple[Clock, Answer]:
    """The clock of the median run, and the last run's answer."""
    clocks = [Clock() for _ in range(repeats)]
    for clock in clocks:
        with clock.running():
            answer = work()
    return sorted(clocks, key=lambda clock: clock.seconds)[repeats // 2], answer


def require_same_voltages(what: str, ours_pu: Complexes, theirs_pu: Complexes) -> float:
    """The largest difference between two sets of phasors. Stop if it is too large."""
    difference = float(np.abs(ours_pu - theirs_pu).max())
    if not difference <= AGREEMENT_PU:
        raise Disagreement(f"{what}: a voltage differs from OpenDSS's by {difference:.1e} pu")
    return difference
