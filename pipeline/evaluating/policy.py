"""Trained policies on the same days: their requirements' scores, and their cost in closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from features.error_series import DAY
from optimization.simulation.rules import DAY_AHEAD, MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.evaluating.part import Part, ratio
from pipeline.execution import ShardStore
from pipeline.policies.curves import LOWER, MEDIAN, UPPER
from pipeline.policies.trained import Trained
from pipeline.policies.uncertainty import PLAIN_RULES, Errors, Predicted, by_plain_rule
from pipeline.simulating.blocks import Block, run_blocks
from pipeline.simulating.summary import days_by_policy, paired_differences
from pipeline.simulating.validation import kept_of_day, recorded_moves, response_scores
from training.band_scores import by_row
from training.drift import drift_table
from training.error_model import EDGE
from training.evaluation import LEAST_FOR_BOOTSTRAP

COVERAGE = 2 * EDGE - 1
_SHORT_SPELL = "6h"


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """The requirements are scored on the `days`. The markets run on the `blocks`, if any."""

    world: HistoryWorld
    rules: MarketRules
    days: range
    blocks: list[Block]
    seed: int
    store: ShardStore
    workers: int | None


def score_policies(models: Mapping[str, Trained], trial: Trial) -> Part:
    """The plain rule that runs in closed loop is the one that scores best on these very days."""
    world, system = trial.world, trial.world.history.system
    notes = [f"{name}: {e}" for name, each in models.items() for e in each.notes_for(system)]
    run = range(min([trial.days.start, *(each.first for each in trial.blocks)]), trial.days.stop)
    errors = {
        zones: Errors(world, trial.rules, run, range(run.stop), zones)
        for zones in {tuple(zone.buses for zone in each.zones) for each in models.values()}
    }
    predicted = {
        name: each.predicted(errors[tuple(zone.buses for zone in each.zones)])
        for name, each in models.items()
    }
    plain = {name: by_plain_rule(name, next(iter(errors.values()))) for name in PLAIN_RULES}
    incumbent, rows, drift = next(iter(models)), {}, []
    for name, by_market in (predicted | plain).items():
        for market, own in by_market.items():
            rows[name, market] = _scored_rows(own, trial.days)
            if name in models:
                model = models[name].errors[market][0]
                features = own.series.features.iloc[rows[name, market].pop("row")]
                scores = model.band(features).standardised(
                    rows[name, market]["error_mw"].to_numpy()
                )
                rows[name, market]["size"] = np.abs(scores) / np.abs(model.facts["shape"]).mean()
                table = drift_table(model.models.values(), features)
                drift.append(table.assign(model=name, inputs=market))
    scores_of: dict[str, dict[str, Any]] = {
        name: {
            "requirements": {
                market: _scores(rows[name, market], rows[incumbent, market], market, trial)
                for market in by_market
            }
        }
        for name, by_market in (predicted | plain).items()
    }
    days = pd.DataFrame({"model": pd.Series(dtype="str")})
    if trial.blocks:
        best = min(PLAIN_RULES, key=lambda name: _relative_score(scores_of[name]))
        policies = {
            e: each.policy("learned", predicted[e], trial.rules) for e, each in models.items()
        }
        policies[best] = models[incumbent].policy(best, plain[best], trial.rules)
        days, power = _closed_loop(policies, trial)
        by_model = days_by_policy(days)
        for name, own in by_model.items():
            scores_of[name]["closed_loop"] = own.mean().to_dict()
            scores_of[name]["less_incumbent"] = paired_differences(
                own, by_model[incumbent], trial.seed
            )
        for name, each in models.items():
            if each.response and len(
                moves := recorded_moves(world.history, trial.days, power[name])
            ):
                scores_of[name]["response"] = response_scores(each.response, moves)
                drift.append(
                    drift_table([each.response], moves).assign(model=name, inputs="response")
                )
        days = days.rename(columns={"policy": "model"})
    return Part(
        models={name: scores_of[name] for name in models},
        baselines={name: scores_of[name] for name in plain},
        days=days,
        drift=pd.concat(drift, ignore_index=True),
        notes=notes,
    )


def _scored_rows(predicted: Predicted, days: range) -> pd.DataFrame:
    """By time, each forecast of these days with its part in the scores, and its `row`."""
    series, rows = predicted.series, predicted.rows
    counts = np.isin((series.known[rows] - 1) // DAY, days)
    quantiles = predicted.uncertainty.quantiles_mw[0].reshape(len(rows), -1)[counts]
    error = series.net_error_mw[rows := rows[counts]]
    table = by_row(error, (quantiles[:, UPPER], -quantiles[:, LOWER]), COVERAGE)
    table = table.assign(row=rows, error_mw=error, mae_mw=np.abs(error - quantiles[:, MEDIAN]))
    return table.assign(count=1.0).set_axis(series.clock[rows])


def _scores(
    own: pd.DataFrame, incumbent: pd.DataFrame, market: str, trial: Trial
) -> dict[str, Any]:
    """Errors come in spells, so days are drawn; or in real time, with few days, parts of them."""
    is_short = len(trial.days) < LEAST_FOR_BOOTSTRAP and market != DAY_AHEAD
    own, incumbent = (e.resample(_SHORT_SPELL if is_short else "D").sum() for e in (own, incumbent))
    figures = {e: e for e in ("coverage", "mw", "interval_score", "mae_mw")} | {
        "size": "error_ratio"
    }
    found = {
        name: ratio(own[column], own["count"], trial.seed)
        for column, name in figures.items()
        if column in own
    }
    theirs = incumbent["interval_score"]
    return found | {"score_saved": ratio(theirs - own["interval_score"], theirs, trial.seed)}


def _relative_score(scores: Mapping[str, Any]) -> float:
    return -sum(each["score_saved"]["mean"] or 0 for each in scores["requirements"].values())


def _closed_loop(
    policies: Mapping[str, Any], trial: Trial
) -> tuple[pd.DataFrame, dict[str, list[np.ndarray]]]:
    """Each policy's figures by day, and its units' output on each day."""
    rows, power = [], {name: list[np.ndarray]() for name in policies}
    work = trial.world, trial.rules, policies, trial.blocks, kept_of_day, trial.store
    for name, (figures, own) in run_blocks(*work, workers=trial.workers):
        rows.append({"policy": name, **figures})
        power[name].append(own.power_mw)
    return pd.DataFrame(rows), power
