"""The three-phase unbalanced power flow, for a batch of scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from optimization.arrays import Bools, Complexes, Floats
from optimization.distribution.circuit import Circuit, Readout
from optimization.distribution.devices import Devices, Leg
from optimization.distribution.feeder import Feeder, Site
from optimization.distribution.limits import TOLERANCE_PU, Limits
from optimization.errors import InputError
from optimization.reprs import brief

CONVERGENCE_PU = 1e-7
# Scenarios are solved in blocks that fit the processor's cache: about this many legs in all.
_BLOCK_LEGS, _BLOCK_SCENARIOS = 30_000, (32, 128)


@brief("voltage_pu", "converged")
@dataclass(frozen=True, eq=False)
class Solution:
    """Solved scenarios, one row each. A row that has not `converged` holds NaN."""

    feeder: Feeder
    voltage_limits_pu: tuple[float, float]
    voltage_pu: Complexes
    volt_var_mvar: Floats
    converged: Bools

    @cached_property
    def vm_pu(self) -> Floats:
        """The voltage magnitude at each node."""
        return np.abs(self.voltage_pu)

    @cached_property
    def current_a(self) -> Floats:
        """The current in each conductor."""
        return np.abs(self.feeder.current_matrix @ self.voltage_pu.T).T

    @property
    def head_mw(self) -> Floats:
        """The net load of each feeder and phase, in the order of `Feeder.head_names`."""
        head = np.flatnonzero(self.feeder.conductors.head)
        node = self.feeder.conductors.node[head]
        amperes = (self.feeder.current_matrix[head] @ self.voltage_pu.T).T
        kilovolts = self.voltage_pu[:, node] * self.feeder.nodes.base_kv[node]
        return (kilovolts * amperes.conj()).real / 1e3

    @property
    def voltage_violation_pu(self) -> Floats:
        """How far each node is outside its limits: zero within them, and off the primary."""
        low, high = self.voltage_limits_pu
        outside = np.maximum(np.maximum(self.vm_pu - high, low - self.vm_pu), 0.0)
        return outside * self.feeder.nodes.primary

    @property
    def current_violation_pu(self) -> Floats:
        """How far each conductor is over its rating, as a share of it; zero if it has none."""
        return np.maximum(self.current_a / self.feeder.conductors.rating_a - 1, 0.0)

    @property
    def violated(self) -> Bools:
        """Whether each scenario breaks a limit by more than `TOLERANCE_PU`, or has no solution."""
        violation = np.hstack([self.voltage_violation_pu, self.current_violation_pu])
        return ~self.converged | (violation > TOLERANCE_PU).any(axis=1)


class PowerFlow:
    """A feeder with aggregators at unity power factor, factored once for any number of solves."""

    def __init__(
        self,
        feeder: Feeder,
        aggregators: Sequence[Site] = (),
        voltage_limits_pu: tuple[float, float] = (0.95, 1.05),
    ) -> None:
        if not 0 < voltage_limits_pu[0] < voltage_limits_pu[1]:
            raise InputError(f"voltage limits must be positive and rising: {voltage_limits_pu}")
        self.feeder = feeder
        self.aggregators = _connectable(feeder, aggregators)
        self.voltage_limits_pu = voltage_limits_pu
        self.circuit = Circuit(feeder, _one_megawatt_each(feeder, self.aggregators))
        first = len(feeder.loads.names) + len(feeder.pv.names)
        self.aggregator_columns = slice(first, first + len(self.aggregators))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """The factors cannot be pickled, so a worker process makes its own."""
        return PowerFlow, (self.feeder, self.aggregators, self.voltage_limits_pu)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.feeder, self.circuit, self.voltage_limits_pu)

    @cached_property
    def _node_voltage(self) -> Readout:
        return Readout(self.circuit, sparse.eye_array(len(self.feeder.nodes.bus), format="csr"))

    def solve(
        self,
        dispatch_mw: ArrayLike = 0.0,
        *,
        load_scale: ArrayLike | None = None,
        pv_output: ArrayLike | None = None,
    ) -> Solution:
        """Solve with the taps and capacitors held.

        Each argument is a number, one value a device, or an array of scenarios by devices (or by
        one column, for all devices alike). Load and PV default to those the feeder settled at.
        """
        levels = self.levels(dispatch_mw, load_scale, pv_output)
        voltage = np.empty((len(levels), len(self.feeder.nodes.bus)), dtype=complex)
        reactive = np.empty((len(levels), len(self.feeder.volt_var.pv_unit)))
        converged = np.empty(len(levels), dtype=bool)
        size = int(np.clip(_BLOCK_LEGS / (1 + len(self.circuit.legs.device)), *_BLOCK_SCENARIOS))
        for first in range(0, len(levels), size):
            block = slice(first, first + size)
            solved = self.circuit.solve(levels[block], CONVERGENCE_PU)
            solved.leg_current[~solved.converged] = 0.0
            voltage[block] = self._node_voltage(solved.leg_current)
            reactive[block], converged[block] = solved.reactive_mvar, solved.converged
        voltage[~converged] = reactive[~converged] = np.nan
        return Solution(self.feeder, self.voltage_limits_pu, voltage, reactive, converged)

    def levels(
        self, dispatch_mw: ArrayLike, load_scale: ArrayLike | None, pv_output: ArrayLike | None
    ) -> Floats:
        """Scenarios by devices, in the circuit's order: each one's multiple of its rated power."""
        feeder = self.feeder
        load_scale = feeder.load_scale if load_scale is None else load_scale
        pv_output = feeder.pv_output if pv_output is None else pv_output
        parts = [
            _per_device("load_scale", load_scale, len(feeder.loads.names), "loads"),
            _per_device("pv_output", pv_output, len(feeder.pv.names), "PV units"),
            _per_device("the aggregators' MW", dispatch_mw, len(self.aggregators), "aggregators"),
            np.ones((1, len(feeder.fixed.names))),
        ]
        counts = {len(part) for part in parts} - {1}
        if len(counts) > 1:
            raise InputError(f"the arguments disagree on the number of scenarios: {sorted(counts)}")
        count = counts.pop() if counts else 1
        return np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in parts])

    def one_state(
        self, dispatch_mw: ArrayLike, load_scale: ArrayLike | None, pv_output: ArrayLike | None
    ) -> Floats:
        """The levels of arguments that must describe a single scenario."""
        levels = self.levels(dispatch_mw, load_scale, pv_output)
        if len(levels) != 1:
            raise InputError(f"expected one feeder state at a time, not {len(levels)}")
        return levels[0]


def _per_device(name: str, given: ArrayLike, count: int, devices: str) -> Floats:
    values = np.atleast_2d(np.asarray(given, dtype=float))
    if values.ndim > 2 or values.shape[1] not in (1, count):
        raise InputError(
            f"{name} has shape {np.shape(given)}, but there are {count} {devices}: "
            f"give a number, or shape ({count},), (scenarios, {count}) or (scenarios, 1)"
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds a value that is not a finite number")
    return np.broadcast_to(values, (len(values), count))


def _connectable(feeder: Feeder, sites: Sequence[Site]) -> tuple[Site, ...]:
    """The sites, in delta wherever there is no ground to return a current through."""
    checked = []
    for site in sites:
        node = feeder.nodes.terminals(site)[0][0]
        if not site.delta and not feeder.grounded[node]:
            if len(site.phases) == 1:
                raise InputError(
                    f"{site.label}: bus {site.bus} is ungrounded, so one phase alone carries no "
                    "current; give two or three phases"
                )
            site = replace(site, delta=True)
        checked.append(site)
    return tuple(checked)


def _one_megawatt_each(feeder: Feeder, sites: Sequence[Site]) -> Devices:
    legs = []
    for device, site in enumerate(sites):
        pairs = feeder.nodes.terminals(site)
        for start, end in pairs:
            rated_kv = feeder.nodes.base_kv[start] * (np.sqrt(3) if site.delta else 1.0)
            legs.append(Leg(device, start, end, rated_kv, -1 / len(pairs)))
    return Devices.from_legs([site.name for site in sites], legs)
