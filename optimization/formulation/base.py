"""What the families share: a model's axes, and the names of its costs."""

from optimization.formulation.pools import Pools
from optimization.solver.model import Model

BY_UNIT = ("period", "unit")
BY_BUS = ("period", "bus")
BY_PERIOD = ("period",)

COST = "cost_usd"
"""Offered costs by period and unit: energy, starts, stops, reserve and ramp."""

PENALTY = "penalty_usd"
"""The price of soft limits by period."""


class MarketModel(Model):
    """An empty model of a system over equal periods. Its units are the pools."""

    def __init__(self, pools: Pools, periods: int, period_hours: float) -> None:
        system = pools.system
        super().__init__(
            {
                "period": range(periods),
                "unit": system.fleet.names,
                "bus": system.buses,
                "line": [line.name for line in system.lines],
                "plant": [plant.name for plant in system.renewables],
            }
        )
        self.pools = pools
        self.system = system
        self.fleet = system.fleet
        self.periods = periods
        self.hours = period_hours
