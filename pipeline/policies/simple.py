"""The policies that need no training: no product, perfect foresight, and a histogram of errors."""

from dataclasses import dataclass

import numpy as np

from optimization.grid.ancillary import SHORTFALL_USD_PER_MWH, Direction, Product, below_lost_load
from optimization.markets.released_products import RAMP
from optimization.simulation.loop import View

_SIDES: tuple[Direction, Direction] = "up", "down"
# The demand curve has a step between each two of these quantiles, and the last is the requirement.
_QUANTILES = np.array([0.5, 0.65, 0.8, 0.9, 0.95, 0.975])
_LEAST_SAMPLES = 40


def none(view: View) -> None:
    """The control: no ramp product."""


@dataclass(frozen=True)
class Perfect:
    """A bound: every market sees what will happen. Ramp covers only the five-minute moves."""

    foresight = True

    def __call__(self, view: View) -> list[Product]:
        return [
            Product(
                name=name,
                kind="ramp",
                direction=side,
                need_mw=0.0,
                shortfall_usd_per_mwh=_shortage(view),
            )
            for name, side in zip(RAMP, _SIDES, strict=True)
        ]


@dataclass(frozen=True)
class Histogram:
    """Ramp for 95 % of the recent errors in the level of net load, at each interval's lead.

    The errors are those of the last `days`, within so many `hours` of this time of day, or at all
    times while those are few. An interval's error is that of its worst five minutes. Each MW is
    worth the price of a reserve shortage times the chance that it is needed.
    """

    days: int = 30
    hours: float = 1.5

    def __call__(self, view: View) -> list[Product]:
        assert view.past_errors_mw is not None
        errors = view.past_errors_mw(self.days, self.hours)
        if len(errors) < _LEAST_SAMPLES:
            errors = view.past_errors_mw(self.days, 12)
        if not len(errors):
            errors = np.zeros((1, *errors.shape[1:]))
        prices = _shortage(view) * (1 - (_QUANTILES[:-1] + _QUANTILES[1:]) / 2)
        products = []
        for name, side, worst in zip(
            RAMP, _SIDES, (errors.max(axis=2), -errors.min(axis=2)), strict=True
        ):
            # An award is for the interval that follows its own.
            levels = np.roll(np.quantile(worst, _QUANTILES, axis=0).clip(min=0), -1, axis=1)
            product = Product(
                name=name,
                kind="ramp",
                direction=side,
                need_mw=levels[-1],
                steps=tuple(zip(np.diff(levels, axis=0).clip(min=0), prices.tolist(), strict=True))[
                    ::-1
                ],
                shortfall_usd_per_mwh=_shortage(view) * (1 - _QUANTILES[0]),
            )
            products.append(product)
        return products


def _shortage(view: View) -> float:
    return below_lost_load(view.case.lost_load_usd_per_mwh, SHORTFALL_USD_PER_MWH)
