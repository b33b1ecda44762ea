"""The feeder's equations, factored once, and the fixed-point iteration that solves them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optimization.arrays import Bools, Complexes, Floats
from optimization.distribution.devices import GROUND, Devices
from optimization.distribution.feeder import UNGROUNDED_PU, Feeder, leg_incidence
from optimization.distribution.transfer import Transfer, by_sections, through_factors, whole
from optimization.errors import InputError

MAX_ITERATIONS = 200
# Up to this many legs, dense matrices are faster than the sparse factors, and still small.
DENSE_LEGS = 5000
# Up to this many, one matrix for the whole feeder is faster than one a section.
WHOLE_LEGS = 200
# Some load models jump at the edge of their voltage range, and the iteration then hops across it.
HOP_PU = 1e-5
# After a step this small, single precision gives the next one to far below the tolerance.
_SMALL_STEP_PU = 0.1


class Start(NamedTuple):
    """A first guess, one row a scenario."""

    leg_voltage: Complexes
    reactive_mvar: Floats


class Iterate(NamedTuple):
    """Where the iteration stands, one row a scenario."""

    leg_voltage: Complexes
    leg_current: Complexes
    reactive_mvar: Floats
    converged: Bools

    def take(self, rows: np.ndarray) -> "Iterate":
        return Iterate(*(part[rows] for part in self))

    def extended(self, more: "Iterate") -> "Iterate":
        return Iterate._make(np.concatenate(parts) for parts in zip(self, more, strict=True))


class Readout:
    """Linear functions of the node voltages, computed from the legs' currents."""

    def __init__(self, circuit: "Circuit", matrix: sparse.csr_array) -> None:
        self.offset: Complexes = matrix @ circuit.factors.solve(circuit.source_current)
        self._drop = circuit.transfer(matrix, np.complex128)

    def __call__(self, leg_current: Complexes) -> Complexes:
        drop = self._drop(leg_current)
        return np.subtract(self.offset, drop, out=drop)


class Circuit:
    """A feeder and its aggregators. Devices run: loads, PV, aggregators, fixed devices.

    The loads' rated admittances are factored with the network, which ties down ungrounded
    sections. An iterate's `leg_current` is what a leg draws beyond that admittance.
    """

    def __init__(self, feeder: Feeder, aggregators: Devices) -> None:
        self.legs = Devices.join([feeder.loads, feeder.pv, aggregators, feeder.fixed])
        self.incidence = leg_incidence(feeder.nodes, self.legs)
        self.source_current = feeder.network.source_current
        self._rated = self.legs.power_mva.conj()
        is_load = self.legs.device < len(feeder.loads.names)
        self._stamp = np.where(is_load, self._rated * feeder.load_scale, 0.0)
        stamps = self.incidence.T @ sparse.diags_array(self._stamp) @ self.incidence
        admittance = sparse.csr_array(feeder.network.admittance + stamps)
        try:
            self.factors = splu(admittance.tocsc())
        except RuntimeError:
            raise InputError(
                "the feeder's admittance matrix is singular: a section has no path to ground"
            ) from None
        self._refuse_ungrounded_wye()
        self.transfer = self._fastest_transfer(admittance, feeder.nodes.bus)
        self._leg_voltage = Readout(self, self.incidence)
        self._small_drop = self.transfer(self.incidence, np.complex64)

        self.volt_var = feeder.volt_var
        self.inverter_device = len(feeder.loads.names) + self.volt_var.pv_unit
        self.inverter_rated_mw = feeder.pv.rated_mw[self.volt_var.pv_unit]
        owns = self.legs.device[:, None] == self.inverter_device
        self.inverter_legs = np.flatnonzero(owns.any(axis=1))
        self.inverter_share = (owns / owns.sum(axis=0))[self.inverter_legs]
        self._damping = self._volt_var_damping()

    def _fastest_transfer(self, admittance: sparse.csr_array, buses: Sequence[str]) -> Transfer:
        injection = sparse.csr_array(self.incidence.T, dtype=complex)
        if len(self._rated) > DENSE_LEGS:
            return through_factors(self.factors, injection)
        if len(self._rated) > WHOLE_LEGS:
            return by_sections(self.factors, injection, admittance, buses)
        return whole(self.factors, injection)

    def _refuse_ungrounded_wye(self) -> None:
        rise = np.abs(self.factors.solve(np.ones(len(self.source_current), dtype=complex)))
        legs = self.legs
        stranded = (rise[legs.from_node] > UNGROUNDED_PU) & (legs.to_node == GROUND)
        if devices := np.unique(legs.device[stranded & (legs.power_mva.real < 0)]).tolist():
            names = ", ".join(legs.names[device] for device in devices)
            raise InputError(
                f"cannot model generation in wye on an ungrounded bus; connect in delta: {names}"
            )

    def _volt_var_damping(self) -> Floats:
        """Newton's step for curves half as steep as their steepest part.

        Following a steep curve outright would overshoot. This step converges on every part of it.
        """
        unloaded = self._leg_voltage.offset[self.inverter_legs]
        direction = np.exp(1j * np.angle(unloaded))
        count = len(self.inverter_device)
        current = np.zeros((count, len(self._rated)), dtype=complex)
        current[:, self.inverter_legs] = 1j * self.inverter_share.T * direction
        change = self._leg_voltage(current)[:, self.inverter_legs] - unloaded
        rise_per_mvar = (change * direction.conj()).real @ self.inverter_share
        droop = np.abs(self.volt_var.slopes).max(axis=1) * self.volt_var.rating_mva
        return np.linalg.inv(np.eye(count) + rise_per_mvar * droop / 2)

    def solve(self, levels: Floats, tolerance_pu: float, start: Start | None = None) -> Iterate:
        """Solve scenarios whose rows give each device's multiple of its rated power."""
        admittance = levels.take(self.legs.device, axis=1) * self._rated
        available_mw = levels.take(self.inverter_device, axis=1) * self.inverter_rated_mw
        unit_mvar, most_mvar = self.volt_var.reactive_range(available_mw)
        if start is None:
            voltage = np.tile(self._leg_voltage.offset, (len(levels), 1))
            reactive = np.zeros_like(available_mw)
        else:
            voltage, reactive = start
        step_pu, current = np.inf, np.zeros(0, dtype=complex)
        with np.errstate(all="ignore"):
            for _ in range(MAX_ITERATIONS):
                magnitude = np.abs(voltage)
                if available_mw.size:
                    sensed = magnitude.take(self.inverter_legs, axis=1) @ self.inverter_share
                    wanted = unit_mvar * self.volt_var.curve(sensed)
                    wanted = np.minimum(np.maximum(wanted, -most_mvar), most_mvar)
                    reactive = reactive + (wanted - reactive) @ self._damping
                    active = self.volt_var.active_mw(available_mw, reactive)
                    drawn = 1j * reactive - active
                    admittance[:, self.inverter_legs] = drawn @ self.inverter_share.T
                last, current = current, admittance * self.legs.admittance_factor(magnitude)
                current -= self._stamp
                current *= voltage
                if step_pu < _SMALL_STEP_PU:
                    drop = self._small_drop((current - last).astype(np.complex64))
                    voltage -= drop
                else:
                    previous, voltage = voltage, self._leg_voltage(current)
                    drop = previous - voltage
                change = np.abs(drop)
                step_pu = np.fmax.reduce(change, axis=None, initial=0.0)
                if step_pu < tolerance_pu:
                    break
        converged = change.max(axis=1, initial=0.0) < max(HOP_PU, tolerance_pu)
        return Iterate(voltage, current, reactive, converged)
