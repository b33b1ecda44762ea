"""One day as the ramp stages see it: its forecast, commitment, scenarios and market."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from features.scenarios import ForecastErrors
from features.streams import stream
from optimization.grid.products import Scenarios
from optimization.markets.fifteen_minute import Failure, FifteenMinuteMarket, real_time_basis
from optimization.markets.result import Result
from optimization.markets.rolling import Window
from optimization.solver.program import SolveOptions
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stored import load_day_ahead

_FIGURES = ("cost_usd", "penalty_usd", "gap_usd", "violation_mwh", "fast_start_intervals")
_SOLVES = ("relaxation", "branching", "milp", "time_limit")


class RampDay:
    """A day after its day-ahead market."""

    def __init__(self, params: Params, day: str) -> None:
        fmm = params.fmm
        self.day, self._seed = day, params.seed
        self.forecast, self.commitment = real_time_basis(*load_day_ahead(paths.DAY_AHEAD / day))
        self.errors = ForecastErrors(load_sigma=fmm.load_sigma, renewable_sigma=fmm.renewable_sigma)
        # Intervals that look back are settled already, and act only through the carried state.
        self.window = Window(ahead=3 if fmm.advisory == "ahead" else 0)
        self.options = SolveOptions(gap=fmm.gap, time_limit_s=fmm.time_limit_s)

    def scenarios(self, purpose: str, numbers: Iterable[int]) -> Scenarios:
        """These scenarios of the stream that is kept for this purpose."""
        generators = (stream(self._seed, "ramp", purpose, self.day, number) for number in numbers)
        return self.errors.draw(self.forecast, generators)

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
