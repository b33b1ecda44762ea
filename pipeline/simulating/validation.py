"""A trained policy in closed loop on later days, beside the plain rules and its own parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from features.error_series import DAY
from features.streams import stream
from features.unit_response import MERIT_MOVE, TARGET, recorded_table
from optimization.arrays import Floats
from optimization.grid.history import History
from optimization.markets.released_products import RAMP
from optimization.markets.settlement import PAYMENTS
from optimization.markets.tables import mean_lmp
from optimization.simulation.day import Day
from optimization.simulation.policy import Policy
from optimization.simulation.rules import ACTUAL, DAY_AHEAD, FIVE_MINUTE, MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.execution import ShardStore
from pipeline.policies.buying import IMBALANCE_RESERVE, UNCERTAINTY_RESERVE, Buying
from pipeline.policies.curves import LOWER, UPPER
from pipeline.policies.simple import Perfect, none
from pipeline.policies.trained import Trained
from pipeline.policies.uncertainty import (
    PLAIN_RULES,
    Errors,
    Predicted,
    by_plain_rule,
    range_counts,
)
from pipeline.simulating.blocks import Block, run_blocks
from pipeline.simulating.summary import days_by_policy, paired_differences
from pipeline.simulating.training_runs import Dispatched, dispatched
from training.band_scores import compare_bands
from training.error_model import EDGE
from training.evaluation import share_with_block_bootstrap, skill
from training.model import Model

PARTS = ("day_ahead", "requirement", "response")
"""What the learned policy has that a plain rule lacks. `only_<part>` adds one to that rule."""
REAL_TIME_ONLY = "real_time_only"
FRONTIER_PREFIX = "learned_x"


@dataclass(frozen=True, kw_only=True)
class Validation:
    """The requirements are scored on all the `days`, and the markets are run on the `blocks`.

    With `parts`, each is also tried alone on the plain rule `base`. The `frontier` has factors on
    the learned policy's real-time prices.
    """

    days: range
    blocks: list[Block]
    base: str
    parts: bool
    frontier: Sequence[float]
    seed: int


def validate(
    world: HistoryWorld, rules: MarketRules, trained: Trained, plan: Validation, store: ShardStore
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The summary, and each policy's figures by day."""
    history, counted = world.history, [day for block in plan.blocks for day in block.days]
    days = range(min(plan.days.start, plan.blocks[0].first), plan.days.stop)
    trained.notes_for(history.system)
    errors = Errors(world, rules, days, range(days.stop), [zone.buses for zone in trained.zones])
    predicted = {
        "learned": trained.predicted(errors),
        **{e: by_plain_rule(e, errors) for e in PLAIN_RULES[::-1]},
    }
    requirements = {
        market: _scores({e: own[market] for e, own in predicted.items()}, plan)
        for market in errors.timings
    }
    policies = _policies({e: trained.policy(e, own, rules) for e, own in predicted.items()}, plan)
    del errors, predicted

    rows, power = [], []
    for name, (figures, own) in run_blocks(
        world, rules, policies, plan.blocks, kept_of_day, store, title="Validation days"
    ):
        rows.append({"policy": name, **figures})
        power += [own.power_mw] * (name == "learned")
    table = pd.DataFrame(rows)
    summary = {
        "trained_until": trained.until.isoformat(),
        "first_day": history.date(plan.days.start).isoformat(),
        "last_day": history.date(plan.days.stop - 1).isoformat(),
        "days": len(counted),
        "outages": len({e for block in plan.blocks for e in world.outages_in(block.days)}),
        "base": plan.base,
        **_compared(table, plan),
        "requirements": requirements,
        "response": None,
    }
    if trained.response:
        moves = recorded_moves(history, counted, power)
        summary["response"] = response_scores(trained.response, moves)
    return summary, table


def recorded_moves(
    history: History, days: Sequence[int], power_mw: Sequence[Floats]
) -> pd.DataFrame:
    """The response table of some days, from the units' output in each quarter of an hour."""
    return pd.concat(map(recorded_table, [history] * len(days), days, power_mw))


def response_scores(model: Model, moves: pd.DataFrame) -> dict[str, Any]:
    """Its skill and the merit order's, against predicting no move; and the rows out of range."""
    actual, merit = moves[TARGET].to_numpy(), moves[MERIT_MOVE].to_numpy().clip(-1, 1)
    factors = model.predict(moves)[TARGET].to_numpy().clip(-1, 1)
    return {
        "r2": skill(actual, factors, 0 * actual),
        "merit_order_r2": skill(actual, merit, 0 * actual),
        **range_counts(model.inputs_out_of_range(moves)),
    }


def _policies(tuned: Mapping[str, Buying], plan: Validation) -> dict[str, Policy]:
    learned, base = tuned["learned"], tuned[plan.base]
    policies: dict[str, Policy] = {
        "none": none,
        **{e: tuned[e] for e in (*PLAIN_RULES, "learned")},
        "perfect": Perfect(),
    }
    if plan.parts:
        policies |= {
            REAL_TIME_ONLY: base.with_multipliers(
                day_ahead_price=0, real_time_bias=0, reserve_price=0
            ),
            "only_day_ahead": base.with_day_ahead_of(learned),
            "only_requirement": replace(learned, response=None).with_day_ahead_of(base),
        }
    if plan.parts and learned.response:
        with_floors = base.with_multipliers(floors=learned.multipliers.floors)
        policies["only_response"] = replace(with_floors, response=learned.response)
    for factor in plan.frontier:
        price = factor * learned.multipliers.real_time_price
        policies[f"{FRONTIER_PREFIX}{factor:g}"] = learned.with_multipliers(real_time_price=price)
    return policies


def _compared(days: pd.DataFrame, plan: Validation) -> dict[str, Any]:
    """The best plain rule is that of these very days, which is the harder test."""
    by_policy = days_by_policy(days)
    total = {name: rows["total_usd"].to_numpy() for name, rows in by_policy.items()}
    best = min(PLAIN_RULES, key=lambda name: total[name].sum())
    others = [e for e in ("none", REAL_TIME_ONLY, *PLAIN_RULES) if e in total]
    return {
        "policies": {name: rows.mean().to_dict() for name, rows in by_policy.items()},
        "best_plain": best,
        "learned_minus": {
            e: paired_differences(by_policy["learned"], by_policy[e], plan.seed) for e in others
        },
        "share_removed": {
            e: share_with_block_bootstrap(
                total[e] - total["learned"],
                total[e] - total["perfect"],
                stream(plan.seed, "bootstrap"),
            )
            for e in others
        },
        "parts": {
            part: paired_differences(by_policy[name], by_policy[plan.base], plan.seed)
            for part in PARTS
            if (name := f"only_{part}") in total
        },
    }


def _scores(methods: Mapping[str, Predicted], plan: Validation) -> dict[str, Any]:
    """Each method's 95 % band before any multiplier, and how many rows training did not reach."""
    series, rows = methods["learned"].series, methods["learned"].rows
    counts = np.isin((series.known[rows] - 1) // DAY, plan.days)
    bands = {}
    for name, own in methods.items():
        quantiles = own.uncertainty.quantiles_mw[0].reshape(len(rows), -1)[counts]
        bands[name] = quantiles[:, UPPER], -quantiles[:, LOWER]
    clock, error = series.clock[rows[counts]], series.net_error_mw[rows[counts]]
    return {
        "methods": compare_bands(clock, error, bands, 2 * EDGE - 1, plan.seed),
        **range_counts(methods["learned"].outside[counts]),
    }


def kept_of_day(day: Day) -> tuple[dict[str, Any], Dispatched]:
    """A day's figures, with its mean prices and awards and what demand pays."""
    accounts = pd.concat(day.settlements.values())
    paid = accounts.loc[accounts["kind"] == "demand", list(PAYMENTS)].sum()
    figures = {"time": pd.Timestamp(day.date).as_unit("us"), **day.figures}
    figures |= {
        "energy_payment_usd": -paid["energy_usd"] - paid["real_time_usd"],
        "reserve_payment_usd": -paid["reserve_usd"],
        "ramp_payment_usd": -paid["ramp_usd"],
        "payment_usd": -paid.sum(),
    }
    for name, market in (("day_ahead", DAY_AHEAD), ("real_time", ACTUAL)):
        weights = day.markets[market].case.demand_mw.sum(axis=1).clip(min=1e-9)
        figures[f"{name}_usd_per_mwh"] = np.average(mean_lmp(day.markets[market]), weights=weights)
    for name, market, product in (
        ("ramp_up", FIVE_MINUTE, RAMP[0]),
        ("uncertainty_reserve", FIVE_MINUTE, UNCERTAINTY_RESERVE),
        ("imbalance_reserve", DAY_AHEAD, IMBALANCE_RESERVE),
    ):
        bought = day.markets[market].procurement
        own = bought.only([product]) if bought and product in bought.names else None
        figures[f"{name}_mw"] = own.award_mw.sum(axis=2).mean() if own else 0.0
        figures[f"{name}_usd_per_mwh"] = own.usd_per_mwh.mean() if own else 0.0
    return figures, dispatched(day)
