"""Which nodes of a solved feeder are live phases, neutrals, or on a three-wire system."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from benchmarks.envelope_judge.engine import Engine

_GROUND = "ground"
_LIVE_PU = 0.3
_PRIMARY_KV = (1.0, 40.0)


@dataclass(frozen=True)
class Bus:
    """A bus.

    Attributes:
        base_kv: Line to neutral.
        phases: The numbers of its live phase nodes.
        neutral: The number of its neutral's node, which is 0 if that is the ground.
        three_wire: Whether no conductor or winding joins its phases to the ground.
    """

    base_kv: float
    phases: tuple[int, ...]
    neutral: int
    three_wire: bool

    @property
    def line_kv(self) -> float:
        """The base from line to line."""
        return self.base_kv * 3**0.5


def survey(engine: Engine) -> dict[str, Bus]:
    """Every bus of a solved feeder, by name."""
    dss = engine.dss
    joined, wound = _metallic_paths(engine)
    earthed, fed = joined[_GROUND], {joined[node] for node in wound}
    volts = dict(zip(dss.Circuit.AllNodeNames(), engine.volts(), strict=True))
    buses = {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        base_kv = dss.Bus.kVBase()
        group = {node: joined[f"{name}.{node}"] for node in sorted(dss.Bus.Nodes())}
        at = {n: volts[f"{name}.{n}"] for n in group if group[n] == earthed or group[n] in fed}
        if not base_kv and any(abs(each) > 1 for each in at.values()):
            raise ValueError(f"{engine.master}: bus {name} has no voltage base")
        least = max(1e3 * base_kv * _LIVE_PU, 1.0)
        floating = [node for node in at if node <= 3 and group[node] != earthed]
        if floating:
            phases = [a for a in floating if any(abs(at[a] - at[b]) > least for b in floating)]
        else:
            phases = [node for node in at if abs(at[node]) > least]
        neutrals = [
            node
            for node in at
            if node > 3 and node not in phases and any(group[node] == group[p] for p in phases)
        ]
        three_wire = bool(floating) and not neutrals
        buses[name] = Bus(base_kv, tuple(phases), min(neutrals, default=0), three_wire)
    return buses


def levels(buses: dict[str, Bus]) -> tuple[list[str], list[str]]:
    """The live buses of the primary, and those of the secondaries."""
    low, high = _PRIMARY_KV
    kv = {name: bus.line_kv for name, bus in buses.items() if bus.phases}
    primary = [name for name in kv if low <= kv[name] <= high]
    primary = primary or [name for name in kv if np.isclose(kv[name], min(kv.values()))]
    chosen = set(primary)
    return primary, [name for name in kv if kv[name] < low and name not in chosen]


def terminals(engine: Engine) -> list[tuple[str, list[int]]]:
    """The active element's bus and node numbers at each of its terminals."""
    element = engine.dss.CktElement
    nodes, width = list(element.NodeOrder()), element.NumConductors()
    return [
        (bus.partition(".")[0].lower(), nodes[place * width : (place + 1) * width])
        for place, bus in enumerate(element.BusNames())
    ]


def _metallic_paths(engine: Engine) -> tuple[nx.utils.UnionFind, list[str]]:
    """Nodes in groups that conductors and windings join, and the nodes that are on a winding."""
    dss, joined, wound = engine.dss, nx.utils.UnionFind(), []

    def ends() -> list[list[str]]:
        return [[f"{bus}.{n}" if n else _GROUND for n in nodes] for bus, nodes in terminals(engine)]

    for kind in ("line", "reactor", "fault", "vsource"):
        for _ in engine.each(kind):
            first, *second = ends()
            some_open = any(dss.CktElement.IsOpen(end + 1, 0) for end in range(1 + len(second)))
            for place, pair in enumerate(zip(first, *second, strict=True), start=1):
                if not (some_open and any(dss.CktElement.IsOpen(end, place) for end in (1, 2))):
                    joined.union(*pair)
            if kind == "vsource":
                wound += first
    for _ in engine.each("capacitor"):  # one in series carries the system on
        if len(both := ends()) == 2 and len({bus for bus, _ in terminals(engine)}) == 2:
            for pair in zip(*both, strict=True):
                if _GROUND not in pair:
                    joined.union(*pair)
    for _ in engine.each("autotrans"):
        joined.union(*(node for nodes in ends() for node in nodes))
    for name in engine.each("transformer"):
        phases, windings = dss.CktElement.NumPhases(), ends()
        dss.Transformers.Name(name.partition(".")[2])
        for number, nodes in enumerate(windings, start=1):
            dss.Transformers.Wdg(number)
            delta = dss.Transformers.IsDelta()
            used = nodes[:3] if delta and phases == 3 else nodes
            earthed = [_GROUND] if not delta and dss.Transformers.Rneut() >= 0 else []
            joined.union(*used, *earthed)
            wound.append(nodes[0])
    return joined, wound
