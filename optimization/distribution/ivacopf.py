"""The full IVACOPF, iterated from a flat start: the slow reference for `qualify`."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from optimization.arrays import Floats
from optimization.distribution.ivacopf_model import (
    Expansion,
    build,
    check_modelled,
    leg_power,
    phasor_values,
    solve,
)
from optimization.distribution.moves import MoveLimits
from optimization.distribution.power_flow import PowerFlow
from optimization.distribution.qualification import allowed_excess
from optimization.errors import InfeasibleError, InputError

__all__ = ["IvacopfResult", "check_modelled", "maximize_total", "minimize_violation"]

_CONVERGED_PU = 1e-6
# MW given up for a per unit of violation. An early linearisation may leave no point without one.
_VIOLATION_PRICE = 1e4


@dataclass(frozen=True, eq=False)
class IvacopfResult:
    """The last iteration's answer, and each iteration's linearisation error.

    The violations are sums over nodes, and over conductors as shares of their ratings (6.27).
    `voltage_error_pu` is iterations by nodes: (6.36) less (6.37). `active_error_mw` is iterations
    by nodes: the power that the voltages and currents carry, less what the devices there draw.
    """

    dispatch_mw: Floats
    vm_pu: Floats
    volt_var_mvar: Floats
    voltage_violation_pu: float
    current_violation_pu: float
    voltage_error_pu: Floats
    active_error_mw: Floats
    converged: bool


def maximize_total(
    flow: PowerFlow,
    available_mw: ArrayLike,
    *,
    load_scale: ArrayLike | None = None,
    pv_output: ArrayLike | None = None,
    max_iterations: int = 30,
) -> IvacopfResult:
    """The largest total that holds the limits with all aggregators at their caps (6.57-6.59).

    Each limit has the tolerance that `qualify` gives it, and a use of that is no violation.
    A resource offers only what is at its energized sites.
    """
    check_modelled(flow)
    levels = flow.one_state(available_mw, load_scale, pv_output)
    levels[flow.aggregator_columns] *= flow.resources.live_share
    allowed = allowed_excess(flow, load_scale=load_scale, pv_output=pv_output)[0]
    if np.isnan(allowed).any():
        raise InfeasibleError("the power flow has no solution even with no aggregator")
    return _iterate(flow, levels, allowed, max_iterations)


def minimize_violation(
    flow: PowerFlow,
    dispatch_mw: ArrayLike,
    *,
    load_scale: ArrayLike | None = None,
    pv_output: ArrayLike | None = None,
    max_iterations: int = 30,
) -> IvacopfResult:
    """The least total violation at a fixed dispatch (6.27)."""
    check_modelled(flow)
    return _iterate(flow, flow.one_state(dispatch_mw, load_scale, pv_output), None, max_iterations)


def _iterate(
    flow: PowerFlow, levels: Floats, allowed: Floats | None, max_iterations: int
) -> IvacopfResult:
    """Maximise the dispatch within the `allowed` violations or, with none, hold it."""
    if max_iterations < 1:
        raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
    columns, at = flow.aggregator_columns, _flat_start(flow)
    given_mw, moves = levels[columns].copy(), MoveLimits(len(flow.names))
    if allowed is not None:
        levels[columns] = 0.0
    errors: list[tuple[Floats, Floats]] = []
    converged = False
    while not converged and len(errors) < max_iterations:
        model = build(flow, levels, at, 0.0 if allowed is None else allowed)
        low, high = (given_mw,) * 2 if allowed is None else moves.bounds(levels[columns], given_mw)
        for variable, *bounds in zip(model.dispatch_mw.values(), low, high, strict=True):
            variable.bounds, variable.value = tuple(bounds), bounds[0]
        objective = pyo.quicksum(model.violation.values())
        if allowed is not None:
            objective = _VIOLATION_PRICE * objective - pyo.quicksum(model.dispatch_mw.values())
        model.objective = pyo.Objective(expr=objective)
        solve(model)
        dispatch_mw = np.clip(_values(model.dispatch_mw), low, high)
        moves.record(dispatch_mw - levels[columns])
        levels[columns] = dispatch_mw
        voltage, current = phasor_values(model.voltage), phasor_values(model.leg_current)
        last, at = at, Expansion(voltage, current, _values(model.reactive_mvar))
        errors.append(_errors(flow, levels, last, at))
        converged = max(np.abs(error).max() for error in errors[-1]) < _CONVERGED_PU
    violation = _values(model.violation)
    return IvacopfResult(
        dispatch_mw=dispatch_mw,
        vm_pu=np.abs(at.voltage),
        volt_var_mvar=at.reactive_mvar,
        voltage_violation_pu=violation[~flow.limits.is_current].sum(),
        current_violation_pu=violation[flow.limits.is_current].sum(),
        voltage_error_pu=np.array([error[0] for error in errors]),
        active_error_mw=np.array([error[1] for error in errors]),
        converged=bool(converged),
    )


def _flat_start(flow: PowerFlow) -> Expansion:
    """One per unit at each phase's angle, and no current."""
    circuit, unloaded = flow.circuit, flow.circuit.unloaded
    voltage = np.where(np.abs(unloaded) > 0.3, np.exp(1j * np.angle(unloaded)), unloaded)
    no_current = np.zeros(len(circuit.legs.device), dtype=complex)
    return Expansion(voltage, no_current, np.zeros(circuit.inverters.count))


def _errors(
    flow: PowerFlow, levels: Floats, last: Expansion, new: Expansion
) -> tuple[Floats, Floats]:
    magnitude_error = (
        np.abs(new.voltage) - (new.voltage * np.exp(-1j * np.angle(last.voltage))).real
    )
    across = flow.circuit.incidence @ new.voltage
    drawn = leg_power(flow, levels, np.abs(across), new.reactive_mvar)
    mismatch = (across * new.leg_current.conj() - drawn).real
    node = np.maximum(flow.circuit.legs.from_node, 0)
    return magnitude_error, np.bincount(node, mismatch, len(new.voltage)).astype(float)


def _values(variable: pyo.Var) -> Floats:
    return np.array([entry.value for entry in variable.values()], dtype=float)
