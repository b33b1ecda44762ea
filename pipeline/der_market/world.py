"""The transmission system's world on the days that the aggregators clear."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS, STEPS, History
from optimization.simulation.rules import MarketRules
from optimization.simulation.timing import Timing
from optimization.simulation.world import HistoryWorld
from pipeline.inputs.dated import DatedCase
from pipeline.inputs.traces import Trace, filled
from pipeline.simulating.setting import make_world


def market_rules(lost_load_usd_per_mwh: float, day_ahead_gap: float) -> MarketRules:
    """The simulator's usual markets, but for a day-ahead horizon that ends with the day.

    Each day stands alone, so a battery must end it as it began, and no cost falls beyond it.
    """
    lead_minutes = MarketRules.day_ahead.lead_minutes
    return MarketRules(
        day_ahead=Timing(minutes=60, intervals=HOURS, binding=HOURS, lead_minutes=lead_minutes),
        lost_load_usd_per_mwh=lost_load_usd_per_mwh,
        day_ahead_options=replace(MarketRules.day_ahead_options, gap=day_ahead_gap),
    )


def market_world(
    case: DatedCase, rules: MarketRules, dates: Sequence[dt.date]
) -> tuple[HistoryWorld, list[str]]:
    """A world without outages that covers these dates, and notes on what it assumes.

    Where the case has no actual series for them, the day-ahead forecast comes true.
    """
    notes = []
    try:
        history = case.history()
        history.require(days := list(map(history.number, dates)))
        history = history.until(max(days) + 1)
    except InputError as error:
        history = _as_forecast(case, dates)
        notes.append(
            "The case has no actual series for these days, so the day-ahead forecast comes true, "
            f"in straight lines between its hours ({str(error).splitlines()[0]})."
        )
    world, assumed = make_world(case, rules, seed=0, history=history)
    return replace(world, operations=replace(world.operations, initial=None)), notes + assumed


def _as_forecast(case: DatedCase, dates: Sequence[dt.date]) -> History:
    first = min(dates)
    days = (max(dates) - first).days + 1

    def cut(trace: Trace) -> Floats:
        for cause in filter(None, map(trace.gap, dates)):
            raise InputError(cause)
        return filled(trace.whole(first, days).reshape(days, -1)).ravel()

    hourly, parts = case.by_site("DAY_AHEAD", cut), STEPS // HOURS
    held = History(
        system=case.system,
        first_day=first,
        day_ahead_mw=hourly,
        actual_mw=hourly.repeat(parts, axis=0),
        time_zone=case.time_zone,
    )
    return replace(held, actual_mw=held.plan_mw(range(days), parts))
