"""The one response model of a backtest: its training table, its fit and its scores."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from features.history_errors import HistoricalErrors
from features.streams import stream
from features.unit_response import KEYS, MERIT_MOVE, TARGET, unit_table
from optimization.arrays import Floats
from optimization.errors import InfeasibleError, InputError, SolveError
from optimization.grid.products import Scenarios
from optimization.grid.sites import to_scenarios
from optimization.markets.result import Result
from optimization.simulation.paper.replay import FifteenMinuteMarket
from optimization.simulation.world import HistoryWorld
from pipeline.execution import run_jobs
from pipeline.studies.backtest.blocks import commit
from pipeline.studies.backtest.plan import REPLAY, Rules, Split
from training.estimators import Settings
from training.evaluation import skill
from training.model import Model

_TREES = Settings(trees=200, leaves=127, leaf_rows=50, learning_rate=0.1, feature_share=0.6)
_NEAR_DONORS = 60


def simulate(world: HistoryWorld, split: Split, rules: Rules) -> tuple[pd.DataFrame, list[str]]:
    """The response table of some training days, and what failed on the way.

    Each day is committed, and dispatched with physical ramps on what happened, and on its
    forecast plus the errors of other training days of the season.
    """
    if rules.scenarios > len(split.training):
        raise InputError(f"--scenarios cannot exceed the {len(split.training)} training days")
    history, jobs, near = world.history, [], max(_NEAR_DONORS, rules.scenarios)
    for day in split.simulated(rules.simulated_days):
        others = sorted(set(split.training) - {day}, key=lambda other: (abs(other - day), other))
        donors = stream(rules.seed, "backtest", "training", day).permutation(others[:near])
        errors = HistoricalErrors.of(history, day, donors.tolist())
        errors = replace(errors, error_mw=errors.error_mw[: rules.scenarios - 1].copy())
        jobs.append((day, errors))
    done = list(run_jobs(partial(_simulate_day, world), jobs, "Simulating training days"))
    tables = [table for table, _ in done if table is not None]
    failures = [failure for _, failed in done for failure in failed]
    if not tables:
        raise SolveError("no training day could be simulated:\n  " + "\n  ".join(failures))
    return pd.concat(tables, ignore_index=True), failures


def fit_response(table: pd.DataFrame, seed: int) -> tuple[Model, Model]:
    """The model, and its linear baseline."""
    if table.empty:
        raise InputError("no slow unit runs on the training days, so there is no response to learn")
    features = [name for name in table if name not in {"day", *KEYS, TARGET}]
    fit = partial(Model.fit, "response", table, features, [TARGET])
    with threadpool_limits(1):
        return fit(replace(_TREES, seed=seed)), fit(Settings(estimator="linear"))


def score_response(models: tuple[Model, Model], unseen: pd.DataFrame) -> dict[str, Any]:
    """R2 on unseen days against predicting no move, beside that of two baselines."""
    guesses = {
        "r2": models[0].predict(unseen)[TARGET],
        "linear_r2": models[1].predict(unseen)[TARGET],
        "merit_order_r2": unseen[MERIT_MOVE],
    }
    actual = unseen[TARGET].to_numpy(dtype=float)
    scores = {
        name: skill(actual, guess.to_numpy().clip(-1, 1), np.zeros(len(actual)))
        for name, guess in guesses.items()
    }
    return {**scores, "out_of_range_share": float(models[0].out_of_range(unseen).mean())}


def _simulate_day(
    world: HistoryWorld, job: tuple[int, HistoricalErrors]
) -> tuple[pd.DataFrame | None, list[str]]:
    day, errors = job
    date = world.history.date(day).isoformat()
    try:
        block = commit(world, range(day, day + 1))
    except (InfeasibleError, SolveError) as error:
        return None, [f"{date}, day-ahead: {error}"]
    basis, commitment = block.basis, block.commitment
    drawn = errors.paths(basis, range(len(errors.error_mw)))
    actual = to_scenarios(basis.system, block.realised_mw[None])
    paths = Scenarios(
        demand_mw=np.vstack([actual.demand_mw, drawn.demand_mw]),
        renewable_mw=np.vstack([actual.renewable_mw, drawn.renewable_mw]),
    )
    outcomes = FifteenMinuteMarket(basis, commitment, options=REPLAY).run(paths)
    unknown: Floats = np.full(commitment.shape, np.nan)
    power = [each.power_mw if isinstance(each, Result) else unknown for each in outcomes]
    table = unit_table(basis, commitment, paths, power).dropna().assign(day=date)
    failures = [
        f"{date}, training scenario {number}: {outcome}"
        for number, outcome in enumerate(outcomes)
        if not isinstance(outcome, Result)
    ]
    return table, failures
