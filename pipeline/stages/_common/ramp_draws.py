"""A day's scenarios, from a seeded stream or from donor days that are kept for each purpose."""

import datetime as dt
from collections.abc import Callable
from functools import cached_property, partial
from itertools import cycle

from features.history_errors import HistoricalErrors
from features.scenarios import ForecastErrors
from features.streams import stream
from optimization.errors import InputError
from optimization.grid.case import Case
from optimization.grid.history import History
from optimization.grid.products import Scenarios, UpAndDown
from pipeline import paths
from pipeline.market_files import load_history
from pipeline.params import Params
from pipeline.stages._common.ramp_day import RampDay

Draw = Callable[[], Scenarios]

_SECTIONS = {
    "training": "simulate_ramp",
    "deployment": "draw_deployments",
    "validation": "replay_ramp",
}
_DONOR_USES = ("deployment", *("training", "validation", "training") * 3)


class RampDraws:
    """The forecast errors of one day, for one of the purposes above."""

    def __init__(self, params: Params, day: RampDay, purpose: str) -> None:
        self._params, self._day, self._purpose = params, day, purpose
        self._gaussian = ForecastErrors(
            load_sigma=params.fmm.load_sigma, renewable_sigma=params.fmm.renewable_sigma
        )

    def limit(self, wanted: int) -> int | None:
        """How many scenarios there can be, which must not be under `wanted`; None if endless."""
        if not self._historical:
            return None
        if wanted > (donors := len(self._historical.error_mw)):
            reduced = self._purpose == "deployment" and self._params.draw_deployments.reduction
            count = "candidates" if reduced else "scenarios"
            raise InputError(
                f"params.yaml: {_SECTIONS[self._purpose]}.{count}: with system.errors: history, "
                f"the series have days for only {donors}"
            )
        return donors

    def scenarios(self, numbers: range) -> Scenarios:
        """These scenarios."""
        return self.for_job(numbers)()

    def for_job(self, numbers: range) -> Draw:
        """What gives these scenarios on a worker. Gaussian ones travel as their seed."""
        self.limit(numbers.stop)
        if self._historical:
            return partial(_given, self._historical.paths(self._day.forecast, numbers))
        name = "ramp", self._purpose, self._day.day
        return partial(_drawn, self._gaussian, self._day.forecast, self._params.seed, name, numbers)

    def deployments(self, drawn: Scenarios) -> Scenarios:
        """Where each drawn path leads from the forecast. A Gaussian error has no past to remove."""
        errors = self._historical
        return errors.deployments(self._day.forecast, drawn) if errors else drawn

    def requirement(self, sigmas: float) -> UpAndDown:
        """The proxy's up and down requirement."""
        return (self._historical or self._gaussian).requirement(self._day.forecast, sigmas)

    @cached_property
    def _historical(self) -> HistoricalErrors | None:
        system = self._params.system
        if system.errors == "gaussian":
            return None
        history = load_history(paths.HISTORY, self._day.forecast.system)
        date, donors = dt.date.fromisoformat(self._day.day), donor_days(self._params, history)
        own = donors[self._purpose]
        if system.training_days and date in system.training_days:
            # The model is scored on days of its own, which must not share errors with the rest.
            own = own[system.training_days.index(date) :: len(system.training_days)]
        return HistoricalErrors.of(history, history.number(date), own, donors["training"])


def _given(scenarios: Scenarios) -> Scenarios:
    return scenarios


def _drawn(
    errors: ForecastErrors, forecast: Case, seed: int, name: tuple[str, ...], numbers: range
) -> Scenarios:
    return errors.draw(forecast, (stream(seed, *name, number) for number in numbers))


def donor_days(params: Params, history: History) -> dict[str, list[int]]:
    """By purpose, the days whose errors it uses. No day serves two, or has a market run on it."""
    others = set(range(history.days)) - set(map(history.number, params.system.committed_days))
    shuffled = stream(params.seed, "ramp", "donors").permutation(sorted(others)).tolist()
    uses = list(zip(shuffled, cycle(_DONOR_USES)))
    return {purpose: [day for day, use in uses if use == purpose] for purpose in _SECTIONS}
