"""Caps on public feeders, judged by OpenDSS and set beside scaling all offers alike."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Literal

from benchmarks.apart import apart
from benchmarks.envelope_judge import (
    REFERENCE_MASTERS,
    Judge,
    dispatches,
    in_mw,
    place_sites,
    scaled_alike,
)
from benchmarks.feeders import reference_master
from benchmarks.measure import Caps
from optimization.distribution import PowerFlow, qualify
from optimization.distribution.controls import ControlMode
from pipeline import read_feeder

Level = Literal["primary", "secondary"]

LEVELS: tuple[Level, ...] = ("primary", "secondary")
CONTROLS: tuple[ControlMode, ...] = ("held", "acting")


def run() -> Iterator[Caps]:
    """Each feeder at its own load, with 30 sites that offer exports alone, and then imports too."""
    for name, file in REFERENCE_MASTERS.items():
        if master := reference_master(name, file):
            for case in product(LEVELS, CONTROLS, (False, True)):
                yield apart(judged, name, master, *case)


def judged(
    name: str,
    master: Path,
    level: Level,
    controls: ControlMode,
    imports: bool,
    count: int = 200,
    load_scale: float = 1.0,
    seed: int = 0,
) -> Caps:
    """One case. Both the caps and the baseline face the same `count` dispatches."""
    sites, export_mw, import_mw = place_sites(master, 30, level, seed)
    import_mw = import_mw * imports
    flow = PowerFlow(read_feeder(master, load_scale=load_scale), sites, controls=controls)
    caps = qualify(flow, export_mw, import_mw=import_mw)
    judge = Judge(master, sites, load_scale, controls)
    shares = dispatches(count, sites, seed, judge.phases)
    excess = judge.excess(in_mw(shares, caps.qualified_mw, caps.qualified_import_mw))
    judge.reset()
    alike = scaled_alike(judge, export_mw, import_mw, shares)
    return Caps(
        name=f"{name}, {level}",
        case=f"{controls.capitalize()}, {'with imports' if imports else 'exports'}",
        ours_mw=float(caps.qualified_mw.sum() + caps.qualified_import_mw.sum()),
        alike_mw=alike * float(export_mw.sum() + import_mw.sum()),
        dispatches=count,
        passed=int(excess.passes().sum()),
        voltage_pu=float(excess.voltage_pu.max()),
        rating=float(excess.rating.max()),
    )
