"""Qualified capacity: the IVACOPF (6.57-6.59), with the network's equations eliminated.

Each iteration solves the nonlinear power flow, linearises the limits in the aggregators' MW, and
shares out the room that they leave.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from optimization.arrays import Floats, Ints
from optimization.distribution.allocation import LargestTotal, proportionally_fair
from optimization.distribution.envelopes import CornerEnvelope, Cuts, SafeEnvelope
from optimization.distribution.limits import TOLERANCE_PU
from optimization.distribution.moves import MoveLimits
from optimization.distribution.power_flow import PowerFlow
from optimization.distribution.state import NoSolution, State
from optimization.errors import InfeasibleError, InputError
from optimization.reprs import brief

Envelope = Literal["safe", "corner"]
Allocation = Literal["fair", "max-total"]

NO_SOLUTION = "no power-flow solution much beyond"
_PATIENCE, _MAX_ITERATIONS = 10, 60
_FEASIBLE_PU = 2e-6
_STEP_SHARE, _STEP_MW = 3e-4, 2e-5
# A restart is back at an optimum when its caps differ from it by this share of the total.
_SAME_OPTIMUM = 0.02
# A cap this small, on a limit that has no room, comes only from the allowance for rounding.
_NEGLIGIBLE_MW = 1e-4


@brief("qualified_mw", "existing_violations", "converged")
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
    levels = flow.one_state(available_mw, load_scale, pv_output)
    available = _caps(flow, levels)
    try:
        state = State(flow, levels)
        search = _Search(state, available, envelope, allocation, LargestTotal()).run()
    except NoSolution:
        raise InfeasibleError(
            "the voltage collapses even with no aggregator, or with the first few kW from one"
        ) from None
    if allocation == "max-total":
        search = max([search, *search.restarts()], key=lambda each: each.caps_mw.sum())
    caps = search.caps_mw
    if envelope == "safe":
        no_room = state.idle_excess[search.first_limits()] >= 0
        caps = np.where(no_room & (caps < np.minimum(available, _NEGLIGIBLE_MW)), 0.0, caps)
    broken = np.flatnonzero(state.idle_excess > TOLERANCE_PU)
    broken = broken[np.argsort(-state.idle_excess[broken], kind="stable")]
    existing = {flow.limits.names[limit]: float(state.idle_excess[limit]) for limit in broken}
    return Qualification(caps, search.limited_by(), existing, search.iterations, search.converged)


def worst_violation(
    flow: PowerFlow,
    caps_mw: ArrayLike,
    *,
    load_scale: ArrayLike | None = None,
    pv_output: ArrayLike | None = None,
) -> Floats:
    """For each state, the most that any dispatch within its caps breaks or worsens a limit.

    The caps are safe where this is at most `TOLERANCE_PU`. It is infinite where some dispatch has
    no solution, and a lower bound where it is far above the tolerance. The arguments are shaped
    as those of `PowerFlow.solve`.
    """
    levels = flow.levels(caps_mw, load_scale, pv_output)
    violation = np.full(len(levels), np.inf)
    for index, row in enumerate(levels):
        try:
            excess = SafeEnvelope(State(flow, row)).worst_excess(_caps(flow, row))
        except NoSolution:
            continue
        violation[index] = max(excess.max(), 0.0)
    return violation


def _caps(flow: PowerFlow, levels: Floats) -> Floats:
    caps_mw = levels[flow.aggregator_columns]
    if not len(caps_mw):
        raise InputError("the power flow was built with no aggregators")
    if (caps_mw < 0).any():
        raise InputError(f"{flow.aggregators[caps_mw.argmin()].name} has a negative capacity")
    return caps_mw


class _Search:
    """Sequential linearisation. `caps_mw` is always the point that `cuts` were taken at."""

    def __init__(
        self,
        state: State,
        available_mw: Floats,
        envelope: Envelope,
        allocation: Allocation,
        largest: LargestTotal,
        start_mw: Floats | None = None,
    ) -> None:
        self._state, self._kind, self._allocation = state, envelope, allocation
        self._largest = largest
        self._available_mw = self._ceiling_mw = available_mw
        self._envelope = SafeEnvelope(state) if envelope == "safe" else CornerEnvelope(state)
        self._moves = MoveLimits(len(available_mw))
        self.iterations, self.converged = 0, False
        if start_mw is None:
            slopes = state.slopes(state.idle.phasors[0], state.derivatives(state.idle)[0])
            slopes = np.maximum(slopes, 0.0) if envelope == "safe" else slopes
            self.caps_mw = np.zeros_like(available_mw)
            self.cuts = Cuts.tangents(slopes, -state.headroom, self.caps_mw)
        else:
            self.caps_mw, self.cuts = start_mw, self._envelope.linearise(start_mw)

    def run(self) -> "_Search":
        """Iterate until the caps come to rest. If they do not, shrink them until they hold."""
        self._iterate(known=[])
        return self._made_to_hold()

    def _iterate(self, known: list[Floats]) -> bool:
        """Say whether the caps went their own way, and not back to a `known` optimum."""
        while self.iterations < _MAX_ITERATIONS:
            proposed = self._propose()
            if any(self._leads_to(optimum, proposed) for optimum in known):
                return False
            if self._at_rest(proposed):
                self.converged = True
                break
            self.iterations += 1
            self._move_to(proposed)
        return True

    def _leads_to(self, optimum: Floats, proposed: Floats) -> bool:
        """Whether the caps lie beside an optimum, with the same aggregators empty and full."""
        return bool(
            np.abs(proposed - optimum).sum() <= _SAME_OPTIMUM * optimum.sum()
            and ((proposed > 0) == (optimum > 0)).all()
            and ((proposed < self._ceiling_mw) == (optimum < self._ceiling_mw)).all()
        )

    def _made_to_hold(self) -> "_Search":
        shrink = 1e-4
        while self.cuts.excess.max() > _FEASIBLE_PU and self.caps_mw.any():
            self._move_to(self.caps_mw * max(1 - shrink, 0.0))
            shrink *= 2
        return self

    def restarts(self) -> Iterator["_Search"]:
        """Searches from each part-filled aggregator at its fullest.

        Voltage rises ever more slowly with an injection, so the largest total has local optima.
        A search that comes back to one already found is dropped.
        """
        part_filled = (self.caps_mw > _NEGLIGIBLE_MW) & (self.caps_mw < self._ceiling_mw)
        fullest_mw = np.minimum(self._ceiling_mw, self.caps_mw.sum())
        known = [self.caps_mw] if self.converged else []
        for raised in np.diag(part_filled)[part_filled]:
            start_mw = np.where(raised, fullest_mw, self.caps_mw)
            with suppress(NoSolution):
                rules = self._kind, self._allocation, self._largest
                search = _Search(self._state, self._available_mw, *rules, start_mw)
                if search._iterate(known):
                    known += [search.caps_mw] if search.converged else []
                    yield search._made_to_hold()

    def first_limits(self) -> Ints:
        """The limit that each aggregator would break first if it alone had more."""
        slack = np.maximum(-self.cuts.excess, 0.0) + TOLERANCE_PU
        return self.cuts.limit[(self.cuts.slopes / slack[:, None]).argmax(axis=0)]

    def limited_by(self) -> tuple[str, ...]:
        names = np.array(self._state.limits.names, dtype=object)[self.first_limits()]
        names[self.caps_mw >= self._ceiling_mw * (1 - 1e-6)] = NO_SOLUTION
        names[self.caps_mw >= self._available_mw * (1 - 1e-6)] = ""
        return tuple(names)

    def _move_to(self, caps_mw: Floats) -> None:
        """Where the power flow has no solution, stay, and allow less next time."""
        step = caps_mw - self.caps_mw
        try:
            self.cuts = self._envelope.linearise(caps_mw)
        except NoSolution:
            if self._ceiling_mw is self._available_mw:
                self._ceiling_mw = self._state.solvable_mw(self._available_mw)
            if (caps_mw <= self._ceiling_mw).all():
                self._moves.restrict(np.maximum(np.abs(step), np.abs(step).max() / 4) / 2)
        else:
            self._moves.record(step)
            self.caps_mw = caps_mw

    def _at_rest(self, proposed: Floats) -> bool:
        """Where the optimum is flat, or sits on a kink, only the total has to settle."""
        if not self.iterations or self.cuts.excess.max() > _FEASIBLE_PU:
            return False
        step = proposed - self.caps_mw
        if self._allocation == "max-total" or self.iterations > _PATIENCE:
            return abs(step.sum()) <= _STEP_SHARE * proposed.sum() + _STEP_MW
        return bool((np.abs(step) <= _STEP_SHARE * proposed + _STEP_MW).all())

    def _propose(self) -> Floats:
        """The best caps within the cuts, and within the move limits if there are any such."""
        ceiling = self._ceiling_mw
        for low, high in (self._moves.bounds(self.caps_mw, ceiling), (0 * ceiling, ceiling)):
            may_bind = np.maximum(self.cuts.slopes, 0.0) @ high > self.cuts.room
            rows, room = self.cuts.slopes[may_bind], self.cuts.room[may_bind]
            if not may_bind.any():
                return high
            if self._allocation == "max-total":
                caps = self._largest.solve(rows, room, low, high, self.caps_mw)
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
