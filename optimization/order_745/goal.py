"""What the upper level asks: who may respond, what the prices must meet, and what is minimised."""

from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats, Ints
from optimization.errors import InputError
from optimization.order_745.market import Market, Priced

# Some load must be left to pay the bill.
_MOST_SHARE = 0.999
# How closely a plain dispatch must keep a limit on prices: in $/MWh, and as a share.
_TOLERANCE, _RELATIVE = 1e-4, 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Providers:
    """By bus: the most demand that may be cut, and what a MWh of it is worth to its provider."""

    max_mw: Floats
    value_usd_per_mwh: Floats | None = None

    def check(self, market: Market) -> None:
        """Refuse what does not fit the market's demand."""
        demand, value = market.demand_mw.clip(min=0), self.value_usd_per_mwh
        if self.max_mw.shape != demand.shape or (value is not None and value.shape != demand.shape):
            raise InputError(f"the providers need one entry for each of the {len(demand)} buses")
        for bus in np.flatnonzero(~((self.max_mw >= 0) & (self.max_mw <= demand * (1 + 1e-9)))):
            raise InputError(
                f"bus {market.system.buses[bus]}: max_mw is {self.max_mw[bus]:g}, not from 0 to "
                f"its demand of {demand[bus]:g}"
            )
        if not self.max_mw.any():
            raise InputError("no bus may respond")
        if value is not None and not ((value > 0) & (value < np.inf))[self.max_mw > 0].all():
            raise InputError("each provider's value_usd_per_mwh must be positive and finite")


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal:
    """The least weighted response that keeps the cap, or else the `lowest` cap that can be kept.

    The cap is on the average LMP, or on every LMP if it is `nodal`. The net-benefit test holds
    the average price to `price_limit`. The weighted response lies from `floor_mw` to `budget_mw`.
    """

    market: Market
    providers: Providers
    cap: float
    nodal: bool
    price_limit: float
    lowest: bool = False
    floor_mw: float = 0.0
    budget_mw: float = np.inf

    @property
    def buses(self) -> Ints:
        """Those that may respond."""
        return np.flatnonzero(self.providers.max_mw)

    @property
    def weights(self) -> Floats:
        """Of each of those buses: 1, or its value over the least."""
        if (value := self.providers.value_usd_per_mwh) is None:
            return np.ones(len(self.buses))
        return value[self.buses] / value[self.buses].min()

    @property
    def max_mw(self) -> Floats:
        """The most from each of those buses."""
        return np.minimum(self.providers.max_mw[self.buses], self.budget_mw / self.weights)

    @property
    def most_mw(self) -> float:
        """The most in all."""
        return min(float(self.max_mw.sum()), _MOST_SHARE * self.market.total_mw, self.budget_mw)

    def level(self, priced: Priced) -> float:
        """The price that the cap is on."""
        return float(priced.lmp[self.market.priced].max()) if self.nodal else priced.average_lmp

    def score(self, priced: Priced) -> float:
        """What is minimised."""
        if self.lowest:
            return self.level(priced)
        return float(self.weights @ priced.response_mw[self.buses])

    def is_met(self, priced: Priced) -> bool:
        """Whether a plain dispatch keeps the cap and passes the test."""
        pairs = (self.level(priced), self.cap), (priced.average_price, self.price_limit)
        return all(price <= most + _TOLERANCE + _RELATIVE * abs(price) for price, most in pairs)


def greediest(factors: Floats, sizes: Floats, total: float) -> Floats:
    """For each row, the largest product with amounts within these sizes that make up the total."""
    order = np.argsort(-factors, axis=1)
    taken = (total - sizes[order].cumsum(axis=1) + sizes[order]).clip(0, sizes[order])
    return (np.take_along_axis(factors, order, axis=1) * taken).sum(axis=1)
