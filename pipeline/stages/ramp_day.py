"""One day as the ramp stages see it: its forecast, commitment, scenarios and market."""

import datetime as dt
from collections.abc import Iterable
from functools import cached_property
from itertools import cycle
from typing import Any

import pandas as pd

from features.history_errors import HistoricalErrors
from features.response import response_features, response_targets
from features.scenarios import ForecastErrors
from features.streams import stream
from features.unit_response import unit_features, unit_table
from optimization.arrays import Floats
from optimization.errors import InputError, SolveError
from optimization.grid.history import History
from optimization.grid.products import Scenarios, UpAndDown
from optimization.markets.fifteen_minute import Failure, FifteenMinuteMarket, real_time_basis
from optimization.markets.result import Result
from optimization.markets.rolling import Window
from optimization.solver.program import SolveOptions
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stored import load_day_ahead, load_history

_FIGURES = ("cost_usd", "penalty_usd", "gap_usd", "violation_mwh", "fast_start_intervals")
_SOLVES = ("relaxation", "branching", "milp", "time_limit")
_SECTIONS = {
    "training": "simulate_ramp",
    "deployment": "draw_deployments",
    "validation": "replay_ramp",
}
_DONOR_USES = ("deployment", *("training", "validation", "training") * 3)


class RampDay:
    """A day after its day-ahead market."""

    def __init__(self, params: Params, day: str) -> None:
        fmm = params.fmm
        self.day, self._params = day, params
        self.forecast, self.commitment = real_time_basis(*load_day_ahead(paths.DAY_AHEAD / day))
        self._gaussian = ForecastErrors(
            load_sigma=fmm.load_sigma, renewable_sigma=fmm.renewable_sigma
        )
        # Intervals that look back are settled already, and act only through the carried state.
        self.window = Window(ahead=3 if fmm.advisory == "ahead" else 0)
        self.options = SolveOptions(gap=fmm.gap, time_limit_s=fmm.time_limit_s)

    def scenarios(self, purpose: str, numbers: range) -> Scenarios:
        """These scenarios of the stream that is kept for this purpose."""
        if errors := self._historical(purpose):
            if numbers.stop > (donors := len(errors.error_mw)):
                raise InputError(
                    f"params.yaml: {_SECTIONS[purpose]}.scenarios: with system.errors: history, "
                    f"the series have days for only {donors}"
                )
            return errors.paths(self.forecast, numbers)
        seed = self._params.seed
        generators = (stream(seed, "ramp", purpose, self.day, number) for number in numbers)
        return self._gaussian.draw(self.forecast, generators)

    def deployments(self, drawn: Scenarios) -> Scenarios:
        """Where each drawn path leads from the forecast. A Gaussian error has no past to remove."""
        errors = self._historical("deployment")
        return errors.deployments(self.forecast, drawn) if errors else drawn

    def requirement(self, sigmas: float) -> UpAndDown:
        """The proxy's up and down requirement."""
        return (self._historical("training") or self._gaussian).requirement(self.forecast, sigmas)

    def response_table(
        self, numbers: range, drawn: Scenarios, power_mw: list[Floats] | None = None
    ) -> pd.DataFrame:
        """The model's features for these scenarios, with targets if their schedules are given."""
        day = self.forecast, self.commitment
        if self._params.system.one_model:
            table = (
                unit_features(*day, drawn)
                if power_mw is None
                else unit_table(*day, drawn, power_mw)
            )
            table["scenario"] += numbers.start
            return table.assign(day=self.day)[["day", *table]]
        parts = [response_features(*day, drawn)]
        if power_mw is not None:
            parts.append(response_targets(*day, power_mw))
        return self.keyed(numbers, pd.concat(parts, axis=1))

    @cached_property
    def _history(self) -> History:
        return load_history(paths.HISTORY, self.forecast.system)

    def _historical(self, purpose: str) -> HistoricalErrors | None:
        system = self._params.system
        if system.errors == "gaussian":
            return None
        history = self._history
        date, donors = dt.date.fromisoformat(self.day), donor_days(self._params, history)
        own = donors[purpose]
        if system.training_days and date in system.training_days:
            # The model is scored on days of its own, which must not share errors with the rest.
            own = own[system.training_days.index(date) :: len(system.training_days)]
        return HistoricalErrors.of(history, history.number(date), own, donors["training"])

    def market(self) -> FifteenMinuteMarket:
        """The day's energy-only market."""
        return FifteenMinuteMarket(
            self.forecast, self.commitment, window=self.window, options=self.options
        )

    def keyed(self, numbers: Iterable[int], table: pd.DataFrame) -> pd.DataFrame:
        """A table of these scenarios' intervals, with `day`, `scenario` and `period` in front."""
        axes = [[self.day], list(numbers), range(self.forecast.periods)]
        keys = pd.MultiIndex.from_product(axes, names=["day", "scenario", "period"])
        return pd.concat([keys.to_frame(index=False), table], axis=1)

    def run_table(self, numbers: Iterable[int], outcomes: list[Result | Failure]) -> pd.DataFrame:
        """One row a scenario: its figures and how its windows were solved, or why it failed."""
        rows = [
            {"day": self.day, "scenario": number, **_row(outcome)}
            for number, outcome in zip(numbers, outcomes, strict=True)
        ]
        return pd.DataFrame(rows).astype(dict.fromkeys(_FIGURES, float))


def donor_days(params: Params, history: History) -> dict[str, list[int]]:
    """By purpose, the days whose errors it uses. No day serves two, or has a market run on it."""
    others = set(range(history.days)) - set(map(history.number, params.system.committed_days))
    shuffled = stream(params.seed, "ramp", "donors").permutation(sorted(others)).tolist()
    uses = list(zip(shuffled, cycle(_DONOR_USES)))
    return {purpose: [day for day, use in uses if use == purpose] for purpose in _SECTIONS}


def no_runs() -> pd.DataFrame:
    """The run table of a stage that ran no market."""
    row = {"day": "", "scenario": 0, **_row(SolveError())}
    return pd.DataFrame([row]).astype(dict.fromkeys(_FIGURES, float))[:0]


def _row(outcome: Result | Failure) -> dict[str, Any]:
    if not isinstance(outcome, Result):
        blank = dict.fromkeys(_FIGURES) | dict.fromkeys(_SOLVES, 0)
        return {"status": "failed", **blank, "error": str(outcome)}
    return {
        "status": outcome.status,
        "cost_usd": outcome.cost_usd,
        "penalty_usd": outcome.penalty_usd.sum(),
        "gap_usd": outcome.gap_usd,
        "violation_mwh": outcome.violation_mwh,
        "fast_start_intervals": outcome.on[:, outcome.case.system.fleet.fast_start].sum(),
        **{name: outcome.solves[name] for name in _SOLVES},
        "error": "",
    }
