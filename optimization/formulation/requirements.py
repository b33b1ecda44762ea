"""A case's own requirements for spinning reserve and flexible ramp."""

from collections.abc import Sequence

import numpy as np

from optimization.arrays import Bools, Floats
from optimization.formulation.base import BY_UNIT, PENALTY, MarketModel
from optimization.formulation.demand import FlexibleDemand
from optimization.formulation.demand_ramping import ramp_from_demand
from optimization.formulation.dispatch import Dispatch
from optimization.grid.terms import Requirement
from optimization.solver.model import Terms
from optimization.solver.program import Solution

_BY_REQUIREMENT = ("period", "requirement")
_BY_MOVE = ("move", "unit")


class Requirements:
    """`held_mw` by period, requirement and unit.

    A ramp award is negative where the unit's status forces a move the other way.
    """

    def __init__(
        self,
        model: MarketModel,
        dispatch: Dispatch,
        requirements: Sequence[Requirement],
        demand: FlexibleDemand | None = None,
    ) -> None:
        self._model, self._dispatch = model, dispatch
        model.axes["requirement"] = [each.name for each in requirements]
        kind = np.array([each.kind for each in requirements])
        eligible = np.array([np.isin(model.fleet.names, each.units) for each in requirements])
        spinning = kind == "spinning"
        active = spinning | (np.arange(model.periods) < model.periods - 1)[:, None]
        most = np.where(active[..., None] & eligible, np.inf, 0)
        least = np.where(spinning[:, None], 0, -most)
        held = model.variable("held_mw", (*_BY_REQUIREMENT, "unit"), least, most)

        prices = [each.shortfall_usd_per_mwh for each in requirements]
        hard = np.array([price is None for price in prices])
        short = model.variable("held_shortfall_mw", _BY_REQUIREMENT, given=hard | ~active)
        needs = np.column_stack([each.need_mw for each in requirements])
        need = model.input("held_need_mw", _BY_REQUIREMENT, needs)
        met = held.sum(axis=2) + ramp_from_demand(model, demand, "requirement", [*kind], active)
        model.at_most("requirement", _BY_REQUIREMENT, need, met + short, where=active)
        price = model.hours * np.array([price or 0 for price in prices])
        model.minimise(PENALTY, (price * short).sum(axis=1))

        def of(chosen: Bools) -> tuple[Terms, Bools]:
            return held[:, chosen].sum(axis=1), eligible[chosen].sum(axis=0) > 0

        self._limit_spinning(*of(spinning))
        self._limit_up(*of(kind == "ramp_up"))
        self._limit_down(*of(kind == "ramp_down"))

    def _limit_spinning(self, reserve: Terms, units: Bools) -> None:
        """Output plus reserve obeys what output alone does: capacity, start, stop and ramp."""
        model, dispatch = self._model, self._dispatch
        fleet, status, reached = model.fleet, dispatch.commitment, dispatch.power + reserve
        span = (fleet.max_mw - fleet.min_mw)[:, None]
        # Nothing limits how fast a reserve may fall, so only a stop in the next period cuts it.
        rooms = dispatch.room(fleet.max_mw[:, None], span, fleet.reserve_stop_limit_mw, span[:, 0])
        above = reached - fleet.min_mw * status.on
        (room, _), (before_stop, brief) = rooms
        model.at_most("spinning_headroom", BY_UNIT, above, room[..., 0], where=units)
        apart = units & brief[:, 0]
        model.at_most("spinning_stop_limit", BY_UNIT, above, before_stop[..., 0], where=apart)
        rise, binds = dispatch.rise + reserve, units & dispatch.rise_binds
        model.at_most("spinning_ramp", BY_UNIT, rise, dispatch.rise_room, where=binds)
        # A first period with no past is taken to follow one with the same output.
        up = fleet.ramp_up_mw(model.hours)
        first = units & ~status.has_past & (up < span[:, 0])
        model.at_most("first_spinning_ramp", BY_UNIT, reserve, up * status.on, where=first)
        capped = units & dispatch.capped
        model.at_most("spinning_availability", BY_UNIT, reached, dispatch.cap, where=capped)

    def _limit_up(self, award: Terms, units: Bools) -> None:
        """Output plus the award could be produced in the next period."""
        model, dispatch = self._model, self._dispatch
        fleet, status, reached = model.fleet, dispatch.commitment, (dispatch.power + award)[:-1]
        starts, stops = status.start[1:], status.stop[1:]
        reach = fleet.ramp_up_mw(model.hours) * status.stays_on[1:] + fleet.start_limit_mw * starts
        model.at_most("ramp_up_rate", _BY_MOVE, award[:-1], reach, where=units)
        stops_later = np.vstack([status.stop, np.zeros(len(units))])[2:]
        room = fleet.max_mw * status.on[1:] + fleet.stop_limit_mw * stops
        room = room - (fleet.max_mw - fleet.stop_limit_mw) * stops_later
        model.at_most("ramp_up_headroom", _BY_MOVE, reached, room, where=units)
        room = dispatch.cap[1:] + fleet.max_mw * stops
        model.at_most("ramp_up_cap", _BY_MOVE, reached, room, where=units & dispatch.capped)

    def _limit_down(self, award: Terms, units: Bools) -> None:
        """Output less the award could be produced in the next period."""
        model, dispatch = self._model, self._dispatch
        fleet, status = model.fleet, dispatch.commitment
        reach = fleet.ramp_down_mw(model.hours) * status.stays_on[1:]
        reach = reach + fleet.stop_limit_mw * status.stop[1:]
        model.at_most("ramp_down_rate", _BY_MOVE, award[:-1], reach, where=units)
        least, reached = fleet.min_mw * status.on[1:], (dispatch.power - award)[:-1]
        model.at_most("ramp_down_footroom", _BY_MOVE, least, reached, where=units)

    def prices(self, solution: Solution) -> Floats:
        """The cost of one more MW of each requirement for an hour."""
        return solution.marginal_cost("held_need_mw") / self._model.hours
