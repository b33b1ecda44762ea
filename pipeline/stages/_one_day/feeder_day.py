"""The feeder as its stages see it: the aggregators, and each hour's taps, forecast and states."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from features.feeder_states import FeederStates
from features.streams import stream
from optimization.arrays import Floats
from optimization.distribution import Feeder, LimitRules, PowerFlow
from optimization.distribution.qualification import require_named
from optimization.errors import InfeasibleError, InputError
from pipeline.feeder_rules import limit_rules
from pipeline.inputs.aggregators import read_aggregators, read_profiles, read_pv
from pipeline.inputs.feeder_limits import read_limits
from pipeline.inputs.locations import require_within
from pipeline.inputs.opendss import read_feeder
from pipeline.params import FeederParams

HOURS = range(24)


class FeederDay:
    """The feeder's tables. Each aggregator is one resource, as the market dispatches it."""

    def __init__(self, params: FeederParams) -> None:
        self._params = params
        self.aggregators = read_aggregators(self._inside(params.aggregators)).whole()
        self._pv = read_pv(self._inside(params.pv)) if params.pv else ()
        self._profiles = read_profiles(self._inside(params.profiles))
        self.available_mw = self.aggregators.available_mw(self._profiles)

    def hour(self, hour: int, seed: int) -> "FeederHour":
        """The feeder with its taps and capacitors settled at the hour's forecast."""
        flow = self._flow(self._feeder(hour) if hour else self._at_midnight)
        capacity_mw = self.aggregators.capacity_mw
        return FeederHour(hour, flow, self.available_mw[hour], capacity_mw, self._params, seed)

    @cached_property
    def rules(self) -> LimitRules:
        """The limits of the params, and of the table that they name."""
        table = self._params.limits
        return limit_rules(self._params, *(read_limits(self._inside(table)) if table else ()))

    def _flow(self, feeder: Feeder) -> PowerFlow:
        params, sites = self._params, self.aggregators.sites
        limits = params.min_voltage_pu, params.max_voltage_pu
        return PowerFlow(feeder, sites, limits, rules=self.rules, controls=params.controls)

    @cached_property
    def _at_midnight(self) -> Feeder:
        return self._feeder(0)

    def _feeder(self, hour: int) -> Feeder:
        return read_feeder(
            self._inside(self._params.master),
            self._pv,
            load_scale=self._profiles.load_scale[hour],
            pv_output=self._profiles.pv_output[hour],
            within=Path(self._params.folder),
        )

    def check(self) -> list[str]:
        """Refuse a site or a limit that has no place on the feeder. Returns the readers' notes."""
        feeder, params = self._at_midnight, self._params
        read_aggregators(self._inside(params.aggregators), feeder=feeder)
        flow = self._flow(feeder)
        try:
            require_named([flow])
        except InputError as error:
            table = f" or {self._inside(params.limits)}" if params.limits else ""
            raise InputError(f"params.yaml: feeder{table}: {error}") from None
        acting = params.controls == "acting"
        return [*feeder.notes, *(feeder.controls.notes if acting else ()), *self.aggregators.notes]

    def check_extremes(self) -> None:
        """Refuse profiles under which the feeder has no solution at its highest load or PV."""
        for hour in {
            int(self._profiles.load_scale.argmax()),
            int(self._profiles.pv_output.argmax()),
        }:
            try:
                solved = self._flow(self._feeder(hour)).solve().converged[0]
            except InfeasibleError:
                solved = False
            if not solved:
                raise InfeasibleError(
                    f"{self._inside(self._params.profiles)}: hour {hour}: the power flow has no "
                    f"solution with the load at {self._profiles.load_scale[hour]:g} times the "
                    f"feeder's, and PV at {self._profiles.pv_output[hour]:g} times its own"
                )

    @property
    def system_id(self) -> str:
        """Tells this feeder, with these aggregators on it, from any other."""
        return f"{self._at_midnight.fingerprint}-{self.aggregators.fingerprint}"

    def _inside(self, name: str) -> Path:
        folder = Path(self._params.folder)
        require_within(folder / name, folder, "params.yaml: feeder")
        return folder / name


@dataclass(frozen=True, eq=False)
class FeederHour:
    """One hour's power flow and random states. Each `purpose` has a stream of its own."""

    hour: int
    flow: PowerFlow
    available_mw: Floats
    capacity_mw: Floats
    params: FeederParams
    seed: int

    def generators(self, purpose: str, numbers: range) -> list[np.random.Generator]:
        """One generator for each numbered state."""
        return [stream(self.seed, "feeder", purpose, self.hour, each) for each in numbers]

    def forecast(self, copies: int = 1) -> FeederStates:
        """The hour's own forecast."""
        return FeederStates.forecast(self.flow, self.available_mw, copies)

    def forecasts(self, purpose: str, numbers: range, spread: float) -> FeederStates:
        """These forecasts, spread round the hour's own."""
        return self.forecast(len(numbers)).spread(
            self.capacity_mw, spread, self.params.each_load_sigma, self.generators(purpose, numbers)
        )

    def outcomes(self, purpose: str, numbers: range, forecasts: FeederStates) -> FeederStates:
        """What each of these forecasts turns out to be."""
        errors, generators = self.params, self.generators(f"{purpose} errors", numbers)
        return forecasts.with_errors(
            errors.load_sigma, errors.each_load_sigma, errors.pv_sigma, generators
        )
