"""How reading, the power flow and qualification grow with the feeder, checked against OpenDSS."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.apart import apart
from benchmarks.feeders import median_run, require_same_voltages
from benchmarks.measure import Disagreement, Growth, peak_mb
from benchmarks.synthetic_feeder import write_feeder
from optimization.arrays import Complexes, Floats
from optimization.distribution import TOLERANCE_PU, Feeder, PowerFlow, Site, qualify
from pipeline import read_feeder

_NODES = (500, 5000)
_LOAD_SCALES = np.linspace(0.5, 1.0, 1000)
_CHECKED = slice(None, None, 50)
_OFFERED_MW = 0.5
_REPEATS = 3


def run() -> Iterator[Growth]:
    """Each row is the median of a few runs in its own process. The last two include factoring."""
    with tempfile.TemporaryDirectory(prefix="flexmarket-growth-") as folder:
        for nodes in _NODES:
            master, sites = write_feeder(Path(folder), nodes)
            *reading, feeder = apart(_read, master)
            *solving, voltage_pu = apart(_solve, feeder)
            *qualifying, caps_mw = apart(_qualify, feeder, sites)
            apart(_check, master, feeder, sites, voltage_pu, caps_mw)
            size = f"{len(feeder.nodes.bus):,} nodes"
            for name, (seconds, peak) in {
                "Reading a feeder": reading,
                f"Power flow, {len(_LOAD_SCALES):,} scenarios": solving,
                f"Qualified capacity, safe and fair, {len(sites)} aggregators": qualifying,
            }.items():
                yield Growth(name=name, size=size, seconds=seconds, peak_mb=peak)


def _read(master: Path) -> tuple[float, float, Feeder]:
    clock, feeder = median_run(lambda: read_feeder(master), _REPEATS)
    return clock.seconds, peak_mb(), feeder


def _solve(feeder: Feeder) -> tuple[float, float, Complexes]:
    def solve() -> Complexes:
        solution = PowerFlow(feeder).solve(load_scale=_LOAD_SCALES[:, None])
        return solution.voltage_pu[_CHECKED].copy()

    clock, voltage_pu = median_run(solve, _REPEATS)
    return clock.seconds, peak_mb(), voltage_pu


def _qualify(feeder: Feeder, sites: list[Site]) -> tuple[float, float, Floats]:
    clock, answer = median_run(lambda: qualify(PowerFlow(feeder, sites), _OFFERED_MW), _REPEATS)
    return clock.seconds, peak_mb(), answer.qualified_mw


def _check(
    master: Path, feeder: Feeder, sites: list[Site], voltage_pu: Complexes, caps_mw: Floats
) -> None:
    """OpenDSS has our voltages, and finds that the worst dispatch under the caps meets a limit."""
    from benchmarks.peers.opendss import OpenDss

    peer, nodes = OpenDss(master, 1e-8), feeder.nodes
    peer.connect(sites)

    def theirs_pu(load_scales: Floats) -> Complexes:
        return peer.volts(load_scales)[:, peer.columns(nodes.names)] / (1e3 * nodes.base_kv)

    require_same_voltages(master.name, voltage_pu, theirs_pu(_LOAD_SCALES[_CHECKED]))
    phase = np.array([site.phases[0] for site in sites])
    whole_phases = np.array(list(itertools.product([False, True], repeat=3)))[:, phase - 1]
    excess = -np.inf
    for on in np.vstack([whole_phases, np.random.default_rng(0).random((40, len(sites))) < 0.5]):
        peer.dispatch(sites, on * caps_mw)
        primary_pu = np.abs(theirs_pu(np.ones(1))[0, nodes.primary])
        excess = max(excess, primary_pu.max() - 1.05, 0.95 - primary_pu.min())
    if not -1e-3 < excess <= TOLERANCE_PU:
        raise Disagreement(
            f"{master.name}: under our caps, OpenDSS is {excess:.1e} pu over a limit"
        )
