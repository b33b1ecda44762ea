"""Each market's distribution of errors for the days of a simulation, by one of three methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from features.error_series import ErrorSeries
from features.market_errors import MarketErrors, market_errors
from optimization.arrays import Floats, Ints
from optimization.simulation.rules import RESIDUAL, MarketRules
from optimization.simulation.timing import Timing
from optimization.simulation.world import HistoryWorld
from pipeline.policies.curves import LEVELS
from training.plain_rules import DAYS, histogram_mw, mosaic_mw

PLAIN_RULES = ("histogram", "mosaic")

_REAL_TIME_HISTOGRAM_DAYS = 30
_LOOK_BACK_DAYS = {"histogram": _REAL_TIME_HISTOGRAM_DAYS + 1, "mosaic": DAYS + 8}


@dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """What a method says of one market's runs. It is all that a policy knows of the method.

    Parameters
    ----------
    runs
        The numbers of the runs, rising.
    quantiles_mw
        The error's quantiles by zone, run, interval and level. The first zone is the whole system.
    bias_mw
        For a daily market, what is first added to the forecast, by run, interval and site.
    """

    runs: Ints
    quantiles_mw: Floats
    bias_mw: Floats | None = None

    def place(self, run: int) -> int:
        """Where a run stands in the arrays."""
        at = int(self.runs.searchsorted(run))
        assert self.runs[at] == run, "a policy is prepared for the days that it runs"
        return at


@dataclass(frozen=True, eq=False)
class Predicted:
    """An `Uncertainty`, and what scores it: these `rows` of the whole system's `series`.

    `outside` says by row and feature what lies outside a model's training range.
    """

    uncertainty: Uncertainty
    series: ErrorSeries
    rows: Ints
    outside: pd.DataFrame = field(default_factory=pd.DataFrame)


def range_counts(outside: pd.DataFrame) -> dict[str, Any]:
    """How many `rows` there are, how many are `out_of_range`, and the input that most often is."""
    count = int(outside.any(axis=1).sum())
    return {
        "rows": len(outside),
        "out_of_range": count,
        "input": outside.sum().idxmax() if count else None,
    }


def range_note(counts: Mapping[str, Any], what: str) -> str:
    """Those counts in words."""
    return f"{counts['out_of_range']:,} of {counts['rows']:,} {what} (most often {counts['input']})"


def uncertainty_of(predicted: Mapping[str, Predicted]) -> dict[str, Uncertainty]:
    """By market."""
    return {market: each.uncertainty for market, each in predicted.items()}


class Errors:
    """The errors of a world's markets on the `known` days, to predict those of the `days`.

    By default the `markets` are all that a policy buys in.
    """

    def __init__(
        self,
        world: HistoryWorld,
        rules: MarketRules,
        days: Sequence[int],
        known: range,
        zones: Sequence[Sequence[str]] = (),
        markets: Sequence[str] | None = None,
    ) -> None:
        self.world, self.days, self._known, self._zones = world, days, known, zones
        chosen = markets or [name for name in rules.timings if name != RESIDUAL]
        self.timings = {name: rules.timings[name] for name in chosen}

    @cached_property
    def markets(self) -> dict[str, MarketErrors]:
        """By market."""
        return market_errors(self.world, self.timings, self._known, self._zones)

    def predicted(
        self, market: str, quantiles: Callable[[int, ErrorSeries, Ints], Floats], *, zones: bool
    ) -> Predicted:
        """`quantiles` is given a zone's number, its series and some rows of that."""
        errors = self.markets[market]
        rows, width = errors.rows_for(self.days, self.timings[market]), errors.rows_a_run
        found = [quantiles(*each, rows) for each in enumerate(errors.zones[: None if zones else 1])]
        mw = np.reshape(found, (len(found), -1, width, len(LEVELS)))
        bias = errors.bias_mw
        uncertainty = Uncertainty(
            runs=errors.first + rows[::width] // width,
            quantiles_mw=mw,
            bias_mw=None if bias is None else bias[rows].reshape(mw.shape[1], width, -1),
        )
        return Predicted(uncertainty, errors.zones[0], rows)


def days_needed(methods: Sequence[str], days: Sequence[int]) -> range:
    """The days whose real-time errors these methods need, to run on some `days`."""
    back = max(_LOOK_BACK_DAYS.get(each, min(days)) for each in methods)
    return range(max(min(days) - back, 0), max(days) + 1)


def by_plain_rule(method: str, errors: Errors) -> Mapping[str, Predicted]:
    """By market. An hour is pooled with those beside it, as it has too few errors for a tail."""

    def quantiles(timing: Timing, _: int, series: ErrorSeries, rows: Ints) -> Floats:
        if method == "mosaic":
            return mosaic_mw(series, rows, LEVELS)
        days = DAYS if timing.is_daily else _REAL_TIME_HISTOGRAM_DAYS
        return histogram_mw(series, rows, LEVELS, days, hours_beside=1)

    return {
        market: errors.predicted(market, partial(quantiles, timing), zones=False)
        for market, timing in errors.timings.items()
    }
