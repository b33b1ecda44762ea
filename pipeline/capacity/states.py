"""The states that a feeder's model learns from: its training hours, and others round them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from features.feeder_hours import Errors, FeederHours, Variation
from features.streams import stream
from optimization.arrays import Bools, Ints
from pipeline.capacity.year import FeederYear


@dataclass(frozen=True, eq=False)
class TrainingStates:
    """Numbered states. Each is the same however many there are.

    A state is a random training hour with its own forecast, and so with a real forecast error.
    Every second one is `varied`: forecast and actual alike get other weather, with this `spread`,
    and other offers, switching states and taps. Half the forecasts give only the total load.
    """

    year: FeederYear
    spread: float
    seed: int

    def rows(self, numbers: Ints) -> Ints:
        """The year's row behind each."""
        return self._order[numbers % len(self._order)]

    def varied(self, numbers: Ints) -> Bools:
        """Which differ from the hour as it happened; all do once the hours are used up."""
        return (numbers % 2 == 1) | (numbers >= len(self._order))

    def forecast(self, numbers: Ints) -> FeederHours:
        """These states as they were forecast."""
        return self._with_variation(self._own_forecast(numbers), numbers)

    def actual(self, numbers: Ints) -> FeederHours:
        """These states as they turned out."""
        return self._with_variation(self.year.actual(self.rows(numbers)), numbers)

    def errors(self, numbers: Ints) -> Errors:
        """Those of the forecasts behind these states."""
        measured = self.year.measured(self.rows(numbers))
        errors = Errors.of(self._own_forecast(numbers), measured, self.year.rated_mw)
        return errors._replace(day=0 * errors.day)

    def _own_forecast(self, numbers: Ints) -> FeederHours:
        year = self.year
        hours = year.forecast(self.rows(numbers))
        return year.pattern.in_total(hours, year.rated_mw, numbers // 2 % 2 == 1)

    def _with_variation(self, hours: FeederHours, numbers: Ints) -> FeederHours:
        draws = [stream(self.seed, "feeder", "variation", number) for number in numbers]
        states = len(self.year.states)
        variation = Variation.drawn(hours, self.spread, states, self.varied(numbers), draws)
        return variation.of(hours, self.year.most_mw)

    @cached_property
    def _order(self) -> Ints:
        return np.asarray(stream(self.seed, "feeder", "hours").permutation(self.year.training))
