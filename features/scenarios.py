"""Gaussian forecast errors: scenarios drawn with them, and the ramp requirement they imply."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from features.counts import check_size
from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.products import Scenarios


@dataclass(frozen=True, kw_only=True)
class ForecastErrors:
    """Standard deviations as shares of the forecast. Errors are independent between periods.

    One error scales all demand, and each uncertain plant has its own. So has each bus, on top,
    with an `each_load_sigma`.
    """

    load_sigma: float = 0.025
    renewable_sigma: float = 0.025
    each_load_sigma: float = 0.0

    def draw(self, forecast: Case, generators: Iterable[np.random.Generator]) -> Scenarios:
        """One scenario round the forecast from each generator."""
        system, generators = forecast.system, list(generators)
        sites = len(system.buses) + len(system.renewables)
        check_size(len(generators), forecast.periods * sites, "draw for this case")
        first_bus = 1 + len(system.renewables)
        width = first_bus + (len(system.buses) if self.each_load_sigma else 0)
        noise = np.stack([g.standard_normal((forecast.periods, width)) for g in generators])
        load = self.load_sigma * noise[..., :1]
        if self.each_load_sigma:
            load = load + self.each_load_sigma * noise[..., first_bus:]
        return self._shifted(forecast, load, noise[..., 1:first_bus])

    def requirement(self, forecast: Case, sigmas: float = 1.96) -> tuple[Floats, Floats]:
        """Up and down ramp needed from each period's forecast to the next one's extremes."""
        highest, lowest = self._next_extremes(forecast, sigmas)
        now = forecast.net_load_mw
        return (highest - now).clip(min=0), (now - lowest).clip(min=0)

    def margins_mw(self, forecast: Case, sigmas: float = 1.96) -> tuple[Floats, Floats]:
        """The parts of that which lie beyond the forecast's own move."""
        highest, lowest = self._next_extremes(forecast, sigmas)
        then = np.append(forecast.net_load_mw[1:], forecast.net_load_mw[-1])
        return (highest - then).clip(min=0), (then - lowest).clip(min=0)

    def _next_extremes(self, forecast: Case, sigmas: float) -> Floats:
        side = np.array([sigmas, -sigmas])[:, None, None]
        load = (self.load_sigma + self.each_load_sigma) * side
        extreme = self._shifted(forecast, load, -side).net_load_mw
        return np.hstack([extreme[:, 1:], extreme[:, -1:]])

    def net_load_sigma_mw(self, forecast: Case) -> Floats:
        """The standard deviation of net load in each period, before any plant meets a limit."""
        uncertain = [plant.uncertain for plant in forecast.system.renewables]
        parts = (
            self.load_sigma * forecast.demand_mw.sum(axis=1, keepdims=True),
            self.each_load_sigma * forecast.demand_mw,
            self.renewable_sigma * forecast.available_mw * uncertain,
        )
        return np.linalg.norm(np.hstack(parts), axis=1)

    def _shifted(self, forecast: Case, load: Floats, renewable: Floats) -> Scenarios:
        plants = forecast.system.renewables
        sigma = self.renewable_sigma * np.array([plant.uncertain for plant in plants])
        capacity = np.maximum([plant.capacity_mw for plant in plants], forecast.available_mw)
        return Scenarios(
            demand_mw=forecast.demand_mw * (1 + load).clip(min=0),
            renewable_mw=(forecast.available_mw * (1 + sigma * renewable)).clip(0, capacity),
        )
