"""Training the learned policy, and tuning it and the plain rules on simulated total cost."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from optimization.simulation.day import Day
from optimization.simulation.rules import MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.execution import ShardStore
from pipeline.policies.buying import Buying, Multipliers
from pipeline.policies.equipment import equipment_of
from pipeline.policies.trained import Trained, clocks_of, learn_errors
from pipeline.policies.uncertainty import PLAIN_RULES, Errors, by_plain_rule, uncertainty_of
from pipeline.policies.zones import Zone
from pipeline.simulating.blocks import Block, days_of, run_blocks
from training.estimators import Settings
from training.model import Model
from training.tuning import moved, trials

STEPS = {
    "day_ahead_price": 1.8,
    "real_time_size": 1.25,
    "real_time_price": 2.0,
    "day_ahead_size": 1.25,
    "real_time_bias": 1.5,
    "reserve_price": 2.0,
    "floors": 2.0,
}
"""By how much tuning varies each multiplier."""

_TRIAL_COLUMNS = ("round", "method", *STEPS, "cost_usd", "penalty_usd", "total_usd", "unserved_mwh")
# The walk through the training days fits after these shares of them, and once more at their end.
_REFITS = (0.25, 0.55)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Each of the `rounds` is some blocks of days, on which the `tuned` multipliers are varied."""

    start: Multipliers
    tuned: Sequence[str]
    rounds: Sequence[list[Block]]


def tuning_days(days: int) -> range:
    """Those of so many training days that a model of earlier days has predicted, lead-ins too."""
    return range(int(days * _REFITS[0]) + 2, days)


def train_policy(
    world: HistoryWorld,
    rules: MarketRules,
    settings: Settings,
    zones: tuple[Zone, ...],
    response: Model | None,
    tuning: Tuning,
    store: ShardStore,
) -> tuple[Trained, pd.DataFrame]:
    """Learn from all of a world's days, which must end where validation begins.

    Returns
    -------
    tuple
        The policy; and a row for each trial of the tuning, with its means a day.
    """
    history, blocks = world.history, [block for own in tuning.rounds for block in own]
    days = days_of(blocks) or [history.days - 1]
    errors = Errors(world, rules, days, range(history.days), [zone.buses for zone in zones])
    refits = [*(int(history.days * share) for share in _REFITS), history.days]
    models, learned = learn_errors(errors, refits, settings)
    policies = {
        **{
            e: Buying(uncertainty=uncertainty_of(by_plain_rule(e, errors)), rules=rules)
            for e in PLAIN_RULES
        },
        "learned": Buying(
            uncertainty=uncertainty_of(learned), rules=rules, zones=zones, response=response
        ),
    }
    clocks = clocks_of(errors)
    del errors, learned
    multipliers, tried = _tune(world, rules, policies, tuning, store)
    trained = Trained(
        system_id=history.system.fingerprint,
        equipment=equipment_of(history.system),
        until=history.date(history.days),
        clocks=clocks,
        errors=models,
        zones=zones,
        response=response,
        multipliers=multipliers,
    )
    return trained, tried


def _tune(
    world: HistoryWorld,
    rules: MarketRules,
    policies: Mapping[str, Buying],
    tuning: Tuning,
    store: ShardStore,
) -> tuple[dict[str, Multipliers], pd.DataFrame]:
    """Every method has the same start, the same days and as many trials."""
    steps = {name: step for name, step in STEPS.items() if name in tuning.tuned}
    centres, rows = {method: asdict(tuning.start) for method in policies}, []
    for number, blocks in enumerate(tuning.rounds if steps else (), 1):
        points = {method: trials(centre, steps) for method, centre in centres.items()}
        tried = {
            f"{method} {n}": replace(policies[method], multipliers=Multipliers(**point))
            for method, own in points.items()
            for n, point in enumerate(own)
        }
        ran = run_blocks(
            world, rules, tried, blocks, _figures, store, title=f"Tuning, round {number}"
        )
        days = pd.DataFrame([{"trial": name, **figures} for name, figures in ran]).groupby("trial")
        for method, own in points.items():
            tables = [
                days.get_group(f"{method} {n}").drop(columns="trial") for n in range(len(own))
            ]
            daily = [table["total_usd"].to_numpy() for table in tables]
            centres[method] = moved(centres[method], steps, daily, 1 / np.sqrt(number))
            rows += [
                {"round": number, "method": method, **point, **table.mean()}
                for point, table in zip(own, tables, strict=True)
            ]
    tuned = {method: Multipliers(**centre) for method, centre in centres.items()}
    return tuned, pd.DataFrame(rows, columns=list(_TRIAL_COLUMNS))


def _figures(day: Day) -> dict[str, float]:
    return day.figures
