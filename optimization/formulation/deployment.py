"""Deployment limits: in each scenario, the awards can meet the need without overloading a line."""

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.base import PENALTY, MarketModel
from optimization.formulation.dispatch import Dispatch
from optimization.formulation.ramping import Ramping, by_period
from optimization.grid.products import RampPenalties
from optimization.solver.model import FactorLimits, grouped
from optimization.solver.program import Program

BY_SCENARIO = ("move", "scenario")


class Deployment:
    """For each move and scenario, a balanced response within the awards.

    Units all move one way, that of the net load's change. Curtailable plants may spill. What
    is still missing is spread over the buses by `load_share`, and priced, as is any overload.
    """

    def __init__(
        self,
        model: MarketModel,
        dispatch: Dispatch,
        ramping: Ramping,
        scenarios: int,
        load_share: Floats,
        penalties: RampPenalties,
    ) -> None:
        system = self._system = model.system
        buses = len(system.buses)
        self._curtailable = np.flatnonzero(~system.must_take)
        model.axes["scenario"] = range(scenarios)
        model.axes["curtailable"] = [system.renewables[at].name for at in self._curtailable]
        by_unit = (*BY_SCENARIO, "unit")
        response = model.variable("response_mw", by_unit, -np.inf)
        spill = model.variable("spill_mw", (*BY_SCENARIO, "curtailable"))
        missing = model.variable("missing_mw", BY_SCENARIO)
        excess = model.variable("excess_mw", BY_SCENARIO)
        net_load = model.input("scenario_net_load_mw", (*BY_SCENARIO, "bus"))

        model.at_most("response_within_up_award", by_unit, response, ramping.up[:, None])
        model.at_most("response_within_down_award", by_unit, -response, ramping.down[:, None])
        injection = (
            grouped(dispatch.power[:-1], system.unit_bus, buses)[:, None]
            + grouped(response, system.unit_bus, buses)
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
            system.ptdf,
            system.line_limit_mw,
            penalty=price,
        )
        penalty = price * (missing + excess)
        penalty = penalty + penalties.spill_usd_per_mwh * weight * spill.sum(axis=2)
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
