"""The flexible ramping product: awards that cover the move from each period to the next."""

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import COST, PENALTY, MarketModel, by_period
from optimization.formulation.dispatch import Dispatch
from optimization.formulation.network import Network
from optimization.formulation.storage_ramping import StorageRamping
from optimization.grid.products import RampPolicy
from optimization.solver.program import Program, Solution

BY_MOVE = ("move", "unit")


class Ramping:
    """`up` and `down` awards by move and unit. Move t leads from period t to period t + 1.

    Curtailable plants cover, at a price, what the units cannot: upward as far as they are
    curtailed, and downward as far as they produce. A shortfall climbs the steps of the demand
    curve, and pays the full price beyond them.
    """

    def __init__(
        self,
        model: MarketModel,
        dispatch: Dispatch,
        network: Network,
        batteries: StorageRamping,
        policy: RampPolicy,
    ) -> None:
        fleet, status, penalties = model.fleet, dispatch.commitment, policy.penalties
        self._pools, self._hours, self.batteries = model.pools, model.hours, batteries
        self._step_share, step_price = np.reshape(penalties.shortfall_steps, (-1, 2)).T
        model.axes["step"] = range(len(step_price))
        self.up = up = model.variable("ramp_up_mw", BY_MOVE)
        self.down = down = model.variable("ramp_down_mw", BY_MOVE)
        power, change = dispatch.power[:-1], np.diff(dispatch.power, axis=0)
        stays, starts, stops = status.stays_on[1:], status.start[1:], status.stop[1:]

        # The output that a stop takes away. Naming it keeps a unit that is partly stopping, in
        # the relaxation, from offering the headroom of that part.
        lost = model.variable("stopping_mw", BY_MOVE)
        model.at_most("stopping_minimum", BY_MOVE, fleet.min_mw * stops, lost)
        model.at_most("stopping_limit", BY_MOVE, lost, fleet.stop_limit_mw * stops)
        model.at_most("award_covers_stop", BY_MOVE, lost, down, lazy=True)

        ceiling = fleet.max_mw * stays + fleet.start_limit_mw * starts
        model.at_most("award_headroom", BY_MOVE, power - lost + up, ceiling)
        cap, capped = model.input("award_cap_mw", BY_MOVE), dispatch.capped
        model.at_most(
            "award_availability", BY_MOVE, power - lost + up, cap, where=capped, lazy=True
        )
        model.at_most("award_footroom", BY_MOVE, fleet.min_mw * stays, power - down)
        reach = fleet.ramp_up_mw(model.hours) * stays + fleet.start_limit_mw * starts
        model.at_most("award_up_rate", BY_MOVE, up, reach)
        reach = fleet.ramp_down_mw(model.hours) * stays + lost
        model.at_most("award_down_rate", BY_MOVE, down, reach)
        model.at_most("award_covers_rise", BY_MOVE, change, up)
        model.at_most("award_covers_fall", BY_MOVE, -change, down)
        offers = fleet.ramp_usd_per_mwh * model.hours * (up + down)
        model.minimise(COST, by_period(offers))

        learned = policy.floor_mw is not None or policy.response_factors is not None
        floored = learned & ~fleet.fast_start
        for side, award, of_batteries, plant_room in (
            ("up", up, batteries.up, network.curtailed),
            ("down", down, batteries.down, network.curtailable),
        ):
            plants = model.variable(f"{side}_by_plants_mw", ("move",), given=policy.units_only)
            model.at_most(f"{side}_room_of_plants", ("move",), plants, plant_room[:-1])
            need = model.input(f"{side}_need_mw", ("move",))
            steps = model.variable(f"{side}_step_mw", ("move", "step"))
            beyond = model.variable(f"{side}_beyond_steps_mw", ("move",))
            short = model.output(f"{side}_shortfall_mw", steps.sum(axis=1) + beyond)
            bought = award.sum(axis=1) + (0 if policy.units_only else of_batteries.sum(axis=1))
            model.at_most(f"{side}_requirement", ("move",), need - plants - short, bought)
            floor = model.input(f"{side}_floor_mw", BY_MOVE)
            below = model.variable(f"{side}_below_floor_mw", BY_MOVE)
            model.at_most(f"{side}_floor", BY_MOVE, floor, award + below, lazy=~floored)
            penalty = (step_price * steps).sum(axis=1) + penalties.shortfall_usd_per_mwh * beyond
            penalty = penalty + penalties.spill_usd_per_mwh * plants
            penalty = penalty + penalties.floor_usd_per_mwh * below.sum(axis=1)
            model.minimise(PENALTY, by_period(model.hours * penalty))

    def load_caps(self, program: Program, cap_mw: Floats) -> None:
        """Keep output plus up award within the larger of the caps on either side of each move."""
        program.set("award_cap_mw", self._pools.total(np.maximum(cap_mw[:-1], cap_mw[1:])))

    def load(
        self, program: Program, side: str, need_mw: Floats, elastic_mw: Floats, floor_mw: Floats
    ) -> None:
        """Set the requirement, the part that the steps divide, and the floors, `up` or `down`."""
        program.bound(f"{side}_step_mw", 0, np.outer(elastic_mw, self._step_share))
        program.set(f"{side}_need_mw", need_mw)
        program.set(f"{side}_floor_mw", self._pools.total(floor_mw))

    def prices(self, solution: Solution, side: str) -> Floats:
        """The cost of one more MW of the requirement for an hour."""
        return solution.marginal_cost(f"{side}_need_mw") / self._hours
