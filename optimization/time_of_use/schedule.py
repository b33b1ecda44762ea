"""What the time-of-use market is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.products import Scenarios, check_not_negative
from optimization.grid.tariffs import TariffRule
from optimization.markets.result import Result


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeOfUse:
    """A case, its equally likely scenarios in shorter intervals, and the market's rules.

    `emission_kg_per_mwh` is by unit. Load that is shed counts at the highest rate, as if back-up
    generators served it; otherwise the cleanest schedule would serve none. Flexible ramp is bought
    only if its shortfall has a price.
    """

    case: Case
    scenarios: Scenarios
    tariff: TariffRule
    emission_kg_per_mwh: Floats
    spill_usd_per_mwh: float = 0.0
    ramp_shortfall_usd_per_mwh: float | None = None

    def __post_init__(self) -> None:
        case = self.case
        check_not_negative(
            self, "emission_kg_per_mwh", "spill_usd_per_mwh", "ramp_shortfall_usd_per_mwh"
        )
        if np.shape(self.emission_kg_per_mwh) != (len(case.system.units),):
            raise InputError("each unit needs one emission rate")
        if np.shape(self.tariff.band) != (case.periods,):
            raise InputError(f"each of the case's {case.periods} periods needs one tariff band")
        if case.lost_load_usd_per_mwh is None:
            raise InputError("the time-of-use market needs a value of lost load")
        for what, found in (
            ("requirements of its own", case.requirements),
            ("demand bids", case.demand_bids),
            ("quadratic costs", case.system.fleet.quadratic_usd_per_mw2h.any()),
        ):
            if found:
                raise InputError(f"the time-of-use market takes no case with {what}")
        case.refuse_conditions("the time-of-use market")
        self.check(self.scenarios)

    @property
    def parts(self) -> int:
        """How many intervals each period has."""
        return self.scenarios.demand_mw.shape[1] // self.case.periods

    def check(self, scenarios: Scenarios) -> None:
        """Refuse scenarios that are not in the intervals of this market, or at its sites."""
        system, demand, available = self.case.system, scenarios.demand_mw, scenarios.renewable_mw
        size = len(demand), self.parts * self.case.periods
        wanted = (*size, len(system.buses)), (*size, len(system.renewables))
        if (demand.shape, available.shape) != wanted or 0 in size:
            raise InputError(
                "the scenarios must be by scenario, interval and bus or plant, with the same "
                f"number of intervals in each of the case's {self.case.periods} periods"
            )
        if not (np.isfinite(demand).all() and ((available >= 0) & (available < np.inf)).all()):
            raise InputError("the scenarios must be finite, and no plant's output below zero")


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """The first stage, and what follows from it in each of the `scenarios`.

    Each result's case has the demand after the response. Only its quantities count in real time:
    `first_usd` holds the first stage's costs by kind, and `later_usd` the rest by kind and
    scenario. Tariffs and incentives are by band, and reserve by period, side and unit. In a
    `replay`, ramp awards can be deployed as reserve is. `gap` is how far the goal may lie above
    its optimum, as a share.
    """

    day_ahead: Result
    scenarios: Scenarios
    real_time: tuple[Result, ...]
    tariff_usd_per_mwh: Floats
    incentive_usd_per_mwh: Floats
    reserve_mw: Floats
    first_usd: dict[str, float]
    later_usd: dict[str, Floats]
    scenario_kg: Floats
    gap: float
    replay: bool = False

    @property
    def scenario_usd(self) -> Floats:
        """The whole cost in each scenario, with penalties."""
        return sum(self.first_usd.values()) + np.sum([*self.later_usd.values()], axis=0)

    @property
    def cost_usd(self) -> float:
        """The expected cost."""
        return float(self.scenario_usd.mean())

    @property
    def emissions_kg(self) -> float:
        """The expected emissions."""
        return float(self.scenario_kg.mean())
