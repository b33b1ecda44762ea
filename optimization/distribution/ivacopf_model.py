"""One iteration of the full IVACOPF (6.28-6.56) as a Pyomo MILP, around the last one's answer.

Voltages and currents are explicit variables, in real and imaginary parts.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from optimization.arrays import Complexes, Floats
from optimization.distribution.elimination import solve_eliminating
from optimization.distribution.power_flow import PowerFlow

Expression = Any
Pair = tuple[Expression, Expression]

_PARTS = ("real", "imaginary")
_POLYGON_SIDES = 12
_VOLTAGE_SPAN_PU = 2.0
_DEAD_PU = 1e-3


class Expansion(NamedTuple):
    """The point that the Taylor series are taken at."""

    voltage: Complexes
    leg_current: Complexes
    reactive_mvar: Floats


def build(
    flow: PowerFlow, levels: Floats, at: Expansion, allowed: Floats | float
) -> pyo.ConcreteModel:
    """The constraints, with `dispatch_mw` and the `violation` beyond what is `allowed` free."""
    feeder, model = flow.feeder, pyo.ConcreteModel()
    model.voltage = pyo.Var(range(len(at.voltage)), _PARTS)
    model.line_current = pyo.Var(range(feeder.network.line_incidence.shape[0]), _PARTS)
    model.leg_current = pyo.Var(range(len(at.leg_current)), _PARTS)
    model.dispatch_mw = pyo.Var(range(len(flow.aggregators)))
    model.reactive_mvar = pyo.Var(range(len(at.reactive_mvar)))
    model.violation = pyo.Var(range(len(flow.limits.names)), within=pyo.NonNegativeReals)
    leg_voltage = _times(flow.circuit.incidence, model.voltage)
    leg_voltage_at = flow.circuit.incidence @ at.voltage
    leg_magnitude = list(map(_along, leg_voltage, leg_voltage_at))
    _network(model, flow)
    _power_balance(model, flow, levels, at, leg_voltage, leg_magnitude)
    _volt_var(model, flow, levels, leg_magnitude)
    _limits(model, flow, at, flow.limits.bound + allowed)
    return model


def solve(model: pyo.ConcreteModel) -> None:
    """Solve a built model that has been given an objective."""
    solve_eliminating(
        model,
        variables=[model.voltage, model.line_current, model.leg_current],
        equations=[model.line_drop, model.current_balance, model.power_balance],
    )


def phasor_values(variable: pyo.Var) -> Complexes:
    """The solved values of a variable that has real and imaginary parts."""
    return np.array([entry.value or 0.0 for entry in variable.values()]).view(complex)


def leg_power(
    flow: PowerFlow, levels: Floats, voltage_pu: Floats, reactive_mvar: Floats
) -> Complexes:
    """What each leg draws at these voltages across the legs, with no approximation."""
    circuit = flow.circuit
    rated = levels[circuit.legs.device] * circuit.legs.power_mva
    available_mw = levels[circuit.inverter_device] * circuit.inverter_rated_mw
    delivered = circuit.volt_var.active_mw(available_mw, reactive_mvar) + 1j * reactive_mvar
    rated[circuit.inverter_legs] = -circuit.inverter_share @ delivered
    return rated * circuit.legs.admittance_factor(voltage_pu) * voltage_pu**2


def _network(model: pyo.ConcreteModel, flow: PowerFlow) -> None:
    """A line drops its impedance times its current (6.28, 6.29); currents balance (6.30, 6.31)."""
    network = flow.feeder.network
    model.line_drop = pyo.ConstraintList()
    if len(model.line_current):
        drop = _times(network.line_incidence, model.voltage)
        for left, right in zip(
            _flat(drop), _flat(_times(network.line_impedance, model.line_current)), strict=True
        ):
            model.line_drop.add(left == right)
    leaving = (
        _times(network.line_incidence.T, model.line_current),
        _times(network.other_admittance, model.voltage),
        _times(flow.circuit.incidence.T, model.leg_current),
    )
    sources = network.source_current.view(float)
    model.current_balance = pyo.ConstraintList()
    for source, *currents in zip(sources, *map(_flat, leaving), strict=True):
        model.current_balance.add(sum(currents) == source)


def _power_balance(
    model: pyo.ConcreteModel,
    flow: PowerFlow,
    levels: Floats,
    at: Expansion,
    leg_voltage: list[Pair],
    leg_magnitude: list[Expression],
) -> None:
    """Each leg's voltage times its current is its power, to first order (6.34, 6.35, 6.41-6.43)."""
    circuit, first = flow.circuit, flow.aggregator_columns.start
    voltage_at = circuit.incidence @ at.voltage
    magnitude_at, step = np.abs(voltage_at), 1e-7
    power = leg_power(flow, levels, magnitude_at, at.reactive_mvar)
    slope = (leg_power(flow, levels, magnitude_at + step, at.reactive_mvar) - power) / step
    shape = circuit.legs.admittance_factor(magnitude_at) * magnitude_at**2
    inverter_of = {device: n for n, device in enumerate(circuit.inverter_device)}
    legs_of = np.bincount(circuit.legs.device)
    model.power_balance = pyo.ConstraintList()
    for leg, device in enumerate(circuit.legs.device):
        i_re, i_im = (model.leg_current[leg, part] for part in _PARTS)
        if magnitude_at[leg] < _DEAD_PU:
            i_re.fix(0.0)
            i_im.fix(0.0)
            continue
        rise = leg_magnitude[leg] - magnitude_at[leg]
        active = power[leg].real + slope[leg].real * rise
        reactive = power[leg].imag + slope[leg].imag * rise
        share = shape[leg] / legs_of[device]
        if device - first in model.dispatch_mw:
            active -= share * (model.dispatch_mw[device - first] - levels[device])
        if (n := inverter_of.get(device)) is not None:
            reactive -= share * (model.reactive_mvar[n] - at.reactive_mvar[n])
        (v_re, v_im), v, i = leg_voltage[leg], voltage_at[leg], at.leg_current[leg]
        product = v * i.conjugate()
        model.power_balance.add(
            v.real * i_re + v.imag * i_im + i.real * v_re + i.imag * v_im - product.real == active
        )
        model.power_balance.add(
            v.imag * i_re - v.real * i_im + i.real * v_im - i.imag * v_re - product.imag == reactive
        )


def _volt_var(
    model: pyo.ConcreteModel, flow: PowerFlow, levels: Floats, leg_magnitude: list[Expression]
) -> None:
    """Each inverter is in exactly one zone of its curve, and on the curve there (6.44-6.56)."""
    circuit = flow.circuit
    available_mw = levels[circuit.inverter_device] * circuit.inverter_rated_mw
    curves = [circuit.volt_var.corners(n, available_mw) for n in model.reactive_mvar]
    zones = [(n, zone) for n, (corners, _) in enumerate(curves) for zone in range(len(corners) + 1)]
    model.in_zone = pyo.Var(zones, within=pyo.Binary)
    model.volt_var = pyo.ConstraintList()
    for n, (corners, mvar) in enumerate(curves):
        weights = zip(circuit.inverter_share[:, n], circuit.inverter_legs, strict=True)
        voltage = sum(weight * leg_magnitude[leg] for weight, leg in weights if weight)
        edges, values = np.r_[-1.0, corners, _VOLTAGE_SPAN_PU + 1], np.r_[mvar[0], mvar, mvar[-1]]
        model.reactive_mvar[n].bounds = (mvar.min(), mvar.max())
        chosen = [model.in_zone[n, zone] for zone in range(len(corners) + 1)]
        model.volt_var.add(sum(chosen) == 1)
        model.volt_var.add(voltage >= np.dot(edges[:-1], chosen))
        model.volt_var.add(voltage <= np.dot(edges[1:], chosen))
        for zone, slope in enumerate(np.diff(values) / np.diff(edges)):
            off_curve = model.reactive_mvar[n] - values[zone] - slope * (voltage - edges[zone])
            big_m = np.ptp(mvar) + abs(slope) * _VOLTAGE_SPAN_PU
            model.volt_var.add(off_curve <= big_m * (1 - chosen[zone]))
            model.volt_var.add(off_curve >= -big_m * (1 - chosen[zone]))


def _limits(model: pyo.ConcreteModel, flow: PowerFlow, at: Expansion, bound: Floats) -> None:
    """Voltage limits (6.37, 6.38), and current limits (6.39) as polygons around the circles.

    One side of each polygon touches the circle in the direction of the last iteration's current.
    """
    limits, conductors = flow.limits, flow.feeder.conductors
    rated = limits.conductors
    per_ampere = sparse.diags_array(1 / conductors.rating_a[rated])
    series = _times(per_ampere @ conductors.from_series[rated], model.line_current)
    shunt = _times(per_ampere @ conductors.from_voltage[rated], model.voltage)
    phasors = [tuple(model.voltage[node, part] for part in _PARTS) for node in limits.nodes]
    phasors += [(a[0] + b[0], a[1] + b[1]) for a, b in zip(series, shunt, strict=True)]
    phasors_at = np.r_[at.voltage[limits.nodes], flow.feeder.current_matrix[rated] @ at.voltage]
    turns = np.exp(2j * np.pi * np.arange(_POLYGON_SIDES) / _POLYGON_SIDES)
    model.limit = pyo.ConstraintList()
    for limit, phasor in enumerate(limits.phasor):
        direction = np.exp(1j * np.angle(phasors_at[phasor]))
        for turn in turns if limits.is_current[limit] else turns[:1]:
            size = limits.sign[limit] * _along(phasors[phasor], direction * turn)
            model.limit.add(size <= bound[limit] + model.violation[limit])


def _along(phasor: Pair, direction: complex) -> Expression:
    """A phasor's length in a direction: its magnitude, to first order (6.37)."""
    angle = np.angle(direction)
    return float(np.cos(angle)) * phasor[0] + float(np.sin(angle)) * phasor[1]


def _times(matrix: sparse.sparray, variable: pyo.Var) -> list[Pair]:
    """A complex matrix times a complex variable, row by row."""
    rows = sparse.lil_array(matrix, dtype=complex)
    products = []
    for columns, values in zip(rows.rows, rows.data, strict=True):
        terms = [
            (complex(value), variable[column, "real"], variable[column, "imaginary"])
            for column, value in zip(columns, values, strict=True)
        ]
        real = pyo.quicksum(a.real * x - a.imag * y for a, x, y in terms)
        products.append((real, pyo.quicksum(a.imag * x + a.real * y for a, x, y in terms)))
    return products


def _flat(pairs: list[Pair]) -> Iterator[Expression]:
    return (part for pair in pairs for part in pair)
