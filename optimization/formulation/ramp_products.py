"""Day-ahead flexible ramp, its intra-hour part, and regulation."""

from collections.abc import Mapping

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import BY_UNIT, PENALTY, MarketModel
from optimization.formulation.demand import FlexibleDemand
from optimization.formulation.demand_ramping import ramp_from_demand
from optimization.formulation.dispatch import Dispatch
from optimization.grid.day_ahead_ramp import INTRA_HOUR_H, REGULATION_H, DayAheadRamp
from optimization.solver.model import Terms
from optimization.solver.program import Solution

_BY_PRODUCT = ("period", "product")
_SHORTER_H = {"intra_hour": INTRA_HOUR_H, "regulation": REGULATION_H}


class RampProducts:
    """`product_mw` by period, product and unit, for the products in `needs_mw`."""

    def __init__(
        self,
        model: MarketModel,
        dispatch: Dispatch,
        rule: DayAheadRamp,
        needs_mw: Mapping[str, Floats],
        demand: FlexibleDemand | None = None,
    ) -> None:
        self._model = model
        model.axes["product"] = self.names = tuple(needs_mw)
        award = model.variable("product_mw", (*_BY_PRODUCT, "unit"))
        price = rule.shortfall_usd_per_mwh
        short = model.variable("product_shortfall_mw", _BY_PRODUCT, given=price is None)
        need = model.input("product_need_mw", _BY_PRODUCT, np.column_stack([*needs_mw.values()]))
        met = award.sum(axis=2) + ramp_from_demand(model, demand, "product", self.names)
        model.at_most("product_requirement", _BY_PRODUCT, need, met + short)
        model.minimise(PENALTY, (price or 0) * model.hours * short.sum(axis=1))

        fleet, on, power = model.fleet, dispatch.commitment.on, dispatch.power
        of = dict(zip(self.names, award.swapaxes(0, 1), strict=True))
        for side, reach_mw, room in (
            ("up", fleet.ramp_up_mw, fleet.max_mw * on - power),
            ("down", fleet.ramp_down_mw, power - fleet.min_mw * on),
        ):
            held = of.get(f"ramp_{side}", 0) + of.get(f"regulation_{side}", 0)
            taken = self._limit(f"{side}_capacity", held, room)
            if side == "up":
                reached, capped = power + held + taken, dispatch.capped
                model.at_most("up_availability", BY_UNIT, reached, dispatch.cap, where=capped)
            # A rate that spans the unit's range says no more than its capacity does.
            span = fleet.max_mw - fleet.min_mw
            self._limit(
                f"{side}_rate", held, reach_mw(model.hours) * on, reach_mw(model.hours) < span
            )
            for kind, hours in _SHORTER_H.items():
                if (name := f"{kind}_{side}") in of:
                    self._limit(
                        f"{name}_rate", of[name], reach_mw(hours) * on, reach_mw(hours) < span
                    )
            if (name := f"intra_hour_{side}") in of:
                model.at_most(f"{name}_within_ramp", BY_UNIT, of[name], of[f"ramp_{side}"])

    def _limit(self, name: str, held: Terms, room: Terms, where: np.ndarray | bool = True) -> Terms:
        """Keep awards within some room. Gives an input of zero, whose price is the room's worth."""
        taken = self._model.input(f"{name}_taken_mw", BY_UNIT)
        self._model.at_most(name, BY_UNIT, held + taken, room, where=where)
        return taken

    def prices(self, solution: Solution) -> Floats:
        """The cost of one more MW of each requirement for an hour."""
        return solution.marginal_cost("product_need_mw") / self._model.hours

    def capacity_prices(self, solution: Solution) -> Floats:
        """By period, product and unit: the worth of the capacity that a MW of award takes up."""
        return self._worth(solution, "capacity")

    def rate_prices(self, solution: Solution) -> Floats:
        """The same for the ramp rates that it takes up."""
        return self._worth(solution, "rate")

    def _worth(self, solution: Solution, limit: str) -> Floats:
        worth = np.zeros(self._model.shape((*_BY_PRODUCT, "unit")))
        for number, name in enumerate(self.names):
            kind, _, side = name.rpartition("_")
            for owner in (name,) if kind == "intra_hour" else (name, side):
                if solution.has(taken := f"{owner}_{limit}_taken_mw"):
                    worth[:, number] += solution.marginal_cost(taken)
        return worth / self._model.hours
