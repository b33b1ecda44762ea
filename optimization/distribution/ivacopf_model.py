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
from optimization.errors import InputError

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


def check_modelled(flow: PowerFlow) -> None:
    """Raise an `InputError` that names all that `flow` has and the MILP does not model."""
    feeder, rules = flow.feeder, flow.rules
    has = {
        "acting controls": flow.controls == "acting",
        "Volt-Watt": feeder.volt_var.curtails,
        "Volt-VAr at an aggregator's site": flow.resources.volt_var_mva.any(),
        "generators that hold their voltage": bool(feeder.voltage_holders),
        "devices that keep their currents balanced": flow.circuit.legs.balanced.any(),
        "a limit on unbalance": rules.unbalance is not None,
        "a limit on reverse flow": rules.reverse_mw is not None,
    }
    if found := [what for what, present in has.items() if present]:
        raise InputError(f"the full IVACOPF does not model {', or '.join(found)}; `qualify` does")


def build(
    flow: PowerFlow, levels: Floats, at: Expansion, allowed: Floats | float
) -> pyo.ConcreteModel:
    """The constraints, with `dispatch_mw` and the `violation` beyond what is `allowed` free."""
    feeder, model = flow.feeder, pyo.ConcreteModel()
    model.voltage = pyo.Var(range(len(at.voltage)), _PARTS)
    model.line_current = pyo.Var(range(feeder.network.line_incidence.shape[0]), _PARTS)
    model.leg_current = pyo.Var(range(len(at.leg_current)), _PARTS)
    model.dispatch_mw = pyo.Var(range(len(flow.names)))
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
    admittance, available_mw = circuit.expanded(flow.loading(levels[None]))
    delivered = flow.feeder.volt_var.active_mw(available_mw, reactive_mvar) + 1j * reactive_mvar
    circuit.set_units(admittance, delivered, np.zeros((1, 0)))
    return admittance[0].conj() * circuit.legs.admittance_factor(voltage_pu) * voltage_pu**2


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
    circuit = flow.circuit
    voltage_at = circuit.incidence @ at.voltage
    magnitude_at, step = np.abs(voltage_at), 1e-7
    power = leg_power(flow, levels, magnitude_at, at.reactive_mvar)
    slope = (leg_power(flow, levels, magnitude_at + step, at.reactive_mvar) - power) / step
    shape = circuit.legs.admittance_factor(magnitude_at) * magnitude_at**2
    more_mw, more_mvar = _changes(model, flow, levels, at)
    model.power_balance = pyo.ConstraintList()
    for leg in range(len(voltage_at)):
        i_re, i_im = (model.leg_current[leg, part] for part in _PARTS)
        if magnitude_at[leg] < _DEAD_PU:
            i_re.fix(0.0)
            i_im.fix(0.0)
            continue
        rise = leg_magnitude[leg] - magnitude_at[leg]
        active = power[leg].real + slope[leg].real * rise
        reactive = power[leg].imag + slope[leg].imag * rise
        if leg in more_mw:
            per_mw = shape[leg] * circuit.legs.power_mva[leg]
            active += per_mw.real * more_mw[leg]
            reactive += per_mw.imag * more_mw[leg]
        if leg in more_mvar:
            reactive -= shape[leg] * more_mvar[leg]
        (v_re, v_im), v, i = leg_voltage[leg], voltage_at[leg], at.leg_current[leg]
        product = v * i.conjugate()
        model.power_balance.add(
            v.real * i_re + v.imag * i_im + i.real * v_re + i.imag * v_im - product.real == active
        )
        model.power_balance.add(
            v.imag * i_re - v.real * i_im + i.real * v_im - i.imag * v_re - product.imag == reactive
        )


def _changes(
    model: pyo.ConcreteModel, flow: PowerFlow, levels: Floats, at: Expansion
) -> tuple[dict[int, Expression], dict[int, Expression]]:
    """Since the last iteration, by leg: the change in its port's MW, and in its inverter's vars."""
    ports, inverters = flow.circuit.ports, flow.circuit.inverters
    dispatch_mw, by_port = (
        levels[flow.aggregator_columns],
        sparse.lil_array(flow.resources.spread.T),
    )
    port_mw = [
        pyo.quicksum(
            factor * (model.dispatch_mw[n] - dispatch_mw[n])
            for n, factor in zip(resources, factors, strict=True)
        )
        for resources, factors in zip(by_port.rows, by_port.data, strict=True)
    ]
    shares = zip(inverters.legs.tolist(), inverters.unit.tolist(), inverters.share, strict=True)
    return (
        {leg: port_mw[port] for leg, port in zip(ports.legs.tolist(), ports.unit, strict=True)},
        {leg: share * (model.reactive_mvar[n] - at.reactive_mvar[n]) for leg, n, share in shares},
    )


def _volt_var(
    model: pyo.ConcreteModel, flow: PowerFlow, levels: Floats, leg_magnitude: list[Expression]
) -> None:
    """Each inverter is in exactly one zone of its curve, and on the curve there (6.44-6.56)."""
    inverters, available_mw = flow.circuit.inverters, flow.loading(levels[None]).pv_available_mw[0]
    curves = [flow.feeder.volt_var.corners(n, available_mw) for n in model.reactive_mvar]
    zones = [(n, zone) for n, (corners, _) in enumerate(curves) for zone in range(len(corners) + 1)]
    model.in_zone = pyo.Var(zones, within=pyo.Binary)
    model.volt_var = pyo.ConstraintList()
    for n, (corners, mvar) in enumerate(curves):
        legs = inverters.legs[inverters.unit == n]
        voltage = sum(leg_magnitude[leg] for leg in legs) / len(legs)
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
    rated, sensed = limits.item[limits.is_current], limits.gauge[~limits.is_current]
    per_ampere = sparse.diags_array(1 / limits.rating_a[rated])
    series = _times(per_ampere @ conductors.from_series[rated], model.line_current)
    shunt = _times(per_ampere @ conductors.from_voltage[rated], model.voltage)
    currents = ((a[0] + b[0], a[1] + b[1]) for a, b in zip(series, shunt, strict=True))
    voltages = iter(_times(limits.gauges.matrix[sensed], model.voltage))
    directions = np.exp(1j * np.angle(limits.gauges.matrix[limits.gauge] @ at.voltage))
    turns = np.exp(2j * np.pi * np.arange(_POLYGON_SIDES) / _POLYGON_SIDES)
    model.limit = pyo.ConstraintList()
    for limit, is_current in enumerate(limits.is_current):
        phasor = next(currents if is_current else voltages)
        for turn in turns if is_current else turns[:1]:
            size = limits.sign[limit] * _along(phasor, directions[limit] * turn)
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
