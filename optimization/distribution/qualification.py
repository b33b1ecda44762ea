"""Qualified capacity: the IVACOPF (6.57-6.59), with the network's equations eliminated.

Each iteration solves the nonlinear power flow, linearises the limits in the aggregators' MW, and
shares out the room that they leave.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from optimization.arrays import Floats
from optimization.distribution.allocation import most_in_total, proportionally_fair
from optimization.distribution.envelopes import CornerEnvelope, Cuts, SafeEnvelope
from optimization.distribution.limits import TOLERANCE_PU
from optimization.distribution.moves import MoveLimits
from optimization.distribution.power_flow import PowerFlow
from optimization.distribution.state import NoSolution, State
from optimization.errors import InfeasibleError, InputError

Envelope = Literal["safe", "corner"]
Allocation = Literal["fair", "max-total"]

NO_SOLUTION = "no power-flow solution much beyond"
_MAX_ITERATIONS = 60
_FEASIBLE_PU = 2e-6
_STEP_SHARE, _STEP_MW = 3e-4, 2e-5
# A safe cap under 0.1 kW comes only from the allowance on a limit that has no room at all.
_NEGLIGIBLE_MW = 1e-4


@dataclass(frozen=True, eq=False)
class Qualification:
    """Each aggregator's cap in one feeder state.

    `limited_by` names the first limit that it would break if it alone had more, and is empty if
    it has all that it offered. `existing_violations` gives the limits broken with no aggregator,
    and by how much. Caps that have not `converged` hold every limit, but may not be the largest.
    """

    qualified_mw: Floats
    limited_by: tuple[str, ...]
    existing_violations: dict[str, float]
    iterations: int
    converged: bool


def qualify(
    flow: PowerFlow,
    available_mw: ArrayLike,
    *,
    load_scale: ArrayLike | None = None,
    pv_output: ArrayLike | None = None,
    envelope: Envelope = "safe",
    allocation: Allocation = "fair",
) -> Qualification:
    """The caps for one state of load and PV. It keeps nothing from one call to the next."""
    for given, kind in ((envelope, Envelope), (allocation, Allocation)):
        if given not in get_args(kind):
            raise InputError(f"'{given}' is not one of: {', '.join(get_args(kind))}")
    levels = _levels(flow, available_mw, load_scale, pv_output)
    if len(levels) != 1:
        raise InputError(f"qualify takes one feeder state at a time, not {len(levels)}")
    available = levels[0, flow.aggregator_columns]
    try:
        state = State(flow, levels[0])
    except NoSolution:
        raise InfeasibleError(
            "the power flow has no solution even with no aggregator: the voltage collapses"
        ) from None
    search = _Search(state, available, envelope, allocation)
    converged = search.run()
    if not converged:
        search.retreat()
    caps = search.caps_mw
    if envelope == "safe":
        caps = np.where((caps < _NEGLIGIBLE_MW) & (caps < available), 0.0, caps)
    broken = np.flatnonzero(state.idle_excess > TOLERANCE_PU)
    broken = broken[np.argsort(-state.idle_excess[broken], kind="stable")]
    existing = {flow.limits.names[limit]: float(state.idle_excess[limit]) for limit in broken}
    return Qualification(caps, search.limited_by(), existing, search.iterations, converged)


def worst_violation(
    flow: PowerFlow,
    caps_mw: ArrayLike,
    *,
    load_scale: ArrayLike | None = None,
    pv_output: ArrayLike | None = None,
) -> Floats:
    """For each state, the most that any dispatch within its caps breaks or worsens a limit.

    The caps are safe where this is at most `TOLERANCE_PU`. It is infinite where some dispatch has
    no solution. The arguments are shaped as those of `PowerFlow.solve`.
    """
    levels = _levels(flow, caps_mw, load_scale, pv_output)
    violation = np.full(len(levels), np.inf)
    for index, row in enumerate(levels):
        try:
            excess = SafeEnvelope(State(flow, row)).worst_excess(row[flow.aggregator_columns])
        except NoSolution:
            continue
        violation[index] = max(excess.max(), 0.0)
    return violation


def _levels(
    flow: PowerFlow, megawatts: ArrayLike, load_scale: ArrayLike | None, pv_output: ArrayLike | None
) -> Floats:
    if not flow.aggregators:
        raise InputError("the power flow was built with no aggregators")
    levels = flow.levels(megawatts, load_scale, pv_output)
    if (levels[:, flow.aggregator_columns] < 0).any():
        raise InputError("an aggregator's capacity may not be negative")
    return levels


class _Search:
    """Sequential linearisation. `caps_mw` is always the point that `cuts` were taken at."""

    def __init__(
        self, state: State, available_mw: Floats, envelope: Envelope, allocation: Allocation
    ) -> None:
        self._state, self._allocation = state, allocation
        self._available_mw = self._ceiling_mw = available_mw
        self._envelope = SafeEnvelope(state) if envelope == "safe" else CornerEnvelope(state)
        self._moves = MoveLimits(len(available_mw))
        slopes = state.slopes(state.idle.phasors[0], state.derivatives(state.idle)[0])
        slopes = np.maximum(slopes, 0.0) if envelope == "safe" else slopes
        self.cuts = Cuts(slopes, state.headroom, -state.headroom)
        self.caps_mw = np.zeros_like(available_mw)
        self.iterations = 0

    def run(self) -> bool:
        """Iterate, and say whether the caps came to rest within the limits."""
        while self.iterations < _MAX_ITERATIONS:
            proposed = self._propose()
            step = np.abs(proposed - self.caps_mw)
            at_rest = (step <= _STEP_SHARE * proposed + _STEP_MW).all()
            if self.iterations and at_rest and self.cuts.excess.max() <= _FEASIBLE_PU:
                return True
            self.iterations += 1
            try:
                self.cuts = self._envelope.linearise(proposed)
            except NoSolution:
                if self._ceiling_mw is self._available_mw:
                    self._ceiling_mw = self._state.solvable_mw(self._available_mw)
                if (proposed <= self._ceiling_mw).all():
                    self._moves.restrict(np.maximum(step, step.max() / 4) / 2)
                continue
            self._moves.record(proposed - self.caps_mw)
            self.caps_mw = proposed
        return False

    def retreat(self) -> None:
        """Shrink the caps until they hold the limits. Zero always does."""
        shrink = 1e-4
        while self.cuts.excess.max() > _FEASIBLE_PU and self.caps_mw.any():
            self.caps_mw = self.caps_mw * max(1 - shrink, 0.0)
            self.cuts = self._envelope.linearise(self.caps_mw)
            shrink *= 2

    def limited_by(self) -> tuple[str, ...]:
        slack = np.maximum(-self.cuts.excess, 0.0) + TOLERANCE_PU
        first = (self.cuts.slopes / slack[:, None]).argmax(axis=0)
        names = np.array([self._state.limits.names[limit] for limit in first], dtype=object)
        names[self.caps_mw >= self._ceiling_mw * (1 - 1e-6)] = NO_SOLUTION
        names[self.caps_mw >= self._available_mw * (1 - 1e-6)] = ""
        return tuple(names)

    def _propose(self) -> Floats:
        """The best caps within the cuts, and within the move limits if there are any such."""
        ceiling = self._ceiling_mw
        for low, high in (self._moves.bounds(self.caps_mw, ceiling), (0 * ceiling, ceiling)):
            may_bind = np.maximum(self.cuts.slopes, 0.0) @ high > self.cuts.room
            rows, room = self.cuts.slopes[may_bind], self.cuts.room[may_bind]
            if not may_bind.any():
                return high
            if self._allocation == "max-total":
                caps = most_in_total(rows, room, low, high)
            else:
                caps = proportionally_fair(rows, room, low, high, self._start(rows, room, high))
            if caps is not None:
                return np.where(caps > high * (1 - 1e-9), high, caps)
        return self.caps_mw / 2

    def _start(self, rows: Floats, room: Floats, high: Floats) -> Floats:
        """The present caps or, at first, an equal share of the room in each row."""
        use = (np.maximum(rows, 0.0) / np.maximum(room, 1e-12)[:, None]).max(axis=0)
        equal_share = np.minimum(high, 1 / np.maximum(use * len(high), 1e-12))
        return np.where(self.caps_mw > 0, np.minimum(self.caps_mw, high), equal_share)
