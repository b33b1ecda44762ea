"""One period of a case, as the blocks, links and line limits that a dispatch chooses among."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InfeasibleError, InputError
from optimization.formulation.line_limits import base_range_mw
from optimization.grid.case import Case
from optimization.markets.day_ahead import clear_day_ahead
from optimization.markets.result import Result
from optimization.markets.whole_day import status_range
from optimization.order_745.curve import PriceCurve


@dataclass(frozen=True, kw_only=True, eq=False)
class Priced:
    """A plain, audited dispatch of the demand that is left after a response.

    The average LMP is weighted by demand before the response. The average price is what
    generation and response are paid, over the demand that is left.
    """

    result: Result
    response_mw: Floats
    lmp: Floats
    average_lmp: float
    average_price: float


class Market:
    """Each running unit's blocks and each curtailable plant, above what is `fixed_mw` by bus."""

    def __init__(self, case: Case) -> None:
        on = _running(case)
        self.case, self.demand_mw = case, case.demand_mw[0]
        system = self.system = case.system
        fleet, available = system.fleet, case.available_mw[0]
        self.total_mw = float(self.demand_mw.sum())
        if not self.total_mw > 0:
            raise InputError(f"the demand totals {self.total_mw:g} MW, so no average price exists")
        self.fixed_mw = system.by_bus(system.unit_bus, fleet.min_mw * on)
        self.fixed_mw += system.by_bus(system.renewable_bus, available * system.must_take)

        room = (case.cap_mw[0][:, None] - fleet.block_start_mw).clip(0, fleet.block_mw)
        unit, block = np.nonzero(room * on[:, None])
        plant = np.flatnonzero(available * ~system.must_take)
        rise = 2 * fleet.quadratic_usd_per_mw2h[unit] * room[unit, block]
        self.block_bus = np.concatenate([system.unit_bus[unit], system.renewable_bus[plant]])
        self.block_mw = np.concatenate([room[unit, block], available[plant]])
        self._first = np.append(
            fleet.block_usd_per_mwh[unit, block], system.plant_usd_per_mwh[plant]
        )
        self._last = self._first + np.pad(rise, (0, len(plant)))
        self.flow_range_mw = base_range_mw(system)

        least, most = system.link_range_mw
        held = least * (least == most)
        sent, received = (system.by_bus(end, held) for end in system.link_ends)
        self.held_link_mw = received - sent
        self.priced = self._reached_by_blocks(np.flatnonzero(least < most))
        self.links = np.flatnonzero((least < most) & self.priced[system.link_ends[0]])

    def _reached_by_blocks(self, links: Ints) -> Bools:
        system, network = self.system, self.system.network
        ends = tuple(network.island[end[links]] for end in system.link_ends)
        joined = sparse.coo_array((np.ones(len(links)), ends), shape=(network.islands,) * 2)
        part = connected_components(joined, directed=False)[1][network.island]
        reached = np.isin(part, part[self.block_bus])
        used = (self.demand_mw != 0) | (self.fixed_mw != 0) | (self.held_link_mw != 0)
        for bus in np.flatnonzero(used & ~reached):
            raise InputError(
                f"no unit that can change its output reaches bus {system.buses[bus]}, so it has "
                "no price"
            )
        return reached

    @property
    def idle_injection_mw(self) -> Floats:
        """By bus, with no block taken, no response and no flow on the links that can move."""
        return self.fixed_mw + self.held_link_mw - self.demand_mw

    @property
    def cost_range(self) -> tuple[float, float]:
        """The lowest and the highest marginal cost, in $/MWh."""
        return float(self._first.min()), float(self._last.max())

    def supply_curve(self, blocks: Bools | slice = slice(None)) -> PriceCurve:
        """The merit order of some blocks, from 0 MW."""
        return PriceCurve.of_blocks(self.block_mw[blocks], self._first[blocks], self._last[blocks])

    def uncongested_curve(self) -> PriceCurve:
        """The price against total demand, if all buses were one."""
        curve = self.supply_curve()
        return PriceCurve(curve.mw + self.fixed_mw.sum(), curve.usd_per_mwh)

    def link_factors(self, by_bus: Floats) -> Floats:
        """Factors on injections, along the last axis, as factors on the links' flows."""
        sending, receiving = (end[self.links] for end in self.system.link_ends)
        return by_bus[..., receiving] - by_bus[..., sending]

    def island_rows(self) -> Floats:
        """For each island that has a price, 1 at its buses."""
        island = self.system.network.island
        return (np.unique(island[self.priced])[:, None] == island).astype(float)

    @cached_property
    def before(self) -> Priced | None:
        """The dispatch with no response; None if there is none."""
        return self.dispatch(np.zeros(len(self.demand_mw)))

    def dispatch(self, response_mw: Floats) -> Priced | None:
        """The plain dispatch after a response by bus; None if there is none."""
        left = self.demand_mw - response_mw
        try:
            result = clear_day_ahead(replace(self.case, demand_mw=left[None]))
        except InfeasibleError:
            return None
        assert result.lmp is not None
        lmp, system = result.lmp[0], self.system
        paid = response_mw + system.by_bus(system.unit_bus, result.power_mw[0])
        paid += system.by_bus(system.renewable_bus, result.renewable_mw[0])
        return Priced(
            result=result,
            response_mw=response_mw,
            lmp=lmp,
            average_lmp=float(self.demand_mw @ lmp / self.total_mw),
            average_price=float(paid @ lmp / left.sum()),
        )


def _running(case: Case) -> Bools:
    """Each unit's status, in a case that is one economic dispatch and nothing more."""
    system, (at_least, at_most) = case.system, status_range(case, None)
    found = {
        "more than one period": case.periods > 1,
        "units whose status is open": (at_most & ~at_least).any(),
        "an initial state": case.initial is not None,
        "a value of lost load": case.lost_load_usd_per_mwh is not None,
        "batteries": system.batteries,
        "bids": case.bids,
        "demand bids": case.demand_bids,
        "requirements": case.requirements or case.products,
        "constraints": case.constraints,
        f"conditions by period ({', '.join(case.terms.in_effect)})": case.terms.in_effect,
        f"losses on links ({', '.join(system.lossy_links[:5])})": system.lossy_links,
        "contingencies": system.contingencies,
        "overload prices": any(line.overload_usd_per_mwh is not None for line in system.lines),
    }
    if refused := [what for what, present in found.items() if present]:
        raise InputError(f"the dispatch of demand response takes no case with {', '.join(refused)}")
    return at_least[0]
