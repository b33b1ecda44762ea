"""A distribution feeder at one setting of its taps, capacitors and switches.

Voltages are per unit of each node's line-to-neutral base, and powers per unit of 1 MVA a phase.
"""

from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from functools import cached_property

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve

from optimization.arrays import Bools, Complexes, Floats, Ints
from optimization.distribution.devices import GROUND, Devices
from optimization.distribution.volt_var import VoltVar
from optimization.errors import InputError
from optimization.fingerprint import fingerprint
from optimization.reprs import brief

# With a per unit of current into every node, only an ungrounded one rises this far.
UNGROUNDED_PU = 3e4
_LEAKAGE_PU = 1e-7
_OPEN_PU = 1e-6


@dataclass(frozen=True)
class Site:
    """Where an aggregator or PV unit connects. Its power is shared equally among its phases.

    `phases` are node numbers of the bus. `origin` says where it was defined, for messages.
    """

    name: str
    bus: str
    phases: tuple[int, ...]
    delta: bool = False
    origin: str = field(default="", compare=False)

    @property
    def label(self) -> str:
        return f"{self.origin}: {self.name}" if self.origin else self.name


@dataclass(frozen=True, eq=False)
class Nodes:
    """Each phase of each bus. Voltage limits apply where `primary`."""

    bus: tuple[str, ...]
    phase: Ints
    base_kv: Floats
    energized: Bools
    primary: Bools

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{bus}.{phase}" for bus, phase in zip(self.bus, self.phase, strict=True))

    @cached_property
    def _by_bus(self) -> dict[str, dict[int, int]]:
        nodes: dict[str, dict[int, int]] = {}
        for node, (bus, phase) in enumerate(zip(self.bus, self.phase.tolist(), strict=True)):
            nodes.setdefault(bus, {})[phase] = node
        return nodes

    def terminals(self, site: Site) -> list[tuple[int, int]]:
        """The pair of nodes that each leg of a site lies between."""
        where, bus = site.label, site.bus.lower()
        at_bus = self._by_bus.get(bus)
        if not at_bus:
            near = get_close_matches(bus, sorted(set(self.bus)), n=3)
            hint = f" (the nearest names are {', '.join(near)})" if near else ""
            raise InputError(f"{where}: the feeder has no bus {site.bus!r}{hint}")
        if len(set(site.phases)) != len(site.phases) or len(site.phases) < 1 + site.delta:
            need = "a delta connection needs two or three" if site.delta else "it needs"
            raise InputError(f"{where}: {need} different phases, not {list(site.phases)}")
        for phase in site.phases:
            if phase not in at_bus:
                has = ", ".join(map(str, sorted(at_bus)))
                raise InputError(f"{where}: bus {site.bus} has no phase {phase}, only {has}")
            if not self.energized[at_bus[phase]]:
                raise InputError(f"{where}: phase {phase} of bus {site.bus} is not energized")
        nodes = [at_bus[phase] for phase in site.phases]
        if not site.delta:
            return [(node, GROUND) for node in nodes]
        ring = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
        return ring[:1] if len(nodes) == 2 else ring


@dataclass(frozen=True, eq=False)
class Network:
    """The linear part: `admittance @ voltage = source_current - the devices' currents`.

    The lines' series parts are kept apart from the rest (transformers, capacitors, line charging
    and the source's impedance), so that they can also be written as impedances.
    """

    line_incidence: sparse.csr_array
    line_admittance: sparse.csr_array
    other_admittance: sparse.csr_array
    source_current: Complexes

    @property
    def admittance(self) -> sparse.csr_array:
        series = self.line_incidence.T @ self.line_admittance @ self.line_incidence
        return series + self.other_admittance

    @cached_property
    def line_impedance(self) -> sparse.csr_array:
        """The inverse of `line_admittance`, whose blocks are each one line's conductors."""
        _, line = connected_components(abs(self.line_admittance), directed=False)
        order = np.argsort(line, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(line)) - np.searchsorted(line[order], line[order])
        # The lines do not couple, so one solve serves the same conductor of them all.
        packed = splu(self.line_admittance.tocsc()).solve(np.eye(place.max() + 1)[place] + 0j)
        member = sparse.csr_array((np.ones(len(line)), (np.arange(len(line)), line)))
        row, column = (member @ member.T).nonzero()
        return sparse.csr_array((packed[row, place[column]], (row, column)))


@dataclass(frozen=True, eq=False)
class Conductors:
    """Each phase of each line and rated transformer, at its first terminal.

    Its current in amperes is `from_series @ the lines' series currents + from_voltage @ voltage`.
    `rating_a` is infinite where none was given. `head` marks the lines leaving the substation.
    """

    names: tuple[str, ...]
    node: Ints
    rating_a: Floats
    head: Bools
    from_series: sparse.csr_array
    from_voltage: sparse.csr_array


@brief("fingerprint", "load_scale", "pv_output", "taps", "notes")
@dataclass(frozen=True, eq=False)
class Feeder:
    """A feeder whose controls have settled at `load_scale` and `pv_output`, and now hold.

    `loads` follow the load scale, `pv` follows the PV output, and `fixed` devices follow neither.
    `taps` gives each regulator's step from neutral and `capacitor_steps` each bank's closed steps.
    `notes` lists what the reader skipped or simplified.
    """

    nodes: Nodes
    network: Network
    conductors: Conductors
    loads: Devices
    pv: Devices
    fixed: Devices
    volt_var: VoltVar
    load_scale: float
    pv_output: float
    taps: dict[str, int]
    capacitor_steps: dict[str, int]
    notes: tuple[str, ...]

    @cached_property
    def current_matrix(self) -> sparse.csr_array:
        """Node voltages to conductor currents in amperes."""
        series = self.network.line_admittance @ self.network.line_incidence
        return self.conductors.from_series @ series + self.conductors.from_voltage

    @cached_property
    def grounded(self) -> Bools:
        """Whether a current into each node can return through ground, other than as leakage."""
        size = len(self.nodes.bus)
        leaky = self.network.admittance + _LEAKAGE_PU * sparse.eye_array(size)
        rise = spsolve(leaky.tocsc(), np.ones(size, dtype=complex))
        return np.abs(rise) < UNGROUNDED_PU

    def upstream(self) -> dict[str, str | None]:
        """Each energized bus's neighbour on a shortest way to a source, from the sources on."""
        links, bus = self.network.admittance.tocoo(), np.array(self.nodes.bus)
        live = self.nodes.energized
        closed = (np.abs(links.data) > _OPEN_PU) & live[links.row] & live[links.col]
        graph = nx.Graph(
            sorted({*zip(bus[links.row[closed]], bus[links.col[closed]], strict=True)})
        )
        sources = sorted(set(bus[self.network.source_current != 0]))
        graph.add_edges_from(("", source) for source in sources)
        return {str(each): str(above) or None for above, each in nx.bfs_edges(graph, "")}

    @property
    def fingerprint(self) -> str:
        """Tells this feeder from another by its nodes, lines, loads and PV, whatever its state."""
        lines = np.sort(np.abs(self.network.line_admittance.data))
        devices = [sorted(zip(e.names, e.rated_mw, strict=True)) for e in (self.loads, self.pv)]
        return fingerprint("feeder", sorted(self.nodes.names), lines[lines > 1e-6], devices)

    def without_volt_var(self) -> "Feeder":
        """The same feeder and taps, with the Volt-VAr units at unity power factor."""
        no_units = (getattr(self.volt_var, column.name)[:0] for column in fields(VoltVar))
        return replace(self, volt_var=VoltVar(*no_units))

    @property
    def head_names(self) -> tuple[str, ...]:
        """The conductors that leave the substation: one for each feeder and phase."""
        return tuple(self.conductors.names[row] for row in np.flatnonzero(self.conductors.head))


def leg_incidence(nodes: Nodes, devices: Devices) -> sparse.csr_array:
    """Node voltages to the voltage across each leg, per unit of the leg's rating."""
    leg = np.tile(np.arange(len(devices.device)), 2)
    node = np.concatenate([devices.from_node, devices.to_node])
    sign = np.repeat([1.0, -1.0], len(devices.device))
    weight = sign * nodes.base_kv[node] / devices.rated_kv[leg]
    live = node != GROUND
    shape = (len(devices.device), len(nodes.bus))
    return sparse.csr_array((weight[live], (leg[live], node[live])), shape=shape)
