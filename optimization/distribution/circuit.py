"""The feeder's equations, factored once, and the fixed-point iteration that solves them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optimization.arrays import Bools, Complexes, Floats, Ints
from optimization.distribution.control_ports import ControlPorts, Settings
from optimization.distribution.devices import GROUND, Devices
from optimization.distribution.edges import Edges
from optimization.distribution.feeder import UNGROUNDED_PU, Feeder, leg_incidence
from optimization.distribution.inverters import Holders, Inverters, Units
from optimization.distribution.resources import Resources
from optimization.distribution.transfer import Transfer, by_sections, through_factors, whole
from optimization.distribution.volt_var import VoltVar
from optimization.errors import InputError

MAX_ITERATIONS = 200
# After this many, inverters on steep curves are taken to be overshooting, and are slowed.
_PATIENCE = 40
# Up to this many legs, dense matrices are faster than the sparse factors, and still small.
DENSE_LEGS = 20_000
# Up to this many, one matrix for the whole feeder is faster than one a section.
WHOLE_LEGS = 200
# Some load models jump at the edge of their voltage range, and the iteration then hops across it.
HOP_PU = 1e-5
# After a step this small, single precision gives the next one to far below the tolerance.
_SMALL_STEP_PU = 0.1
# Scenarios are solved in blocks that fit the processor's cache: about this many legs in all.
_BLOCK_LEGS, _BLOCK_SCENARIOS = 30_000, (32, 128)
_SEQUENCE = np.exp(-2j * np.pi / 3 * np.arange(3))
POSITIVE_SEQUENCE: Complexes = np.outer(_SEQUENCE.conj(), _SEQUENCE) / 3
"""A row of three phasors, times this, is its positive-sequence part."""


class Loading(NamedTuple):
    """What the devices are set to. The first two may have one row for all the scenarios."""

    admittance: Complexes
    pv_available_mw: Floats
    port_mw: Floats

    def take(self, rows: np.ndarray) -> "Loading":
        """Some of the scenarios."""
        return Loading._make(part if len(part) == 1 else part[rows] for part in self)


class Iterate(NamedTuple):
    """Where the iteration stands, one row a scenario. Held controls have no columns."""

    leg_voltage: Complexes
    leg_current: Complexes
    delivered_mva: Complexes
    holding_mvar: Floats
    tap: Floats
    causes: Complexes
    converged: Bools

    def take(self, rows: np.ndarray | slice) -> "Iterate":
        """Some of the scenarios."""
        return Iterate._make(part[rows] for part in self)

    def with_rows(self, rows: Bools, own: "Iterate") -> "Iterate":
        """These scenarios, with `own` in place of some."""
        parts = [part.copy() for part in self]
        for part, values in zip(parts, own, strict=True):
            part[rows] = values
        return Iterate._make(parts)

    @classmethod
    def joined(cls, parts: Sequence["Iterate"]) -> "Iterate":
        """The scenarios of each part in turn."""
        return (
            parts[0]
            if len(parts) == 1
            else cls._make(map(np.concatenate, zip(*parts, strict=True)))
        )


class Readout:
    """Linear functions of the node voltages and, by `direct`, of the controls' causes."""

    def __init__(
        self, circuit: "Circuit", matrix: sparse.csr_array, direct: sparse.csr_array | None = None
    ) -> None:
        self.offset: Complexes = matrix @ circuit.unloaded
        self._circuit, self._matrix, self._direct = circuit, matrix, direct
        self._drop = circuit.transfer(matrix, np.complex128)
        self._rows: dict[int, Complexes] = {}

    @cached_property
    def cause_drop(self) -> Complexes:
        """Causes by functions."""
        drop = self._matrix @ self._circuit.controls.node_drop
        return np.ascontiguousarray((drop if self._direct is None else drop - self._direct).T)

    def __call__(self, leg_current: Complexes, causes: Complexes | None = None) -> Complexes:
        drop = self._drop(leg_current)
        if causes is not None and causes.size:
            drop += causes @ self.cause_drop
        return np.subtract(self.offset, drop, out=drop)

    def leg_drop(self, functions: Ints) -> Complexes:
        """These functions by legs, in single precision."""
        matrix, circuit = self._matrix, self._circuit
        for row in set(functions.tolist()) - self._rows.keys():
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            weights = np.zeros(matrix.shape[1], dtype=complex)
            weights[matrix.indices[entries]] = matrix.data[entries]
            drop = circuit.incidence @ circuit.factors.solve(weights, trans="T")
            self._rows[row] = drop.astype(np.complex64)
        return np.array([self._rows[row] for row in functions.tolist()])


class Circuit:
    """A feeder and its aggregators. Devices run: loads, PV, the aggregators' ports, fixed devices.

    The loads' rated admittances are factored with the network, which ties down ungrounded
    sections. An iterate's `leg_current` is what a leg draws beyond that admittance.
    """

    def __init__(self, feeder: Feeder, resources: Resources) -> None:
        groups = [feeder.loads, feeder.pv, resources.ports, feeder.fixed]
        self.feeder, self.legs = feeder, Devices.join(groups)
        self.incidence = leg_incidence(feeder.nodes, self.legs)
        self.rated = self.legs.power_mva.conj()
        first_pv, first_port, first_fixed, _ = np.cumsum([len(each.names) for each in groups])
        is_load = self.legs.device < first_pv
        self.stamp = np.where(is_load, self.rated * feeder.load_scale, 0.0)
        stamps = self.incidence.T @ sparse.diags_array(self.stamp) @ self.incidence
        admittance = sparse.csr_array(feeder.network.admittance + stamps)
        try:
            self.factors = splu(admittance.tocsc())
        except RuntimeError:
            raise InputError(
                "the feeder's admittance matrix is singular: a section has no path to ground"
            ) from None
        self._refuse_ungrounded_wye()
        self.unloaded: Complexes = self.factors.solve(feeder.network.source_current)
        self.transfer = self._fastest_transfer(admittance, feeder.nodes.bus)
        self._leg_voltage = Readout(self, self.incidence)
        self.small_drop = self.transfer(self.incidence, np.complex64)

        self.ports = Units(self.legs, np.arange(first_port, first_fixed))
        self.volt_var_ports: Ints = np.flatnonzero(resources.volt_var_mva)
        self.balanced: Ints = np.flatnonzero(self.legs.balanced).reshape(-1, 3)
        self._pv = Units(self.legs, np.arange(first_pv, first_port))
        network = self._leg_voltage.offset, lambda current: self.small_drop(current.astype("F"))
        devices = np.r_[first_pv + feeder.volt_var.pv_unit, first_port + self.volt_var_ports]
        curves = [feeder.volt_var]
        if len(self.volt_var_ports):
            curves.append(VoltVar.ieee_1547(resources.volt_var_mva[self.volt_var_ports]))
        self.inverters = Inverters(self.legs, devices, curves, *network)
        self.holders = Holders(self.legs, first_fixed, feeder.voltage_holders, *network)

    @cached_property
    def controls(self) -> ControlPorts:
        """What moves the taps and capacitors."""
        return ControlPorts(self.feeder, self.factors, self.incidence)

    def _fastest_transfer(self, admittance: sparse.csr_array, buses: Sequence[str]) -> Transfer:
        injection = sparse.csr_array(self.incidence.T, dtype=complex)
        if len(self.rated) > DENSE_LEGS:
            return through_factors(self.factors, injection)
        if len(self.rated) > WHOLE_LEGS:
            return by_sections(self.factors, injection, admittance, buses)
        return whole(self.factors, injection)

    def _refuse_ungrounded_wye(self) -> None:
        rise = np.abs(self.factors.solve(np.ones(self.incidence.shape[1], dtype=complex)))
        legs = self.legs
        stranded = (rise[legs.from_node] > UNGROUNDED_PU) & (legs.to_node == GROUND)
        if devices := np.unique(legs.device[stranded & (legs.power_mva.real < 0)]).tolist():
            names = ", ".join(legs.names[device] for device in devices)
            raise InputError(
                f"cannot model generation in wye on an ungrounded bus; connect in delta: {names}"
            )

    def blocks(self, count: int) -> Iterator[slice]:
        """The scenarios, as many at a time as are best solved together."""
        size = int(
            min(max(_BLOCK_LEGS / (1 + len(self.rated)), _BLOCK_SCENARIOS[0]), _BLOCK_SCENARIOS[1])
        )
        return (slice(first, first + size) for first in range(0, count, size))

    def loading(self, load_scale: np.ndarray, pv_output: Floats, port_mw: Floats) -> Loading:
        """From scenarios by devices. A complex load scale is that of the MW, then of the vars."""
        feeder, loads = self.feeder, len(self.feeder.loads.device)
        admittance = self.rated[None].repeat(len(load_scale), axis=0)
        scale = load_scale.take(feeder.loads.device, axis=1)
        admittance.real[:, :loads] *= scale.real
        admittance.imag[:, :loads] *= scale.imag if np.iscomplexobj(scale) else scale
        if feeder.panels is None:
            admittance[:, self._pv.legs] *= pv_output.take(self._pv.unit, axis=1)
            output_mw = pv_output * feeder.pv.rated_mw
        else:
            output_mva = feeder.panels.output_mva(pv_output)
            admittance[:, self._pv.legs] = -self._pv.shared(output_mva.conj())
            output_mw = output_mva.real
        return Loading(admittance, output_mw.take(feeder.volt_var.pv_unit, axis=1), port_mw)

    def expanded(self, loading: Loading) -> tuple[Complexes, Floats]:
        """For every scenario, each leg's rated admittance and each inverter's available MW."""
        count = len(loading.port_mw)
        admittance = np.empty((count, len(self.rated)), dtype=complex)
        admittance[:] = loading.admittance
        admittance[:, self.ports.legs] *= loading.port_mw.take(self.ports.unit, axis=1)
        available_mw = np.empty((count, self.inverters.count))
        available_mw[:, : loading.pv_available_mw.shape[1]] = loading.pv_available_mw
        available_mw[:, loading.pv_available_mw.shape[1] :] = loading.port_mw[
            :, self.volt_var_ports
        ]
        return admittance, available_mw

    def set_units(self, admittance: Complexes, delivered: Complexes, holding: Floats) -> None:
        """Write what the inverters and the voltage holders deliver into their legs."""
        if self.inverters.count:
            admittance[:, self.inverters.legs] = -self.inverters.shared(delivered.conj())
        if self.holders.count:
            admittance.imag[:, self.holders.legs] = self.holders.shared(holding)

    def seen(self, voltage: Complexes, magnitude: Floats) -> tuple[Complexes, Floats]:
        """The voltage that each leg's law answers to, and its magnitude."""
        if not len(self.balanced):
            return voltage, magnitude
        voltage = voltage.copy()
        voltage[:, self.balanced] = voltage[:, self.balanced] @ POSITIVE_SEQUENCE
        return voltage, np.abs(voltage)

    def readings(self, iterate: Iterate) -> Complexes:
        """What the controls' ports read."""
        ports = self.controls
        loaded = ports.unloaded - iterate.leg_current @ ports.from_legs
        return loaded - iterate.causes @ ports.from_causes

    def solve(
        self,
        loading: Loading,
        tolerance_pu: float,
        start: Iterate | None = None,
        settings: Settings | None = None,
    ) -> Iterate:
        """Solve a block of scenarios, with the controls held unless there are `settings`."""
        admittance, available_mw = self.expanded(loading)
        count, inverters, holders = len(admittance), self.inverters, self.holders
        if start is None:
            voltage = self._leg_voltage.offset[None].repeat(count, axis=0)
            delivered, holding = available_mw.astype(complex), np.zeros((count, holders.count))
        else:
            voltage, delivered, holding = start.leg_voltage, start.delivered_mva, start.holding_mvar
        tap, causes = np.zeros((count, 0)), np.zeros((count, 0), dtype=complex)
        if settings is not None:
            warm = start is not None and start.causes.size > 0
            tap = start.tap if start and warm and settings.in_band is not None else settings.tap
            causes = start.causes if start and warm else np.zeros((count, self.controls.count), "D")
        step_pu, current, stalled = np.inf, np.zeros(0, dtype=complex), 0
        edges = Edges(self.legs)
        with np.errstate(all="ignore"):
            for iteration in range(MAX_ITERATIONS):
                magnitude = np.abs(voltage)
                if inverters.count:
                    wanted = inverters.step(delivered, inverters.mean(magnitude), available_mw)
                    delivered = wanted if iteration < _PATIENCE else (2 * delivered + wanted) / 3
                if holders.count:
                    error = holders.mean(magnitude) - holders.target_pu
                    holding = holders.mvar.step(holding, np.nan_to_num(error))
                self.set_units(admittance, delivered, holding)
                seen, magnitude = self.seen(voltage, magnitude)
                last, current = current, admittance * edges.admittance_factor(magnitude)
                current -= self.stamp
                current *= seen
                last_causes = causes
                if settings is not None:
                    tap, causes = self._moved(current, causes, tap, settings)
                if step_pu < _SMALL_STEP_PU:
                    drop = self.small_drop((current - last).astype(np.complex64))
                    if settings is not None:
                        drop += (causes - last_causes) @ self.controls.leg_drop
                    voltage -= drop
                else:
                    previous, voltage = voltage, self._leg_voltage(current, causes)
                    drop = previous - voltage
                change = np.abs(drop)
                if settings is not None:
                    change = np.concatenate([change, np.abs(causes - last_causes)], axis=1)
                before, step_pu = step_pu, np.fmax.reduce(change, axis=None, initial=0.0)
                stalled += before * 0.95 < step_pu < HOP_PU
                if step_pu < tolerance_pu or stalled > 3:
                    break
        converged = change.max(axis=1, initial=0.0) < max(HOP_PU, tolerance_pu)
        return Iterate(voltage, current, delivered, holding, tap, causes, converged)

    def _moved(
        self, current: Complexes, causes: Complexes, tap: Floats, settings: Settings
    ) -> tuple[Floats, Complexes]:
        """The next taps and causes, at these currents."""
        ports = self.controls
        loaded = ports.unloaded - current @ ports.from_legs
        readings = loaded - causes @ ports.from_causes
        if settings.in_band is not None and tap.size:
            causes = ports.gains(tap, settings.closed) * readings[:, : ports.count]
            readings = loaded - causes @ ports.from_causes
            error, _ = ports.errors(readings, settings.in_band)
            tap = ports.taps.step(tap, np.where(np.isfinite(error), error, 0.0), settings.still)
        gains = ports.gains(tap, settings.closed)
        causes = gains * readings[:, : ports.count]
        return tap, gains * (loaded - causes @ ports.from_causes)[:, : ports.count]
