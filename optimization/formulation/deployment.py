"""Deployment limits: in each scenario, the awards can meet the need without overloading a line."""

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import PENALTY, MarketModel, by_period
from optimization.formulation.dispatch import Dispatch
from optimization.formulation.line_limits import Flows, base_range_mw
from optimization.formulation.network import Network
from optimization.formulation.ramping import Ramping
from optimization.grid.products import RampPenalties
from optimization.solver.model import FactorLimits, grouped
from optimization.solver.program import Program, Solution

BY_SCENARIO = ("move", "scenario")


class Deployment:
    """For each move and scenario, a balanced response within the awards.

    Units and batteries all move one way, that of the net load's change, and links hold their
    flow. Curtailable plants may spill, at a price beyond what is curtailed already. What is
    still missing is spread over the buses by `load_share`, and priced, as is any overload.
    """

    def __init__(
        self,
        model: MarketModel,
        dispatch: Dispatch,
        network: Network,
        ramping: Ramping,
        scenarios: int,
        load_share: Floats,
        penalties: RampPenalties,
    ) -> None:
        system = self._system = model.system
        system.require_one_island("a deployment of ramp awards")
        buses, batteries, self._hours = len(system.buses), ramping.batteries, model.hours
        self._curtailable = np.flatnonzero(~system.must_take)
        model.axes["scenario"] = range(scenarios)
        model.axes["curtailable"] = [system.renewables[at].name for at in self._curtailable]
        model.axes["holder"] = [*model.axes["unit"], *model.axes["battery"]]
        by_holder = (*BY_SCENARIO, "holder")
        response = model.variable("response_mw", by_holder, -np.inf)
        spill = model.variable("spill_mw", (*BY_SCENARIO, "curtailable"))
        added = model.variable("added_spill_mw", BY_SCENARIO)
        missing = model.variable("missing_mw", BY_SCENARIO)
        excess = model.variable("excess_mw", BY_SCENARIO)
        net_load = model.input("scenario_net_load_mw", (*BY_SCENARIO, "bus"))

        up, down = np.hstack([ramping.up, batteries.up]), np.hstack([ramping.down, batteries.down])
        model.at_most("response_within_up_award", by_holder, response, up[:, None])
        model.at_most("response_within_down_award", by_holder, -response, down[:, None])
        already = network.curtailed[:-1, None]
        model.at_most("added_spill", BY_SCENARIO, spill.sum(axis=2) - already, added)
        scheduled = grouped(
            np.hstack([dispatch.power[:-1], batteries.output]), system.holder_bus, buses
        )
        injection = (
            (scheduled + network.by_links[:-1])[:, None]
            + grouped(response, system.holder_bus, buses)
            - grouped(spill, system.renewable_bus[self._curtailable], buses)
            + load_share * (missing - excess)[..., None]
            - net_load
        )
        model.output("deployed_injection_mw", injection)
        model.equal("deployment_balance", BY_SCENARIO, injection.sum(axis=2), 0)

        weight = model.hours / scenarios
        price = penalties.deployment_usd_per_mwh * weight
        model.limits["deployment_line_limit"] = FactorLimits(
            "deployed_injection_mw",
            (*BY_SCENARIO, "line"),
            Flows(system),
            *base_range_mw(system),
            penalty=price,
        )
        penalty = price * (missing + excess)
        penalty = penalty + penalties.spill_usd_per_mwh * weight * added
        model.minimise(PENALTY, by_period(penalty.sum(axis=1)))

    def load(
        self, program: Program, demand_mw: Floats, available_mw: Floats, change_mw: Floats
    ) -> None:
        """Set what each move arrives at in each scenario, and the change in net load on the way."""
        net_load = demand_mw - self._system.by_bus(self._system.renewable_bus, available_mw)
        program.set("scenario_net_load_mw", net_load)
        upward = change_mw[..., None] > 0
        program.bound("response_mw", np.where(upward, 0, -np.inf), np.where(upward, np.inf, 0))
        program.bound("spill_mw", 0, available_mw[..., self._curtailable])

    def prices(self, solution: Solution) -> Floats:
        """The cost of one more MW of net load for an hour, by move, scenario and bus."""
        return solution.marginal_cost("scenario_net_load_mw") / self._hours
