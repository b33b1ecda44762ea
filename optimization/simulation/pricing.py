"""A simulated day priced again by the fast-start rule, and its units' uplift under both rules."""

from dataclasses import replace

import numpy as np
import pandas as pd

from optimization.markets.fast_start import FastStartPricing
from optimization.markets.joining import joined
from optimization.markets.result import Result
from optimization.markets.self_schedule import SelfSchedules
from optimization.markets.uplift import FAST_START, FIXED, uplift_table
from optimization.simulation.day import Day
from optimization.simulation.rules import ACTUAL, DAY_AHEAD, FIVE_MINUTE, RESIDUAL


def repriced(day: Day) -> tuple[dict[str, Result], pd.DataFrame]:
    """Each market's binding intervals at fast-start prices, and the table of uplift.

    A unit may choose its own commitment a day ahead, but only its dispatch and awards in real time.
    Runs overlap, so what is forgone in each counts for the share of its horizon that it settles.
    """
    fixed = {name: [run.result for run in runs] for name, runs in day.runs.items()}
    fast, forgone = dict[str, list[Result]](), {FIXED: {}, FAST_START: {}}  # type: ignore[var-annotated]
    for market, runs in day.runs.items():
        if market == ACTUAL:
            continue
        pricing, alone, timing = FastStartPricing(), SelfSchedules(), runs[0].timing
        fast[market] = [pricing(run.result, run.detail) for run in runs]
        if market == RESIDUAL:
            continue
        lost = np.zeros((2, 2, len(day.forced_out)))
        for one, other in zip(fixed[market], fast[market], strict=True):
            lost[0] += (own := alone.forgone_usd(one, commits=market == DAY_AHEAD))
            lost[1] += (
                own if other is one else alone.forgone_usd(other, commits=market == DAY_AHEAD)
            )
        for rule, usd in zip(forgone, lost * timing.binding / timing.intervals, strict=True):
            forgone[rule][market.replace("-", "_") + "_"] = usd
    markets = {
        name: joined(own, day.runs[name][0].timing.binding_rows) for name, own in fast.items()
    }
    actual, lmp = day.markets[ACTUAL], markets[FIVE_MINUTE].lmp
    assert lmp is not None
    markets[ACTUAL] = replace(actual, lmp=lmp.repeat(actual.case.periods // len(lmp), axis=0))
    tables = [
        uplift_table(
            rule, [e for name, e in own.items() if name != RESIDUAL], forgone[rule], ~day.forced_out
        )
        for rule, own in ((FIXED, day.markets), (FAST_START, markets))
    ]
    return markets, pd.concat(tables, ignore_index=True)
