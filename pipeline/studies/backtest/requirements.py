"""The four uncertainty requirements for every issue of the forecast, and their scores."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from features.forecast import BINDING, LEADS, Forecasts
from features.uncertainty import uncertainty_table
from optimization.arrays import Floats, Ints
from optimization.grid.history import HOURS
from optimization.grid.products import UpAndDown, with_move
from optimization.markets.tables import long_table
from pipeline.execution import run_jobs
from pipeline.studies.backtest.plan import COVERAGE, Split
from training.estimators import Kind
from training.model import Model
from training.requirement import (
    fit_requirement,
    histogram_requirement,
    mw_for_coverage,
    predict_requirement,
    score_requirement,
)

_ESTIMATORS: dict[str, Kind] = {"linear": "linear", "learned": "lightgbm"}


@dataclass(frozen=True, eq=False)
class Requirements:
    """By method, the up and down MW by issue and lead; and the model of the `learned` one."""

    forecasts: Forecasts
    bands: dict[str, UpAndDown]
    model: Model

    def scores(self, days: list[int]) -> dict[str, dict[str, Any]]:
        """Each method on the binding moves of these days.

        `mw_at_learned_coverage` gives each the hindsight to match the learned one's coverage.
        """
        rows = _issues(days), slice(BINDING)
        error = self.forecasts.move_error_mw[rows]
        move = np.diff(self.forecasts.net_load_mw, axis=1)[rows]
        bands = {name: (up[rows], down[rows]) for name, (up, down) in self.bands.items()}
        scores: dict[str, Any] = {
            name: score_requirement(error, band) for name, band in bands.items()
        }
        for name, band in bands.items():
            scores[name] |= {
                "mw_at_learned_coverage": mw_for_coverage(
                    error, band, scores["learned"]["coverage"]
                ),
                "mw_with_forecast_move": float(np.add(*with_move(move, band)).mean()),
            }
        return scores

    def table(self, days: list[int]) -> pd.DataFrame:
        """One row for each method and binding move of these days."""
        rows, history = (_issues(days), slice(BINDING)), self.forecasts.history

        def by_day(values: Floats) -> Floats:
            return values[rows].reshape(len(days), -1)

        dates = [history.date(day).isoformat() for day in days]
        return long_table(
            {"method": list(self.bands), "day": dates, "period": range(HOURS * BINDING)},
            forecast_move_mw=by_day(np.diff(self.forecasts.net_load_mw, axis=1)),
            move_error_mw=by_day(self.forecasts.move_error_mw),
            up_mw=np.array([by_day(up) for up, _ in self.bands.values()]),
            down_mw=np.array([by_day(down) for _, down in self.bands.values()]),
        )


def learn_requirements(forecasts: Forecasts, split: Split, seed: int) -> Requirements:
    """Fit on the training days, and predict for all."""
    table, error = uncertainty_table(forecasts), forecasts.move_error_mw
    training = table[table["day"].isin(split.training)]
    jobs = [(training, estimator, seed) for estimator in _ESTIMATORS.values()]
    models = dict(zip(_ESTIMATORS, run_jobs(_fit, jobs, "Learning the requirement"), strict=True))
    sigmas = NormalDist().inv_cdf((1 + COVERAGE) / 2)
    fixed = np.full(error.shape, sigmas * error[_issues([*split.training]), :BINDING].std())
    bands = {"fixed": (fixed, fixed), "histogram": histogram_requirement(error, COVERAGE)}
    bands |= {name: learned_band(model, table) for name, model in models.items()}
    return Requirements(forecasts, bands, models["learned"])


def learned_band(model: Model, table: pd.DataFrame) -> UpAndDown:
    """A requirement model's up and down MW, by issue and lead, from the uncertainty table."""
    up, down = predict_requirement(model, table)
    return up.reshape(-1, LEADS - 1), down.reshape(-1, LEADS - 1)


def _fit(job: tuple[pd.DataFrame, Kind, int]) -> Model:
    table, estimator, seed = job
    return fit_requirement(table, estimator, COVERAGE, seed)


def _issues(days: list[int]) -> Ints:
    return (HOURS * np.array(days)[:, None] + np.arange(HOURS)).ravel()
