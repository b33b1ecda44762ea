"""The batched power flow on IEEE 123 and Iowa 240, beside OpenDSS."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.apart import apart
from benchmarks.feeders import EXAMPLE, iowa_master, median_run, require_same_voltages
from benchmarks.measure import Comparison
from optimization.arrays import Complexes
from optimization.distribution import PowerFlow
from optimization.distribution.feeder import Nodes
from optimization.distribution.power_flow import CONVERGENCE_PU
from pipeline import read_feeder

# In rising order, so that each of OpenDSS's solves starts right beside its answer.
_LOAD_SCALES = np.sort(np.random.default_rng(0).uniform(0.5, 1.1, 2000))
_REPEATS = 9


def run() -> Iterator[Comparison]:
    """The time a scenario, from load multipliers to every node's complex voltage."""
    yield _compare("Power flow, IEEE 123", EXAMPLE / "ieee123.dss")
    if master := iowa_master(name := "Power flow, Iowa 240"):
        yield _compare(name, master)


def _compare(name: str, master: Path) -> Comparison:
    ours, ours_pu, nodes = apart(_ours, master)
    theirs, theirs_pu = apart(_opendss, master, nodes)
    difference = require_same_voltages(name, ours_pu, theirs_pu)
    return Comparison(
        name=name,
        against="OpenDSS",
        ours=1e3 * ours / len(_LOAD_SCALES),
        theirs=1e3 * theirs / len(_LOAD_SCALES),
        target=2,
        unit="ms",
        note=f"A scenario, in the median of {_REPEATS} runs of {len(_LOAD_SCALES):,} load levels, "
        f"both to {CONVERGENCE_PU:.0e} pu. All {len(nodes.bus)} voltages agree within "
        f"{difference:.0e} pu.",
    )


def _ours(master: Path) -> tuple[float, Complexes, Nodes]:
    flow = PowerFlow(read_feeder(master))
    flow.solve()
    clock, solution = median_run(lambda: flow.solve(load_scale=_LOAD_SCALES[:, None]), _REPEATS)
    return clock.seconds, solution.voltage_pu, flow.feeder.nodes


def _opendss(master: Path, nodes: Nodes) -> tuple[float, Complexes]:
    from benchmarks.peers.opendss import OpenDss

    peer = OpenDss(master, CONVERGENCE_PU)
    clock, volts = median_run(lambda: peer.volts(_LOAD_SCALES), _REPEATS)
    return clock.seconds, volts[:, peer.columns(nodes.names)] / (1e3 * nodes.base_kv)
