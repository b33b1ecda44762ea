"""The policy that buys ramp for a predicted distribution of errors, whichever method made that."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from features.outages import trips_a_step
from optimization.arrays import Floats
from optimization.grid.ancillary import Direction, Product
from optimization.grid.network import load_share
from optimization.grid.products import check_not_negative
from optimization.markets.released_products import IMBALANCE, RAMP
from optimization.simulation.loop import View
from optimization.simulation.policy import ForecastAdjustment, Item
from optimization.simulation.rules import (
    ACTUAL,
    DAY_AHEAD,
    FIFTEEN_MINUTE,
    FIVE_MINUTE,
    REAL_TIME,
    MarketRules,
)
from optimization.simulation.timing import STEP_MINUTES
from pipeline.execution.identity import digest
from pipeline.policies import curves
from pipeline.policies.responses import floors_in_force, planned_responses
from pipeline.policies.uncertainty import Uncertainty
from pipeline.policies.zones import Zone
from training.model import Model

IMBALANCE_RESERVE = IMBALANCE["up"]
UNCERTAINTY_RESERVE = "uncertainty_reserve_up"
SIDES: dict[Direction, int] = {"up": 1, "down": -1}

_FLOOR_USD_PER_MWH = 2.0
# The curve's lowest step is then about what a unit asks for holding reserve.
_RESERVE_SHARE_OF_SHORTAGE = 1 / 16


@dataclass(frozen=True, kw_only=True)
class Multipliers:
    """What tuning sets. The defaults are those of a rule that has not been tuned.

    Parameters
    ----------
    real_time_size, day_ahead_size
        On the distance of every quantile from the median.
    real_time_price, day_ahead_price
        On the worth of every MW. With a day-ahead price of 0, the policy leaves that market alone.
    real_time_bias
        On what is added to the real-time forecasts.
    reserve_price
        On the worth of every MW of spinning reserve beyond the case's own. With 0, none is bought.
    floors
        On the MW of the floors that the response factors give.
    """

    real_time_size: float = 1.0
    real_time_price: float = 1.0
    day_ahead_size: float = 1.0
    day_ahead_price: float = 0.0
    real_time_bias: float = 0.0
    reserve_price: float = 0.0
    floors: float = 1.0

    def __post_init__(self) -> None:
        check_not_negative(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class Buying:
    """Ramp and spinning reserve in real time, and imbalance reserve a day ahead.

    It also corrects each market's forecast.

    Parameters
    ----------
    uncertainty
        By market.
    zones
        Those of the real-time `uncertainty`. While a zone's line is nearly full, the zone must hold
        as much of the upward ramp as its own error takes.
    response
        A model whose factors set floors on the awards, and choose the deployments to check.
    """

    uncertainty: Mapping[str, Uncertainty]
    rules: MarketRules
    multipliers: Multipliers = field(default_factory=Multipliers)
    zones: tuple[Zone, ...] = ()
    response: Model | None = None

    @property
    def markets(self) -> tuple[str, ...]:
        """The markets that call it."""
        return (DAY_AHEAD, *REAL_TIME) if self.multipliers.day_ahead_price else REAL_TIME

    @cached_property
    def day_ahead_key(self) -> str:
        """What its day-ahead answers depend on."""
        by = self.multipliers
        return digest((self.uncertainty[DAY_AHEAD], by.day_ahead_size, by.day_ahead_price))

    @property
    def identity(self) -> tuple[object, ...]:
        """What all its answers depend on. A model is known by its data and its settings."""
        model = self.response and (self.response.data_sha256, self.response.settings)
        return dict(self.uncertainty), self.multipliers, self.zones, model

    def with_multipliers(self, **changes: float) -> "Buying":
        """The same, with some multipliers changed."""
        return replace(self, multipliers=replace(self.multipliers, **changes))

    def with_day_ahead_of(self, other: "Buying") -> "Buying":
        """The same in real time, and another policy a day ahead."""
        by, uncertainty = (
            other.multipliers,
            {**self.uncertainty, DAY_AHEAD: other.uncertainty[DAY_AHEAD]},
        )
        return replace(self, uncertainty=uncertainty).with_multipliers(
            day_ahead_size=by.day_ahead_size, day_ahead_price=by.day_ahead_price
        )

    def __call__(self, view: View) -> list[Item]:
        return [*(self._day_ahead(view) if view.market == DAY_AHEAD else self._real_time(view))]

    def _day_ahead(self, view: View) -> Iterator[Item]:
        known, case, by = self.uncertainty[DAY_AHEAD], view.case, self.multipliers
        assert known.bias_mw is not None
        at, rows = known.place(view.number), np.arange(case.periods) % view.timing.binding
        quantiles, buses = known.quantiles_mw[0, at, rows], len(case.system.buses)
        bias, median = known.bias_mw[at, rows], quantiles[:, [curves.MEDIAN]]
        yield ForecastAdjustment(
            demand_mw=bias[:, :buses] + median * load_share(case.demand_mw),
            renewable_mw=bias[:, buses:],
        )
        price = curves.fast_start_usd_per_mwh(case.system, curves.shortage_usd_per_mwh(case))
        risks = [(0.0, by.day_ahead_price * price)]
        yield Product(
            name=IMBALANCE_RESERVE,
            kind="ramp",
            minutes=60,
            # Curtailed wind is gone in just the hours in which this reserve is needed.
            eligible=tuple(case.system.fleet.names),
            **curves.demand_curve(
                by.day_ahead_size * (quantiles - median),
                risks,
                min(1.5 * price, curves.shortage_usd_per_mwh(case) / 2),
            ),
        )

    def _real_time(self, view: View) -> Iterator[Item]:
        known, by = self.uncertainty[view.market], self.multipliers
        quantiles = known.quantiles_mw[:, known.place(view.number), 0]
        median = quantiles[:, [curves.MEDIAN]]
        bias = median[0, 0]
        if by.real_time_bias:
            if view.market == FIVE_MINUTE:
                bias = curves.cheapest_bias_mw(quantiles[0], view.case, self.rules)
            yield ForecastAdjustment(
                demand_mw=by.real_time_bias * bias * load_share(view.case.demand_mw)
            )
        if by.reserve_price and view.market == FIVE_MINUTE:
            yield self._reserve(view, quantiles[0] - by.real_time_bias * bias)
        quantiles = (1 - by.real_time_bias) * median + by.real_time_size * (quantiles - median)
        products = [
            self._ramp(view, e, side, quantiles[0]) for e, side in zip(RAMP, SIDES, strict=True)
        ]
        floors = floors_in_force(view) if self.response else None
        if self.response and view.market == FIFTEEN_MINUTE:
            floors, deployments = planned_responses(view, self.response, quantiles[0])
            floors = floors * by.floors
            yield from filter(None, [deployments])
        for at, product in enumerate(products):
            if floors is not None and by.floors:
                product = replace(
                    product, floor_mw=floors[at], floor_usd_per_mwh=_FLOOR_USD_PER_MWH
                )
            yield product
        for zone, own in zip(self.zones, quantiles[1:], strict=False):
            if zone.is_cut_off(view):
                product = self._ramp(view, f"{RAMP[0]}_beyond_{zone.line}", "up", own)
                yield replace(product, zone=zone.buses, within=RAMP[0], offered=False)

    def _ramp(self, view: View, name: str, side: Direction, quantiles: Floats) -> Product:
        """Every interval holds the same, since each in turn becomes the next, at this same lead."""
        case, by = view.case, self.multipliers.real_time_price
        risks = [(spare, by * usd) for spare, usd in curves.real_time_risks(case, side)]
        own = (SIDES[side] * quantiles)[None, :: SIDES[side]]
        curve = curves.demand_curve(own, risks, curves.shortage_usd_per_mwh(case) / 2)
        return Product(name=name, kind="ramp", direction=side, **curves.in_every_period(curve))

    def _reserve(self, view: View, quantiles: Floats) -> Product:
        """Against what comes before the next dispatch can call on any ramp: a miss, or a trip."""
        case, rules = view.case, self.rules
        runs, trips = view.upstream.get(ACTUAL), trips_a_step(case.system)
        output = runs[-1].result.power_mw[0] if runs else 0 * trips
        lost, chances = np.append(0, output[output > 0]), np.append(1, trips[output > 0])
        saved = max(rules.lost_load_usd_per_mwh - rules.spinning_usd_per_mwh, 0)
        curve = curves.reserve_curve(
            quantiles,
            curves.reserve_mw(case, "up") - lost,
            self.multipliers.reserve_price * saved * chances,
            _RESERVE_SHARE_OF_SHORTAGE * curves.shortage_usd_per_mwh(case),
        )
        return Product(
            name=UNCERTAINTY_RESERVE,
            kind="spinning",
            minutes=STEP_MINUTES,
            **curves.in_every_period(curve),
        )
