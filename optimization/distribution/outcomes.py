"""What given dispatches do to a feeder, beside what it does with no aggregator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from optimization.arrays import Bools, Floats
from optimization.distribution.circuit import Iterate
from optimization.distribution.limits import TOLERANCE_PU, Kind
from optimization.distribution.power_flow import CONVERGENCE_PU, PowerFlow
from optimization.distribution.qualification import allowed_excess
from optimization.distribution.solution import Solution


class Outcome(NamedTuple):
    """One row a state. Each flag implies those above it, and no solution sets them all.

    Attributes:
        solution: The power flow, after acting controls have responded.
        step_pu: The most that a voltage moves before they do: infinite if there is no solution
            until then, and NaN with held controls.
        violated: Whether a limit is broken, by whoever. Until acting controls respond, the limits
            are the step and the range that inverters ride through.
        worsened: Whether one is broken further than with no aggregator.
        beyond_tolerance: Whether one is broken further than its tolerance allows.
    """

    solution: Solution
    step_pu: Floats
    violated: Bools
    worsened: Bools
    beyond_tolerance: Bools


class Baseline:
    """States of load and PV with no aggregator, in which any number of dispatches can be tried.

    Parameters:
        flow: The feeder, with its aggregators, its limits, and held or acting controls.
        load_scale: States by loads: each one's multiple of its rated power.
        pv_output: States by PV units, or by one column: the multiple of the irradiance.

    Attributes:
        idle: The states' power flow with no aggregator.
    """

    def __init__(self, flow: PowerFlow, *, load_scale: Floats, pv_output: Floats) -> None:
        self._flow, self._load_scale, self._pv_output = flow, load_scale, pv_output
        self.idle = flow.solve(load_scale=load_scale, pv_output=pv_output)
        self._allowed: dict[int, Floats] = {}

    def outcome(self, dispatch_mw: ArrayLike) -> Outcome:
        """The result of these MW, by state and resource; an import is negative."""
        flow = self._flow
        solved = flow.solve(dispatch_mw, load_scale=self._load_scale, pv_output=self._pv_output)
        beyond, step_pu = ~solved.converged, np.full(len(solved.converged), np.nan)
        if flow.controls == "acting":
            step_pu, trips = self._before_response(dispatch_mw)
            beyond |= trips | (step_pu > flow.rules.step_pu + TOLERANCE_PU)
        added = solved.excess - np.fmax(self.idle.excess, 0.0)
        worsened = beyond | (added > TOLERANCE_PU).any(axis=1)
        for row in np.flatnonzero(worsened & ~beyond).tolist():
            beyond[row] = (solved.excess[row] > self._allowed_in(row) + TOLERANCE_PU).any()
        return Outcome(solved, step_pu, solved.violated | worsened, worsened, beyond)

    def _allowed_in(self, row: int) -> Floats:
        """It takes a search of the controls' bands, so only states that need it get one."""
        if row not in self._allowed:
            load_scale, pv_output = self._load_scale[row], self._pv_output[row]
            allowed = allowed_excess(self._flow, load_scale=load_scale, pv_output=pv_output)
            self._allowed[row] = np.nan_to_num(allowed[0])
        return self._allowed[row]

    def _before_response(self, dispatch_mw: ArrayLike) -> tuple[Floats, Bools]:
        """The step, and whether it may trip inverters, with the controls as with no aggregator."""
        flow, circuit, limits = self._flow, self._flow.circuit, self._flow.limits
        is_voltage = limits.kind == Kind.VOLTAGE
        most = limits.ride_through[is_voltage]
        levels = flow.levels(dispatch_mw, self._load_scale, self._pv_output)
        step_pu, trips = np.empty(len(levels)), np.empty(len(levels), dtype=bool)
        for block in circuit.blocks(len(levels)):
            loading, settings = flow.loading(levels[block]), None
            idle = loading._replace(port_mw=0 * loading.port_mw)
            if flow.feeder.controls:
                before, settings, _ = flow.settler(idle, CONVERGENCE_PU)
            else:
                before = circuit.solve(idle, CONVERGENCE_PU)
            after = circuit.solve(loading, CONVERGENCE_PU, before, settings)
            with np.errstate(all="ignore"):
                start, end = (self._values(each)[:, is_voltage] for each in (before, after))
                moved = np.abs(end - start)
            allowed = np.maximum(most, start + flow.rules.voltage_tolerance_pu)
            trips[block] = (end > allowed + TOLERANCE_PU).any(axis=1)
            solved = before.converged & after.converged
            step_pu[block] = np.where(solved, moved.max(axis=1, initial=0.0), np.inf)
        return step_pu, trips

    def _values(self, solved: Iterate) -> Floats:
        flow = self._flow
        return flow.limits.values(flow.limit_phasors(solved.leg_current, solved.causes))
