"""Seeded scenarios of wind: from Weibull speeds as in the paper, or round a case's own forecast."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from features.scenarios import ForecastErrors
from features.streams import stream
from optimization.arrays import Floats
from optimization.grid.case import Case, interpolated
from optimization.grid.products import Scenarios

_SHAPE = 2.0
_CUT_IN, _RATED, _CUT_OUT = 3.0, 12.0, 25.0
# A plant's weather fades to 1/e in this time, and this share of its variance is common to all.
_MEMORY_H, _COMMON_SHARE = 12.0, 0.5
_QUANTILES = 10_000


@dataclass(frozen=True, kw_only=True)
class Weather:
    """With a mean `speed_m_per_s`, each uncertain plant is a wind farm in a Weibull wind.

    Without one it departs from its forecast by a share with the standard deviation `plant_sigma`.
    All load has one error, which is independent between intervals.
    """

    speed_m_per_s: float | None
    plant_sigma: float
    load_sigma: float

    def mean_share(self) -> float:
        """A farm's expected output as a share of its capacity."""
        return float(self._share((np.arange(_QUANTILES) + 0.5) / _QUANTILES).mean())

    def draw(self, case: Case, parts: int, count: int, seed: int, purpose: str) -> Scenarios:
        """The first scenarios of a purpose's own stream, with `parts` intervals a period."""
        forecast = in_intervals(case, parts)
        streams = [stream(seed, "time-of-use", purpose, number) for number in range(count)]
        normal = np.stack([_correlated(each, forecast) for each in streams])
        plants, expected = case.system.renewables, forecast.available_mw
        capacity = np.maximum([plant.capacity_mw for plant in plants], expected)
        if self.speed_m_per_s is None:
            available = (expected * (1 + self.plant_sigma * normal)).clip(0, capacity)
        else:
            available = capacity * self._share(special.ndtr(normal))
        errors = ForecastErrors(load_sigma=self.load_sigma, renewable_sigma=0)
        return Scenarios(
            demand_mw=errors.draw(forecast, streams).demand_mw,
            renewable_mw=np.where([plant.uncertain for plant in plants], available, expected),
        )

    def _share(self, quantile: Floats) -> Floats:
        scale = self.speed_m_per_s / special.gamma(1 + 1 / _SHAPE)
        speed = stats.weibull_min.ppf(quantile, _SHAPE, scale=scale)
        return np.interp(speed, (_CUT_IN, _RATED, _CUT_OUT), (0, 1, 1), right=0)


def in_intervals(case: Case, parts: int) -> Case:
    """The case's demand and plants alone, with `parts` intervals a period."""
    return Case(
        system=case.system,
        demand_mw=interpolated(case.demand_mw, parts),
        renewable_mw=interpolated(case.available_mw, parts),
        period_hours=case.period_hours / parts,
    )


def _correlated(generator: np.random.Generator, forecast: Case) -> Floats:
    """Standard normal series by interval and plant."""
    noise = generator.standard_normal((forecast.periods, 1 + len(forecast.system.renewables)))
    kept = np.exp(-forecast.period_hours / _MEMORY_H)
    for interval in range(1, len(noise)):
        noise[interval] = kept * noise[interval - 1] + np.sqrt(1 - kept**2) * noise[interval]
    return np.sqrt(_COMMON_SHARE) * noise[:, :1] + np.sqrt(1 - _COMMON_SHARE) * noise[:, 1:]
