"""Which days a backtest holds out and which it learns from, and the rules of its markets."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from optimization.errors import InputError
from optimization.grid.history import History
from optimization.grid.products import RampPenalties
from optimization.simulation.rules import MarketRules
from optimization.solver.program import SolveOptions

Requirement = Literal["learned", "linear", "histogram", "fixed"]
POLICIES = ("proxy", "proxy_units", "deployment", "proxy_matched", "merit_order", "learned")
REFERENCE = "unrestricted"

_START_OF_MONTH = 14
_GUARD_DAYS = 1
_LEAD_IN_DAYS = 2
_LEAST_TRAINING_DAYS = 4

COVERAGE = 0.95
DEPLOYMENTS_EACH_WAY = 2
# Deployments stand at the requirement's edge, where a MW is seldom needed, and must not override
# its demand curve.
PENALTIES = RampPenalties(deployment_usd_per_mwh=200.0)
# Limits on nodes, not on time, so that the figures do not depend on the machine's speed.
MARKETS = MarketRules(
    day_ahead=replace(MarketRules.day_ahead, intervals=24),
    day_ahead_options=SolveOptions(gap=0.005, node_limit=200),
)
CLEARING = SolveOptions(gap=0.002, node_limit=200)
REPLAY = SolveOptions(gap=0.001, node_limit=500)


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a user may choose; the command's help says what each means."""

    seed: int = 2020
    requirement: Requirement = "learned"
    simulated_days: int = 24
    scenarios: int = 8
    five_minute: bool = False


@dataclass(frozen=True)
class Split:
    """Held-out `blocks` of days, and the days that any model may learn from."""

    blocks: tuple[range, ...]
    training: tuple[int, ...]

    @property
    def held_out(self) -> list[int]:
        """The days of all blocks."""
        return [day for block in self.blocks for day in block]

    def simulated(self, count: int) -> list[int]:
        """At most `count` training days, evenly spread."""
        places = (np.arange(count) + 0.5) / count * len(self.training)
        return [self.training[place] for place in np.unique(places.astype(int))]


def split_days(history: History, starts: Sequence[dt.date], length: int) -> Split:
    """Hold out `length` days from each start; by default from the 14th of every month.

    Weather lasts past midnight, so the day on either side of a block is not trained on either.
    """
    firsts = sorted(history.number(start) for start in starts) or [
        day
        for day in range(_LEAD_IN_DAYS, history.days - length + 1)
        if history.date(day).day == _START_OF_MONTH
        and history.gaps.keys().isdisjoint(range(day, day + length))
    ]
    if not firsts:
        raise InputError("the series hold no block from the 14th of a month; give --start")
    for first, following in zip(firsts, [*firsts[1:], history.days], strict=True):
        date = history.date(first)
        if first < _LEAD_IN_DAYS:
            raise InputError(f"--start {date}: its forecasts need {_LEAD_IN_DAYS} days before it")
        if first + length > following:
            limit = "the series end" if following == history.days else "the next block starts"
            raise InputError(f"the {length} days from {date} are not over when {limit}")
        history.require(range(first, first + length))
    barred = {
        day for first in firsts for day in range(first - _GUARD_DAYS, first + length + _GUARD_DAYS)
    }
    training = tuple(day for day in history.whole_days if day not in barred)
    if len(training) < _LEAST_TRAINING_DAYS:
        raise InputError(
            f"only {len(training)} days are left to train on, and {_LEAST_TRAINING_DAYS} are needed"
        )
    return Split(tuple(range(first, first + length) for first in firsts), training)
