"""The feeder as its stages see it: the aggregators, and each hour's taps, forecast and states."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from features.feeder_states import FeederStates
from features.streams import stream
from optimization.distribution import Feeder, PowerFlow
from pipeline.inputs.aggregators import read_aggregators, read_profiles, read_pv
from pipeline.inputs.locations import require_within
from pipeline.inputs.opendss import read_feeder
from pipeline.params import FeederParams, Params

HOURS = range(24)


class FeederDay:
    """The feeder's tables."""

    def __init__(self, params: FeederParams) -> None:
        self._params = params
        self.aggregators = read_aggregators(self._inside(params.aggregators))
        self._pv = read_pv(self._inside(params.pv)) if params.pv else ()
        self._profiles = read_profiles(self._inside(params.profiles))
        self.available_mw = self.aggregators.available_mw(self._profiles)

    def flow(self, hour: int) -> PowerFlow:
        """The feeder with its taps and capacitors settled at the hour's forecast."""
        limits = self._params.min_voltage_pu, self._params.max_voltage_pu
        return PowerFlow(self._feeder(hour), self.aggregators.sites, limits)

    def _feeder(self, hour: int) -> Feeder:
        return read_feeder(
            self._inside(self._params.master),
            self._pv,
            load_scale=self._profiles.load_scale[hour],
            pv_output=self._profiles.pv_output[hour],
            within=Path(self._params.folder),
        )

    def checked_feeder(self) -> Feeder:
        """The feeder at midnight, once every aggregator is known to have a place on it."""
        feeder = self._feeder(0)
        read_aggregators(self._inside(self._params.aggregators), feeder=feeder)
        return feeder

    @property
    def system_id(self) -> str:
        """Tells this feeder, with these aggregators on it, from any other."""
        return f"{self._feeder(0).fingerprint}-{self.aggregators.fingerprint}"

    def _inside(self, name: str) -> Path:
        folder = Path(self._params.folder)
        require_within(folder / name, folder, "params.yaml: feeder")
        return folder / name


class FeederHour:
    """One hour's power flow and random states. Each `purpose` has a stream of its own."""

    def __init__(self, params: Params, hour: int) -> None:
        self._params, self.hour = params, hour
        self._day = FeederDay(params.feeder)
        self.flow, self.names = self._day.flow(hour), self._day.aggregators.names

    def generators(self, purpose: str, numbers: Iterable[int]) -> list[np.random.Generator]:
        """One generator for each numbered state."""
        return [stream(self._params.seed, "feeder", purpose, self.hour, each) for each in numbers]

    def forecast(self, copies: int = 1) -> FeederStates:
        """The hour's own forecast."""
        return FeederStates.forecast(self.flow, self._day.available_mw[self.hour], copies)

    def forecasts(self, purpose: str, count: int) -> FeederStates:
        """Forecasts spread round the hour's own."""
        return self.forecast(count).spread(
            self._day.aggregators.capacity_mw,
            self._params.simulate_feeder.spread,
            self._params.feeder.each_load_sigma,
            self.generators(purpose, range(count)),
        )

    def outcomes(self, purpose: str, forecasts: FeederStates) -> FeederStates:
        """What each forecast turns out to be."""
        errors = self._params.feeder
        generators = self.generators(f"{purpose} errors", range(len(forecasts)))
        return forecasts.with_errors(
            errors.load_sigma, errors.each_load_sigma, errors.pv_sigma, generators
        )
