"""The feeder's equations, factored once, and the fixed-point iteration that solves them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optimization.arrays import Bools, Complexes, Floats
from optimization.distribution.devices import GROUND, Devices
from optimization.distribution.feeder import UNGROUNDED_PU, Feeder, leg_incidence
from optimization.errors import InputError

MAX_ITERATIONS = 200
# Up to this many legs, a dense transfer matrix is faster than the sparse factors.
DENSE_LEGS = 600
# Some load models jump at the edge of their voltage range, and the iteration then hops across it.
HOP_PU = 1e-5


class Iterate(NamedTuple):
    """Where the iteration stands, one row a scenario. It can start another solve."""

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
        self._matrix, self._factors = matrix, circuit.factors
        self._injection = circuit.incidence.T.astype(complex)
        self.offset: Complexes = matrix @ circuit.factors.solve(circuit.source_current)
        self._dense = None
        if circuit.transfer is not None:
            self._dense = np.ascontiguousarray((matrix @ circuit.transfer).T)

    def __call__(self, leg_current: Complexes) -> Complexes:
        if self._dense is not None:
            drop = leg_current @ self._dense
        else:
            drop = (self._matrix @ self._factors.solve(self._injection @ leg_current.T)).T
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
        try:
            self.factors = splu(sparse.csc_array(feeder.network.admittance + stamps))
        except RuntimeError:
            raise InputError(
                "the feeder's admittance matrix is singular: a section has no path to ground"
            ) from None
        self._refuse_ungrounded_wye()
        self.transfer = None
        if len(self._rated) <= DENSE_LEGS:
            self.transfer = self.factors.solve(self.incidence.T.toarray().astype(complex))
        self._leg_voltage = Readout(self, self.incidence)

        self.volt_var = feeder.volt_var
        self.inverter_device = len(feeder.loads.names) + self.volt_var.pv_unit
        self.inverter_rated_mw = feeder.pv.rated_mw[self.volt_var.pv_unit]
        owns = self.legs.device[:, None] == self.inverter_device
        self.inverter_legs = np.flatnonzero(owns.any(axis=1))
        self.inverter_share = (owns / owns.sum(axis=0))[self.inverter_legs]
        self._damping = self._volt_var_damping()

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

    def solve(self, levels: Floats, tolerance_pu: float, start: Iterate | None = None) -> Iterate:
        """Solve scenarios whose rows give each device's multiple of its rated power."""
        admittance = levels[:, self.legs.device] * self._rated
        available_mw = levels[:, self.inverter_device] * self.inverter_rated_mw
        unit_mvar, most_mvar = self.volt_var.reactive_range(available_mw)
        if start is None:
            voltage = np.tile(self._leg_voltage.offset, (len(levels), 1))
            reactive = np.zeros_like(available_mw)
        else:
            voltage, reactive = start.leg_voltage, start.reactive_mvar
        with np.errstate(all="ignore"):
            for _ in range(MAX_ITERATIONS):
                magnitude = np.abs(voltage)
                if available_mw.size:
                    sensed = magnitude[:, self.inverter_legs] @ self.inverter_share
                    wanted = unit_mvar * self.volt_var.curve(sensed)
                    wanted = np.minimum(np.maximum(wanted, -most_mvar), most_mvar)
                    reactive = reactive + (wanted - reactive) @ self._damping
                    active = self.volt_var.active_mw(available_mw, reactive)
                    drawn = 1j * reactive - active
                    admittance[:, self.inverter_legs] = drawn @ self.inverter_share.T
                current = admittance * self.legs.admittance_factor(magnitude)
                current -= self._stamp
                current *= voltage
                previous, voltage = voltage, self._leg_voltage(current)
                change = np.abs(voltage - previous)
                if np.fmax.reduce(change, axis=None, initial=0.0) < tolerance_pu:
                    break
        converged = change.max(axis=1, initial=0.0) < max(HOP_PU, tolerance_pu)
        return Iterate(voltage, current, reactive, converged)
