"""CPU time of one fifteen-minute window on RTS-GMLC: `python benchmarks/fmm_window.py`."""

import time
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from features import ForecastErrors
from optimization import (
    FifteenMinuteMarket,
    ReserveRule,
    Result,
    SolveOptions,
    clear_day_ahead,
    real_time_basis,
)
from pipeline import read_case

DAYS = ("2020-07-10", "2020-09-01")
SCENARIOS = 25


def measure(day: str) -> None:
    """Time one shard of scenarios, from the first window to the last audit."""
    options = SolveOptions(gap=0.005)
    day_ahead = clear_day_ahead(read_case("rts-gmlc", day), reserve=ReserveRule(), options=options)
    forecast, commitment = real_time_basis(day_ahead.case, day_ahead.on)
    scenarios = ForecastErrors().draw(forecast, np.random.default_rng(0).spawn(SCENARIOS))
    market = FifteenMinuteMarket(forecast, commitment)
    started = time.process_time()
    outcomes = market.run(scenarios)
    seconds = time.process_time() - started
    solves: Counter[str] = Counter()
    for outcome in outcomes:
        if not isinstance(outcome, Result):
            raise outcome
        solves += outcome.solves
    print(f"{day}: {1000 * seconds / solves.total():.1f} ms a window; {dict(solves)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        for each in DAYS:
            measure(each)
