"""Fast-start pricing: a pricing run in which running fast-start units may set the price.

With the commitment fixed, a unit at its minimum never does, and no price reflects a start or a
no-load cost. Here each such unit may run anywhere from zero, at the convex hull of its costs. That
relaxes its commitment within each period. Only the prices are used; the schedule stays.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import inf

import numpy as np

from optimization.arrays import Floats
from optimization.formulation.pools import Pools
from optimization.grid.ancillary import Product
from optimization.grid.case import Case
from optimization.grid.components import Unit
from optimization.grid.system import System
from optimization.markets.compiled import CompiledMarket, Deployments, Statuses, structure
from optimization.markets.result import Result

_LEAST_RUN_H = 1.0


@dataclass(frozen=True, eq=False)
class Posed:
    """A market as it was put to the solver, in the terms of `CompiledMarket`."""

    case: Case
    products: Sequence[Product]
    deployments: Deployments | None = None
    demand_kinds: Sequence[str] = ()
    refill_usd_per_mwh: float | None = None
    room_usd_per_mwh: float = 0.0


@dataclass
class FastStartPricing:
    """Prices markets of one system. Those of one structure share a compiled pricing run."""

    _compiled: dict[Hashable, CompiledMarket] = field(default_factory=dict)

    def __call__(self, result: Result, posed: Posed) -> Result:
        """The result's own schedule and awards, at the pricing run's prices."""
        case, fast = posed.case, posed.case.system.fleet.fast_start
        if not (result.on & fast).any():
            return result
        own = case.terms.offer_adder_usd_per_mwh
        adder = _start_adder(result) + (0 if own is None else own)
        terms = replace(case.terms, offer_adder_usd_per_mwh=adder)
        case = replace(case, system=_relaxed(case.system), conditions=terms)
        solved = self._market(case, posed).clear(
            case,
            Statuses(result.on, result.on),
            posed.products,
            posed.deployments,
            margins=slice(0),
            room_usd_per_mwh=posed.room_usd_per_mwh,
        )
        bought = result.procurement
        if bought and (priced := solved.procurement):
            prices = {
                "usd_per_mwh": priced.usd_per_mwh,
                "paid_usd_per_mwh": priced.paid_usd_per_mwh,
            }
            bought = replace(bought, nodal=priced.nodal, **prices)  # type: ignore[arg-type]
        return replace(result, lmp=solved.lmp, procurement=bought, margins=None)

    def _market(self, case: Case, posed: Posed) -> CompiledMarket:
        """Compiled as if every fast-start unit had an adder, and every bus a load."""
        repriced = case.terms.touched("offer_adder_usd_per_mwh", len(case.system.units))
        adder = np.zeros(case.cap_mw.shape) + (repriced | case.system.fleet.fast_start)
        terms = replace(case.terms, offer_adder_usd_per_mwh=adder)
        like = replace(case, conditions=terms, demand_mw=np.ones(case.demand_mw.shape))
        key = (
            structure(like, posed.products, posed.deployments),
            case.periods,
            not case.initial,
            posed.refill_usd_per_mwh,
        )
        if key not in self._compiled:
            self._compiled[key] = CompiledMarket(
                like,
                Pools(case.system),
                posed.products,
                None,
                deployments=posed.deployments,
                demand_kinds=posed.demand_kinds,
                fixed=True,
                capped=np.ones(len(repriced), dtype=bool),
                refill_usd_per_mwh=posed.refill_usd_per_mwh,
            )
        return self._compiled[key]


@lru_cache(maxsize=4)
def _relaxed(system: System) -> System:
    units = (_from_zero(e) if e.fast_start and e.curve_mw[-1] > 0 else e for e in system.units)
    return replace(system, units=tuple(units))


def _from_zero(unit: Unit) -> Unit:
    """It offers its least average cost up to the output that has it, and can fall at once."""
    if unit.must_run or unit.quadratic_usd_per_mw2h:
        return unit
    if not unit.may_stop:
        unit = replace(unit, stop_limit_mw=inf, reserve_stop_limit_mw=inf)
    points = [(mw, usd) for mw, usd in zip(unit.curve_mw, unit.curve_usd_per_h, strict=True) if mw]
    best = min(range(len(points)), key=lambda at: points[at][1] / points[at][0])
    mw, usd = zip((0.0, 0.0), *points[best:], strict=True)
    return replace(unit, curve_mw=mw, curve_usd_per_h=usd, ramp_down_mw_per_min=inf)


def _start_adder(result: Result) -> Floats:
    """In $/MWh by period and unit: a start's cost, spread over its minimum run at full output.

    The run is an hour at least. Once it is over, the start is sunk and adds nothing.
    """
    case, fleet, state = result.case, result.case.system.fleet, result.case.initial
    assert state is not None
    run_h, on, waited = fleet.min_up_h.clip(min=_LEAST_RUN_H), state.on, state.hours_in_state
    # A start before the first period is taken to have been a hot one.
    start_usd = fleet.start_usd(np.zeros(len(on)))
    adder = np.zeros(result.on.shape)
    for period, now in enumerate(result.on):
        start_usd = np.where(now & ~on, fleet.start_usd(waited), start_usd)
        waited = np.where(now == on, waited, 0)
        adder[period] = start_usd * (now & (waited + 1e-9 < run_h))
        on, waited = now, waited + case.period_hours
    counts = fleet.fast_start & ~fleet.must_run & (fleet.max_mw > 0)
    return np.asarray(adder * counts / (run_h * np.where(counts, fleet.max_mw, 1)))
