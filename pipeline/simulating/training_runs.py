"""Monte Carlo runs of the closed loop: how units really respond, and which lines bind."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from features.outages import has_outage_rates
from features.streams import stream
from features.unit_response import recorded_table
from optimization.arrays import Floats
from optimization.grid.history import HOURS, QUARTERS, STEPS, History
from optimization.grid.sites import within_sites
from optimization.simulation.day import Day
from optimization.simulation.rules import ACTUAL, FIVE_MINUTE, MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.execution import ShardStore
from pipeline.policies.buying import Buying, Multipliers
from pipeline.policies.uncertainty import Errors, by_plain_rule, days_needed, uncertainty_of
from pipeline.policies.zones import Zone, binding_shares, find_zones
from pipeline.simulating.blocks import Block, days_of, run_blocks
from pipeline.simulating.setting import RANDOM, with_history, with_outages

_NEAREST_DAYS, _FURTHEST_DAYS = 3, 10


@dataclass(frozen=True, eq=False)
class Dispatched:
    """Of one day: the units' actual output by quarter of an hour, and the `binding_shares`."""

    power_mw: Floats
    binding: Floats


def dispatched(day: Day) -> Dispatched:
    """What is kept of a day."""
    power = day.markets[ACTUAL].power_mw
    by_quarter = power.reshape(QUARTERS, -1, power.shape[1]).mean(axis=1)
    return Dispatched(by_quarter, binding_shares(day.markets[FIVE_MINUTE]))


def monte_carlo(
    world: HistoryWorld,
    rules: MarketRules,
    blocks: list[Block],
    multipliers: Multipliers,
    seed: int,
    store: ShardStore,
) -> tuple[pd.DataFrame, tuple[Zone, ...]]:
    """The response table and the zones, from these days with sampled errors and outages.

    The markets buy what the histogram asks. Forced outages are drawn only if the world has any.
    """
    history = with_other_errors(world.history, stream(seed, "monte carlo"))
    # The case's own intraday forecasts follow what really happened, and not these errors.
    planned = tuple(each for each in world.operations.outages if each.planned)
    fails = len(planned) < len(world.operations.outages) and has_outage_rates(history.system)
    world = replace(world, operations=replace(world.operations, vintages=None, outages=planned))
    world = with_outages(with_history(world, rules, history), RANDOM if fails else None, seed + 1)
    days = days_of(blocks)
    predicted = by_plain_rule(
        "histogram", Errors(world, rules, days, days_needed(["histogram"], days))
    )
    policy = Buying(uncertainty=uncertainty_of(predicted), rules=rules, multipliers=multipliers)
    ran = run_blocks(
        world, rules, {"histogram": policy}, blocks, dispatched, store, title="Monte Carlo days"
    )
    kept = dict(zip((day for e in blocks for day in e.days), (e for _, e in ran), strict=True))
    table = pd.concat(
        [recorded_table(history, day, e.power_mw) for day, e in kept.items()], ignore_index=True
    )
    shares, system = np.mean([e.binding for e in kept.values()], axis=0), history.system
    return table, find_zones(
        system, shares, history.day_ahead_mw[:, : len(system.buses)].mean(axis=0)
    )


def with_other_errors(history: History, generator: np.random.Generator) -> History:
    """Each day keeps its day-ahead forecast, and takes the errors of a day some way from it.

    All take those of the same number of days later, so that errors run on across midnight; the last
    days take earlier ones.
    """
    days = np.arange(history.days)
    shift = min(int(generator.integers(_NEAREST_DAYS, _FURTHEST_DAYS + 1)), history.days // 2)
    donors = np.where(days + shift < history.days, days + shift, days - shift)
    donors = np.where(history.is_gap(donors), days, donors)
    planned = history.plan_mw(range(history.days), STEPS // HOURS).reshape(history.days, STEPS, -1)
    actual = history.actual_mw.reshape(planned.shape)
    sampled = actual[donors]
    sampled += planned - planned[donors]
    sampled = within_sites(history.system, sampled, planned)
    return replace(history, actual_mw=sampled.reshape(history.actual_mw.shape), actual_minutes=5)
