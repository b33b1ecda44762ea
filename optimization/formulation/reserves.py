"""Spinning reserve: a share of demand, and cover for the loss of the largest unit."""

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import BY_PERIOD, BY_UNIT, COST, PENALTY, MarketModel
from optimization.formulation.dispatch import Dispatch
from optimization.grid.products import ReserveRule
from optimization.solver.program import Program, Solution


class Reserves:
    """`reserve` by period and unit: room that the unit can move through within minutes."""

    def __init__(self, model: MarketModel, dispatch: Dispatch, rule: ReserveRule) -> None:
        fleet, on, power = model.fleet, dispatch.commitment.on, dispatch.power
        self._rule, self._hours = rule, model.hours
        reserve = model.variable("reserve_mw", BY_UNIT)
        room = (fleet.max_mw - fleet.min_mw) / (1 if rule.upward_only else 2)
        reach = np.minimum(fleet.ramp_up_mw(rule.response_minutes / 60), room)
        model.at_most("reserve_ramp", BY_UNIT, reserve, reach * on)
        model.at_most("reserve_headroom", BY_UNIT, power + reserve, fleet.max_mw * on)
        model.at_most(
            "reserve_availability", BY_UNIT, power + reserve, dispatch.cap, where=dispatch.capped
        )
        if not rule.upward_only:
            model.at_most("reserve_footroom", BY_UNIT, fleet.min_mw * on, power - reserve)

        soft = rule.shortfall_usd_per_mwh is not None
        shortfall = model.variable("reserve_shortfall_mw", BY_PERIOD, given=not soft)
        total = model.variable("reserve_total_mw", BY_PERIOD)
        taken = model.input("reserve_taken_mw", BY_PERIOD)  # zero; its marginal cost is the price
        model.equal("reserve_total", BY_PERIOD, total + taken, reserve.sum(axis=1) + shortfall)
        need = model.input("reserve_need_mw", BY_PERIOD)
        model.at_most("reserve_requirement", BY_PERIOD, need, total)
        if rule.cover_largest_unit:
            model.at_most("loss_of_unit", BY_UNIT, power + reserve, total[:, None], lazy=True)
        model.minimise(COST, fleet.reserve_usd_per_mwh * model.hours * reserve)
        model.minimise(PENALTY, (rule.shortfall_usd_per_mwh or 0) * model.hours * shortfall)

    def load(self, program: Program, demand_mw: Floats) -> None:
        """Set the requirement from demand by bus."""
        program.set("reserve_need_mw", self._rule.load_share * demand_mw.sum(axis=1))

    def prices(self, solution: Solution) -> Floats:
        """The cost of one more MW of reserve for an hour."""
        return solution.marginal_cost("reserve_taken_mw") / self._hours
