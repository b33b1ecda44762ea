"""The one result type. Arrays have one row a period."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from optimization.arrays import Bools, Floats
from optimization.grid.case import Case
from optimization.grid.products import RampPolicy, ReserveRule

Awards = tuple[Floats, Floats]
"""Up and down ramp awards in MW, by period and unit."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ReserveAwards:
    """Reserve by unit, and its shortfall and price."""

    rule: ReserveRule
    award_mw: Floats
    shortfall_mw: Floats
    usd_per_mwh: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Deployed:
    """How the awards would be deployed, by period and scenario.

    `missing_mw` is the need that is left over; it is spread over the buses by `load_share`.
    `overload_mw` is the sum over lines of the flow beyond their limits.
    """

    response_mw: Floats
    spill_mw: Floats
    missing_mw: Floats
    overload_mw: Floats
    load_share: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class RampAwards:
    """Flexible ramp by unit. Row t covers the move from period t to period t + 1.

    Of each requirement, the units' awards leave a part to curtailable plants, and a shortfall.
    """

    policy: RampPolicy
    up_mw: Floats
    down_mw: Floats
    up_by_plants_mw: Floats
    down_by_plants_mw: Floats
    up_shortfall_mw: Floats
    down_shortfall_mw: Floats
    deployed: Deployed | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A cleared market.

    `unit_cost_usd` is what the accepted offers cost, and `penalty_usd` the price of soft limits.
    `case` always has an initial state: its own, or the one that the market chose. `gap_usd` is
    how far the objective may lie above the optimum, summed over the windows of a rolling market.
    `solves` counts the windows by method, and those that hit the time limit.
    """

    case: Case
    status: Literal["optimal", "time_limit"]
    on: Bools
    power_mw: Floats
    renewable_mw: Floats
    shortfall_mw: Floats
    surplus_mw: Floats
    unit_cost_usd: Floats
    penalty_usd: Floats
    gap_usd: float = 0.0
    lmp: Floats | None = None
    reserve: ReserveAwards | None = None
    ramp: RampAwards | None = None
    solves: Counter[str] = field(default_factory=Counter)

    @property
    def cost_usd(self) -> float:
        """The cost of the accepted offers over all periods, without penalties."""
        return float(self.unit_cost_usd.sum())

    @property
    def objective_usd(self) -> float:
        """Costs and penalties over all periods."""
        return self.cost_usd + float(self.penalty_usd.sum())

    @property
    def violation_mwh(self) -> float:
        """Shortfall plus surplus over all periods."""
        return float(self.shortfall_mw.sum() + self.surplus_mw.sum()) * self.case.period_hours

    @property
    def flow_mw(self) -> Floats:
        """The flow on each line."""
        system = self.case.system
        injection = self.shortfall_mw - self.surplus_mw - self.case.demand_mw
        injection += system.by_bus(system.unit_bus, self.power_mw)
        injection += system.by_bus(system.renewable_bus, self.renewable_mw)
        return injection @ system.ptdf.T
