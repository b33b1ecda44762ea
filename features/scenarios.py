"""Gaussian forecast errors: scenarios drawn with them, and the ramp requirement they imply."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.products import Scenarios


@dataclass(frozen=True, kw_only=True)
class ForecastErrors:
    """Standard deviations as shares of the forecast. Errors are independent between periods.

    One error scales all demand, and each uncertain plant has its own.
    """

    load_sigma: float = 0.025
    renewable_sigma: float = 0.025

    def draw(self, forecast: Case, generators: Iterable[np.random.Generator]) -> Scenarios:
        """One scenario round the forecast from each generator."""
        plants = len(forecast.system.renewables)
        noise = np.stack([g.standard_normal((forecast.periods, 1 + plants)) for g in generators])
        return self._shifted(forecast, noise[..., :1], noise[..., 1:])

    def requirement(self, forecast: Case, sigmas: float = 1.96) -> tuple[Floats, Floats]:
        """Up and down ramp needed from each period's forecast to the next one's extremes."""
        side = np.array([sigmas, -sigmas])[:, None, None]
        extreme = self._shifted(forecast, side, -side).net_load_mw
        highest, lowest = np.hstack([extreme[:, 1:], extreme[:, -1:]])
        now = forecast.net_load_mw
        return (highest - now).clip(min=0), (now - lowest).clip(min=0)

    def _shifted(self, forecast: Case, load: Floats, renewable: Floats) -> Scenarios:
        plants = forecast.system.renewables
        sigma = self.renewable_sigma * np.array([plant.uncertain for plant in plants])
        capacity = np.maximum([plant.capacity_mw for plant in plants], forecast.available_mw)
        return Scenarios(
            demand_mw=forecast.demand_mw * (1 + self.load_sigma * load).clip(min=0),
            renewable_mw=(forecast.available_mw * (1 + sigma * renewable)).clip(0, capacity),
        )
