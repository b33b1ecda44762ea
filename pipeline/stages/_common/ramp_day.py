"""One day as the ramp stages see it: its forecast, commitment, market and tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from features.response import response_features, response_targets
from features.unit_response import unit_features, unit_table
from optimization.arrays import Bools, Floats
from optimization.errors import SolveError
from optimization.grid.case import Case
from optimization.grid.products import Scenarios
from optimization.grid.sites import to_scenarios
from optimization.markets.result import Result
from optimization.simulation.paper.replay import Failure, FifteenMinuteMarket
from optimization.simulation.paper.rolling import Window, real_time_basis
from optimization.solver.program import SolveOptions
from pipeline import paths
from pipeline.market_files import by_keys, load_day_ahead, site_columns
from pipeline.params import Params
from pipeline.storage import load_table

_FIGURES = ("cost_usd", "penalty_usd", "gap_usd", "violation_mwh", "fast_start_intervals")
_SOLVES = ("relaxation", "branching", "milp", "time_limit")


@dataclass(frozen=True, eq=False)
class RampDay:
    """A day after its day-ahead market. `one_model` is whether a model serves other days too."""

    day: str
    forecast: Case
    commitment: Bools
    window: Window
    options: SolveOptions
    one_model: bool

    @classmethod
    def load(cls, params: Params, day: str) -> "RampDay":
        """The day as the `day_ahead` stage left it."""
        return cls(
            day,
            *real_time_basis(*load_day_ahead(paths.DAY_AHEAD / day)),
            # Intervals that look back are settled already, and act only through the carried state.
            Window(ahead=3 if params.fmm.advisory == "ahead" else 0),
            SolveOptions(gap=params.fmm.gap, time_limit_s=params.fmm.time_limit_s),
            params.system.one_model,
        )

    def load_deployments(self) -> Scenarios:
        """The day's paths as the `draw_deployments` stage left them."""
        path, system = paths.DEPLOYMENTS / "series.parquet", self.forecast.system
        table = load_table(path)
        numbers = sorted(set(table.loc[table["day"] == self.day, "scenario"]))
        table = by_keys(
            table, path, day=[self.day], scenario=numbers, period=range(self.forecast.periods)
        )
        values = table[site_columns(system)].to_numpy()
        return to_scenarios(system, values.reshape(-1, self.forecast.periods, values.shape[1]))

    def response_table(
        self, numbers: range, drawn: Scenarios, power_mw: list[Floats] | None = None
    ) -> pd.DataFrame:
        """The model's features for these scenarios, with targets if their schedules are given."""
        day = self.forecast, self.commitment
        if self.one_model:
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
