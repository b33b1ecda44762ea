"""A network with its reactive power and voltages, and a point at which it operates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimization.arrays import Bools, Complexes, Floats, Ints
from optimization.grid.components import Unit
from optimization.grid.fleet import Fleet
from optimization.reprs import brief


@brief()
@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingPoint:
    """Each bus's voltage phasor, and each unit's output."""

    voltage_pu: Complexes
    power_mw: Floats
    reactive_mvar: Floats


@brief("buses", "lines", "units", "base_mva")
@dataclass(frozen=True, kw_only=True, eq=False)
class AcCase:
    """One period in which every unit runs, as arrays over buses, lines and units.

    A line is an ideal transformer of the complex ratio `tap` at its from end, and then a pi
    section. `shunt_mva` is G + jB at 1 pu. A limit that does not exist is infinite.

    Only the power flow holds to `set_points`. It keeps the voltage of each `regulated` bus, and
    lets the `reference` of each island balance it.
    """

    base_mva: float
    buses: tuple[str, ...]
    demand_mva: Complexes
    shunt_mva: Complexes
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    regulated: Bools
    reference: Bools

    lines: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    impedance_pu: Complexes
    charging_pu: Floats
    tap: Complexes
    limit_mva: Floats
    emergency_limit_mva: Floats
    min_angle_rad: Floats
    max_angle_rad: Floats
    in_service: Bools

    units: tuple[Unit, ...]
    min_mvar: Floats
    max_mvar: Floats
    set_points: OperatingPoint

    def after_outage(self, line: int) -> "AcCase":
        """Without this line, and with the emergency limits on the others."""
        left = self.in_service & (np.arange(len(self.lines)) != line)
        return replace(self, in_service=left, limit_mva=self.emergency_limit_mva)

    @cached_property
    def fleet(self) -> Fleet:
        """The units' limits and costs as arrays."""
        return Fleet(self.units)

    @cached_property
    def unit_bus(self) -> Ints:
        """Where each unit's bus stands in `buses`."""
        places = {bus: place for place, bus in enumerate(self.buses)}
        return np.array([places[unit.bus] for unit in self.units])

    def at(self, bus: Ints) -> sparse.csr_array:
        """The matrix that sums, bus by bus, the figures of things that are at these buses."""
        shape = len(self.buses), len(bus)
        return sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), shape)

    @cached_property
    def island(self) -> Ints:
        """The number of each bus's island."""
        ends = self.from_bus[self.in_service], self.to_bus[self.in_service]
        return connected_components(self.at(ends[0]) @ self.at(ends[1]).T, directed=False)[1]

    @cached_property
    def slack_bus(self) -> Ints:
        """One bus an island: its reference if that has a unit, or else the first that has one."""
        has_unit = np.isin(np.arange(len(self.buses)), self.unit_bus)
        order = np.lexsort((~self.regulated, ~self.reference, ~has_unit))
        return order[np.unique(self.island[order], return_index=True)[1]]

    @cached_property
    def end_admittance_pu(self) -> tuple[Complexes, Complexes]:
        """The current into each line for a volt at the same end, and for one at the other end.

        Each has a row for the from ends and one for the to ends, and ignores `in_service`.
        """
        series = 1 / self.impedance_pu
        own = series + 0.5j * self.charging_pu
        return (
            np.array([own / abs(self.tap) ** 2, own]),
            np.array([-series / self.tap.conj(), -series / self.tap]),
        )

    @cached_property
    def admittance_pu(self) -> sparse.csr_array:
        """The bus admittance matrix."""
        own, other = ((each * self.in_service).ravel() for each in self.end_admittance_pu)
        near, far = np.r_[self.from_bus, self.to_bus], np.r_[self.to_bus, self.from_bus]
        bus = np.arange(len(self.buses))
        places = np.r_[near, near, bus], np.r_[near, far, bus]
        return sparse.csr_array((np.r_[own, other, self.shunt_mva / self.base_mva], places))

    def flows_mva(self, voltage_pu: Complexes) -> Complexes:
        """The power into each line: a row for the from ends, and one for the to ends."""
        (own, other), near = self.end_admittance_pu, voltage_pu[[self.from_bus, self.to_bus],]
        return self.base_mva * self.in_service * near * (own * near + other * near[::-1]).conj()

    def cost_usd_per_h(self, power_mw: Floats) -> Floats:
        """Each unit's cost."""
        fleet = self.fleet
        curves = [
            np.interp(mw, unit.curve_mw, unit.curve_usd_per_h)
            for unit, mw in zip(self.units, power_mw, strict=True)
        ]
        return curves + fleet.quadratic_usd_per_mw2h * (power_mw - fleet.min_mw) ** 2
