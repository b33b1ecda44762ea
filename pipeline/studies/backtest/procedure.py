"""A backtest from end to end."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from features.forecast import issue_forecasts
from features.unit_response import recorded_table
from optimization.arrays import Floats
from optimization.errors import InfeasibleError, SolveError
from optimization.grid.history import History
from pipeline.execution import run_jobs, with_progress
from pipeline.studies.backtest.blocks import Block, Days, commit
from pipeline.studies.backtest.figures import market_figures
from pipeline.studies.backtest.outlooks import Forecaster
from pipeline.studies.backtest.plan import PENALTIES, REFERENCE, Rules, Split
from pipeline.studies.backtest.requirements import learn_requirements
from pipeline.studies.backtest.response import fit_response, score_response, simulate
from pipeline.studies.backtest.runs import Job, run_policy
from training.model import Model
from training.requirement import demand_curve

_USUAL_OUT_OF_RANGE = 0.1


@dataclass(frozen=True)
class Outcome:
    """What a backtest writes."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    models: dict[str, Model]


def run_backtest(
    history: History, split: Split, rules: Rules, records: Mapping[int, Floats] | None = None
) -> Outcome:
    """Train on the split's training days, or on these `records` of them, and run its blocks."""
    if records is None:
        training, failures = simulate(history, split, rules)
    else:
        tables = [recorded_table(history, day, power_mw) for day, power_mw in records.items()]
        training, failures = pd.concat(tables, ignore_index=True), []
    responses = fit_response(training, rules.seed)
    kind = "simulated" if records is None else "recorded"
    source = f"{training['day'].nunique()} {kind} days"
    del training

    requirements = learn_requirements(issue_forecasts(history), split, rules.seed)
    steps = demand_curve(requirements.model, PENALTIES.shortfall_usd_per_mwh)
    forecaster = Forecaster(
        requirements.forecasts,
        requirements.bands[rules.requirement],
        replace(PENALTIES, shortfall_steps=steps),
        responses[0],
    )
    commitments = [Days.of(history, days) for days in split.blocks]
    outcomes = list(zip(split.blocks, run_jobs(_commit, commitments, "Day-ahead"), strict=True))
    blocks = [(days, block) for days, block in outcomes if isinstance(block, Block)]
    failures += [failure for _, failure in outcomes if isinstance(failure, str)]
    jobs: list[Job] = []
    for days, block in with_progress(blocks, len(blocks), "Forecasting"):
        outlooks = forecaster.outlooks(block, days)
        jobs += [(block, policy, each, rules) for policy, each in outlooks.items()]
        jobs.append((block, REFERENCE, [], rules))
    results, failed = _run_markets(jobs)
    failures += [message for _, message in failed]
    if not results:
        raise SolveError("no block ran under every policy:\n  " + "\n  ".join(failures))

    dates = sorted(set(results["days"]["day"]))
    kept = [day for day in split.held_out if history.date(day).isoformat() in dates]
    scores = {"source": source, **score_response(responses, results.pop("response"))}
    by_method = requirements.scores(kept)
    day_ahead = [result for _, block in blocks for result in block.day_ahead]
    gaps = [each.gap_usd / (abs(each.objective_usd) or 1) for each in day_ahead]
    warnings = []
    if (outside := scores["out_of_range_share"]) > _USUAL_OUT_OF_RANGE:
        warnings.append(
            f"{outside:.0%} of the held-out moves have a feature outside the response model's "
            "training range; train it on more days, or on records of more units."
        )
    summary = {
        "days": dates,
        "settings": {
            **asdict(rules),
            "training_days": len(split.training),
            "shortfall_steps": steps,
        },
        "requirement": by_method,
        "response": scores,
        **market_figures(results),
        "day_ahead_gap": {"mean": sum(gaps) / len(gaps), "max": max(gaps)},
        "warnings": warnings,
        "failures": failures,
    }
    models = {
        "response": replace(responses[0], scores=scores),
        "requirement": replace(requirements.model, scores=by_method["learned"]),
    }
    return Outcome(summary, {"requirement": requirements.table(kept), **results}, models)


def _commit(days: Days) -> Block | str:
    try:
        return commit(days)
    except (InfeasibleError, SolveError) as error:
        return f"block of {days.dates[0]}, day-ahead: {error}"


def _run_markets(jobs: list[Job]) -> tuple[dict[str, pd.DataFrame], list[tuple[str, str]]]:
    """The tables of the blocks in which no policy failed, and the failures by block."""
    records = list(run_jobs(run_policy, jobs, "Markets and replays"))
    failed = [failure for record in records for failure in record.failures]
    parts: dict[str, list[pd.DataFrame]] = {}
    for (block, *_), record in zip(jobs, records, strict=True):
        if block.days.dates[0] not in dict(failed):
            for name, tables in record.tables.items():
                parts.setdefault(name, []).extend(tables)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}, failed
