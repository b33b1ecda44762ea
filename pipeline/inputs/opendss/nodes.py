"""The nodes of a solved circuit, in the order of its admittance matrix."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.distribution.feeder import Nodes
from optimization.errors import InputError
from pipeline.inputs.opendss.engine import Engine, phasors

PRIMARY_KV = (1.0, 40.0)
NEUTRAL_PU = 0.3
"""A node below this voltage is a neutral, or dead."""

_DEAD_PU = 1e-7


def node_names(dss: Engine) -> tuple[tuple[str, ...], Ints]:
    """Each node's bus and its number on the bus."""
    bus, _, phase = zip(
        *(name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder()), strict=True
    )
    return bus, np.array(phase, dtype=np.int64)


def bases_kv(dss: Engine, buses: Sequence[str]) -> Floats:
    """The line-to-neutral base of each of these buses, or zero if it has none."""
    base_of = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base_of[name.lower()] = dss.Bus.kVBase()
    return np.array([base_of[name] for name in buses])


def voltages_kv(dss: Engine, master: Path) -> Floats:
    """The magnitude of each node's voltage to ground."""
    voltage = np.abs(phasors(dss.Circuit.YNodeVArray())) / 1e3
    if not np.isfinite(voltage).all():
        raise InputError(
            f"{master}: OpenDSS finds no finite voltages; look for a zero impedance or kV, "
            "or a section with no path to ground"
        )
    return voltage


def solved_nodes(
    dss: Engine,
    master: Path,
    bus: tuple[str, ...],
    phase: Ints,
    base_kv: Floats,
    stated_kv: Floats | None,
) -> Nodes:
    """These nodes, marked as energized or primary by the present solution."""
    voltage_pu = voltages_kv(dss, master) / base_kv
    line_kv = base_kv * np.sqrt(3)
    primary = (line_kv > PRIMARY_KV[0]) & (line_kv < PRIMARY_KV[1])
    if not primary.any():
        primary = line_kv == line_kv.min()
    live = voltage_pu > NEUTRAL_PU
    live_buses = {name for name, on in zip(bus, live.tolist(), strict=True) if on}
    grounded_neutral = np.array([name in live_buses for name in bus]) & (phase > 3)
    energized = (voltage_pu > _DEAD_PU) | grounded_neutral
    return Nodes(bus, phase, base_kv, energized, primary & live, stated_kv)
