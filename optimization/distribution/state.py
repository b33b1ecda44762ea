"""One state of load and PV, seen as a function from the aggregators' MW to the limits."""

from typing import NamedTuple

import numpy as np

from optimization.arrays import Complexes, Floats, Ints
from optimization.distribution.circuit import Iterate, Start
from optimization.distribution.power_flow import PowerFlow

_CONVERGENCE_PU = 2e-7
_STEP_MW = 2e-3
_STEP_CONVERGENCE_PU = 5e-7
_BISECTIONS = 30
# How far a limit that is already broken may still move. It keeps rounding from deciding a cap.
_ALLOWANCE_PU = 1e-6


class NoSolution(Exception):
    """The power flow did not converge at some dispatch."""


class Points(NamedTuple):
    """Solved dispatches, one row each. `excess` is positive where a limit is broken."""

    dispatch_mw: Floats
    phasors: Complexes
    excess: Floats
    iterate: Iterate

    def take(self, rows: np.ndarray) -> "Points":
        parts = (self.dispatch_mw[rows], self.phasors[rows], self.excess[rows])
        return Points(*parts, self.iterate.take(rows))

    def extended(self, more: "Points") -> "Points":
        return Points(
            np.vstack([self.dispatch_mw, more.dispatch_mw]),
            np.vstack([self.phasors, more.phasors]),
            np.vstack([self.excess, more.excess]),
            self.iterate.extended(more.iterate),
        )


class State:
    """A limit that is broken with no aggregator is moved to where it then stands."""

    def __init__(self, flow: PowerFlow, levels: Floats) -> None:
        self.limits = flow.limits
        self._flow, self._levels = flow, levels
        self._bound = self.limits.bound
        self._tangent: tuple[Complexes, Floats] | None = None
        idle = self.solve(np.zeros((1, len(flow.aggregators))))
        self.idle_excess: Floats = idle.excess[0]
        shift = np.maximum(self.idle_excess + _ALLOWANCE_PU, 0.0)
        self._bound = self._bound + shift
        self.idle = idle._replace(excess=idle.excess - shift)
        self.headroom: Floats = -self.idle.excess[0]

    def solve(
        self, dispatch_mw: Floats, near: Points | None = None, origin: Ints | slice = slice(None)
    ) -> Points:
        """The nonlinear power flow at each dispatch, starting from its `origin` among `near`."""
        start = None if near is None else self._predicted(dispatch_mw, near, origin)
        phasors, iterate = self._phasors(dispatch_mw, _CONVERGENCE_PU, start)
        return Points(dispatch_mw, phasors, self.limits.values(phasors) - self._bound, iterate)

    def derivatives(self, points: Points) -> Complexes:
        """Each phasor's change for a MW more: points by aggregators by phasors."""
        count, size = points.dispatch_mw.shape
        moved = (points.dispatch_mw[:, None] + _STEP_MW * np.eye(size)).reshape(-1, size)
        start = self._predicted(moved, points, np.arange(count).repeat(size))
        phasors, stepped = self._phasors(moved, _STEP_CONVERGENCE_PU, start)
        self._tangent = (
            (stepped.leg_voltage[-size:] - points.iterate.leg_voltage[-1]) * (1 / _STEP_MW),
            (stepped.reactive_mvar[-size:] - points.iterate.reactive_mvar[-1]) * (1 / _STEP_MW),
        )
        change = phasors.reshape(count, size, -1)
        change -= points.phasors[:, None]
        change *= 1 / _STEP_MW
        return change

    def slopes(
        self, phasors: Complexes, derivatives: Complexes, limits: Ints | slice = slice(None)
    ) -> Floats:
        """Each limit's rise for a MW more (6.37): limits by aggregators."""
        phasor = self.limits.phasor[limits]
        at = phasors[phasor]
        along = self.limits.sign[limits] * at.conj() / np.maximum(np.abs(at), 1e-12)
        return (derivatives.take(phasor, axis=1) * along).real.T

    def solvable_mw(self, available_mw: Floats) -> Floats:
        """How much each aggregator alone can inject, a tenth short of where the solution ends."""
        low, high = np.zeros_like(available_mw), available_mw
        trial = high
        for _ in range(_BISECTIONS):
            solved = self._iterate(np.diag(trial), _CONVERGENCE_PU, None).converged
            low, high = np.where(solved, trial, low), np.where(solved, high, trial)
            if (high - low <= 0.02 * high).all():
                break
            trial = (low + high) / 2
        return np.where(low == available_mw, available_mw, 0.9 * low)

    def _predicted(self, dispatch_mw: Floats, near: Points, origin: Ints | slice) -> Start:
        """Where solved points would move to, along the last derivatives that were taken."""
        voltage, reactive = near.iterate.leg_voltage[origin], near.iterate.reactive_mvar[origin]
        if self._tangent is None:
            return Start(voltage, reactive)
        step_mw = dispatch_mw - near.dispatch_mw[origin]
        return Start(voltage + step_mw @ self._tangent[0], reactive + step_mw @ self._tangent[1])

    def _iterate(self, dispatch_mw: Floats, tolerance_pu: float, start: Start | None) -> Iterate:
        levels = self._levels[None].repeat(len(dispatch_mw), axis=0)
        levels[:, self._flow.aggregator_columns] = dispatch_mw
        return self._flow.circuit.solve(levels, tolerance_pu, start)

    def _phasors(
        self, dispatch_mw: Floats, tolerance_pu: float, start: Start | None
    ) -> tuple[Complexes, Iterate]:
        iterate = self._iterate(dispatch_mw, tolerance_pu, start)
        if not iterate.converged.all():
            raise NoSolution
        return self.limits.phasors(iterate.leg_current), iterate
