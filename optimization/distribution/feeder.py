"""A distribution feeder at one setting of its taps, capacitors and switches.

Voltages are per unit of each node's line-to-neutral base, and powers per unit of 1 MVA a phase.
"""

from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu, spsolve

from optimization.arrays import Bools, Complexes, Floats, Ints
from optimization.distribution.controls import Controls
from optimization.distribution.devices import GROUND, Devices, VoltageHolder
from optimization.distribution.panels import Panels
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

    Attributes:
        name: The aggregator or PV unit. Several sites may belong to one aggregator.
        bus: A bus of the feeder.
        phases: Node numbers of the bus.
        delta: Whether it lies between the phases, and not from each phase to neutral.
        origin: Where it was defined, for messages.
        factor: Its distribution factor: the share of its aggregator's MW that flows here. Without
            one, the site is dispatched on its own and has its own cap.
        power_factor: Of an aggregator's site. A negative one absorbs vars as it exports. Vars
            stay in proportion to the MW, so an import reverses them.
        volt_var_mva: The rating of its inverter if it follows the IEEE 1547-2018 category B
            Volt-VAr curve, and otherwise zero.
    """

    name: str
    bus: str
    phases: tuple[int, ...]
    delta: bool = False
    origin: str = field(default="", compare=False)
    factor: float | None = None
    power_factor: float = 1.0
    volt_var_mva: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.origin}: {self.name}" if self.origin else self.name


@dataclass(frozen=True, eq=False)
class Nodes:
    """Each phase of each bus. `primary` marks the live phases of the medium-voltage network.

    Where the reader had to infer a `base_kv`, `stated_kv` holds the bases that the files gave.
    """

    bus: tuple[str, ...]
    phase: Ints
    base_kv: Floats
    energized: Bools
    primary: Bools
    stated_kv: Floats | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{bus}.{phase}" for bus, phase in zip(self.bus, self.phase, strict=True))

    @cached_property
    def _by_bus(self) -> dict[str, dict[int, int]]:
        nodes: dict[str, dict[int, int]] = {}
        for node, (bus, phase) in enumerate(zip(self.bus, self.phase.tolist(), strict=True)):
            nodes.setdefault(bus, {})[phase] = node
        return nodes

    def terminals(self, site: Site, dead: bool = False) -> list[tuple[int, int]]:
        """The pair of nodes that each leg of a site lies between. They may be `dead` if said."""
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
            if not (dead or self.energized[at_bus[phase]]):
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
    """Each phase of each line and of each other rated element, at its first terminal.

    A transformer has more rows wherever another winding can be overloaded first:
    `transformer.t.winding2.1` is node 1 of its second winding, and `transformer.t.winding1.1.2`
    is the coil between nodes 1 and 2 of a delta-delta bank.

    Its current in amperes is `from_series @ the lines' series currents + from_voltage @ voltage`.
    `rating_a` is infinite where none was given. It is a transformer's nameplate where `nameplate`.
    `emergency_a` is the emergency rating, or the normal one where none was given. `head` marks
    the lines leaving the substation.
    """

    names: tuple[str, ...]
    node: Ints
    rating_a: Floats
    head: Bools
    from_series: sparse.csr_array
    from_voltage: sparse.csr_array
    nameplate: Bools
    emergency_a: Floats


@brief("fingerprint", "load_scale", "pv_output", "taps", "notes")
@dataclass(frozen=True, eq=False)
class Feeder:
    """A feeder whose controls have settled at `load_scale` and `pv_output`, and now hold.

    `loads` follow the load scale, `pv` follows the PV output, and `fixed` devices follow neither.
    `taps` gives each regulator's step from neutral and `capacitor_steps` each bank's closed steps.
    `notes` lists what the reader skipped or simplified. `panels` gives the PV units' output at
    any sunshine, and `coordinates` the x and y of the buses that the files place, in their units.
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
    controls: Controls = field(default_factory=Controls)
    panels: Panels | None = None
    voltage_holders: tuple[VoltageHolder, ...] = ()
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)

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
        names, bus = np.unique(self.nodes.bus, return_inverse=True)
        links, live = self.network.admittance.tocoo(), self.nodes.energized
        closed = (np.abs(links.data) > _OPEN_PU) & live[links.row] & live[links.col]
        sources, root = np.unique(bus[self.network.source_current != 0]), len(names)
        start = np.concatenate([bus[links.row[closed]], np.full(len(sources), root)])
        end = np.concatenate([bus[links.col[closed]], sources])
        graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(root + 1, root + 1))
        order, above = breadth_first_order(graph, root)
        named = [*names.tolist(), None]
        return {named[each]: named[above[each]] for each in order[1:].tolist()}

    @property
    def fingerprint(self) -> str:
        """Tells this feeder from another by its nodes, lines, loads and PV, whatever its state."""
        admittance = abs(self.network.line_admittance)
        if (stated_kv := self.nodes.stated_kv) is not None:
            ends = abs(self.network.line_incidence).sign()
            stated, used = (
                (ends * kv).max(axis=1).toarray() for kv in (stated_kv, self.nodes.base_kv)
            )
            admittance = sparse.diags_array((stated / used).ravel() ** 2) @ admittance
        lines = np.sort(admittance.data)
        devices = [sorted(zip(e.names, e.rated_mw, strict=True)) for e in (self.loads, self.pv)]
        return fingerprint("feeder", sorted(self.nodes.names), lines[lines > 1e-6], devices)

    def without_volt_var(self) -> "Feeder":
        """The same feeder and taps with no curve followed: Volt-VAr units give no vars."""
        panels = self.panels
        if panels is not None:
            panels = replace(panels, curtailable=np.zeros_like(panels.curtailable))
        return replace(self, volt_var=VoltVar.ieee_1547(np.zeros(0)), panels=panels)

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
