"""The nodes and the linear network, from each element's own admittance matrix.

OpenDSS's system matrix is not used, because it also holds the loads.
"""

import json
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimization.arrays import Bools, Ints
from optimization.distribution.devices import GROUND
from optimization.distribution.feeder import Conductors, Network, Nodes
from optimization.errors import InputError
from pipeline.inputs.opendss.engine import (
    LINEAR,
    SOURCES,
    Engine,
    elements,
    phasors,
    terminal_nodes,
)
from pipeline.inputs.opendss.script import DEFAULT_RATING_A

PRIMARY_KV = (1.0, 40.0)
_BASE_VA = 1e6
_DEAD_PU = 1e-7
_NEUTRAL_PU = 0.3


class _Entries:
    """A sparse matrix in the making. Entries for ground are left out."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._columns: list[int] = []
        self._values: list[complex] = []

    def add(self, rows: Ints, columns: Ints, block: np.ndarray) -> None:
        self._rows += rows.repeat(len(columns)).tolist()
        self._columns += columns.tolist() * len(rows)
        self._values += block.ravel().tolist()

    def matrix(self, height: int, width: int) -> sparse.csr_array:
        rows, columns = np.array(self._rows, dtype=int), np.array(self._columns, dtype=int)
        values = np.array(self._values, dtype=complex)
        kept = (rows != GROUND) & (columns != GROUND) & (values != 0)
        return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=(height, width))


def read_nodes(dss: Engine, master: Path) -> Nodes:
    """The nodes of a solved circuit, in the order of its admittance matrix."""
    bus, _, phase = zip(
        *(name.lower().rpartition(".") for name in dss.Circuit.YNodeOrder()), strict=True
    )
    base_of = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base_of[name.lower()] = dss.Bus.kVBase()
    if unset := [name for name, base in base_of.items() if base <= 0]:
        raise InputError(
            f"{master}: {len(unset)} buses have no base voltage, the first being {unset[0]}; "
            "end the file with 'Set VoltageBases=[...]' and 'CalcVoltageBases'"
        )
    base_kv = np.array([base_of[name] for name in bus])
    voltage_pu = np.abs(phasors(dss.Circuit.YNodeVArray())) / base_kv / 1e3
    if not np.isfinite(voltage_pu).all():
        raise InputError(
            f"{master}: OpenDSS finds no finite voltages; look for a zero impedance or kV, "
            "or a section with no path to ground"
        )
    line_kv = base_kv * np.sqrt(3)
    primary = (line_kv > PRIMARY_KV[0]) & (line_kv < PRIMARY_KV[1])
    if not primary.any():
        primary = line_kv == line_kv.min()
    live = voltage_pu > _NEUTRAL_PU
    grounded_neutral = np.isin(bus, np.array(bus)[live]) & (np.array(phase, dtype=int) > 3)
    energized = (voltage_pu > _DEAD_PU) | grounded_neutral
    return Nodes(bus, np.array(phase, dtype=np.int64), base_kv, energized, primary & live)


def read_network(dss: Engine, nodes: Nodes) -> tuple[Network, Conductors]:
    """The network in per unit, and the conductors whose currents are reported."""
    base_v = np.append(nodes.base_kv * 1e3, 0.0)
    incidence, series, other, from_series, from_voltage = (_Entries() for _ in range(5))
    source_current = np.zeros(len(base_v), dtype=complex)
    substation = _substation(dss, nodes)
    names: list[str] = []
    metered: list[tuple[int, float, bool]] = []
    series_count = 0
    for name in elements(dss, *LINEAR):
        kind = name.partition(".")[0]
        node = terminal_nodes(dss)
        siemens = phasors(dss.CktElement.YPrim()).reshape(len(node), len(node)).T
        base, width = base_v[node], dss.CktElement.NumConductors()
        if kind in SOURCES:
            norton = siemens @ phasors(dss.CktElement.Voltages())
            norton -= phasors(dss.CktElement.Currents())
            np.add.at(source_current, node, norton * base / _BASE_VA)
        rating_a = _rating_a(dss, kind)
        count = dss.CktElement.NumPhases() if kind == "line" or np.isfinite(rating_a) else 0
        rows = len(names) + np.arange(count)
        if kind == "line" and not (dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0)):
            branch, line_base = series_count + np.arange(width), base.max()
            across = np.hstack([np.eye(width), -np.eye(width)])
            through = -siemens[:width, width:]
            incidence.add(branch, node, across * base / line_base)
            series.add(branch, branch, through * line_base**2 / _BASE_VA)
            from_series.add(rows, branch, np.eye(count, width) * _BASE_VA / line_base)
            siemens = siemens - across.T @ through @ across
            series_count += width
        other.add(node, node, siemens * np.outer(base, base) / _BASE_VA)
        from_voltage.add(rows, node, siemens[:count] * base)
        leaves = kind == "line" and substation[node[0]] != substation[node[width]]
        names += [f"{name}.{nodes.phase[n] if n != GROUND else 0}" for n in node[:count]]
        metered += [(n, rating_a, leaves) for n in node[:count]]

    size = len(nodes.bus)
    network = Network(
        line_incidence=incidence.matrix(series_count, size).real,
        line_admittance=series.matrix(series_count, series_count),
        # Tying dead nodes to ground keeps the matrix regular.
        other_admittance=other.matrix(size, size) + sparse.diags_array(1.0 * ~nodes.energized),
        source_current=source_current[:size],
    )
    conductors = Conductors(
        names=tuple(names),
        node=np.array([row[0] for row in metered], dtype=np.int64),
        rating_a=np.array([row[1] for row in metered], dtype=float),
        head=np.array([row[2] for row in metered], dtype=bool),
        from_series=from_series.matrix(len(names), series_count),
        from_voltage=from_voltage.matrix(len(names), size),
    )
    return network, conductors


def _rating_a(dss: Engine, kind: str) -> float:
    """The active element's rating if its file states one, and otherwise infinity."""
    amperes = dss.CktElement.NormalAmps()
    if kind == "line":
        stated = amperes != DEFAULT_RATING_A
    elif kind in ("transformer", "autotrans"):
        stated = bool({"NormHkVA", "NormAmps"} & json.loads(dss.Element.ToJSON()).keys())
    else:
        stated = False
    return round(amperes, 6) if stated and amperes > 0 else np.inf


def _substation(dss: Engine, nodes: Nodes) -> Bools:
    """The nodes that the source reaches without passing along a primary line."""
    _, bus = np.unique(nodes.bus, return_inverse=True)
    joined = _Entries()
    for name in elements(dss, "line", "transformer", "autotrans", "reactor"):
        node = terminal_nodes(dss)
        node = node[node != GROUND]
        if not (name.startswith("line.") and nodes.primary[node].any()):
            joined.add(bus[node[:1]], bus[node], np.ones(len(node)))
    _, part = connected_components(joined.matrix(len(bus), len(bus)).real, directed=False)
    sources = [bus[terminal_nodes(dss)[0]] for _ in elements(dss, "vsource")]
    return np.isin(part[bus], part[sources])
