"""One day: its predictions, its day-ahead market, and the tables of both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from optimization.markets.joining import joined
from optimization.markets.price_tables import shortages_of
from optimization.markets.result import Result
from optimization.markets.settlement import settle
from optimization.simulation.day_ahead import Handover, clear_next_day
from optimization.simulation.policy import Policy
from optimization.simulation.rules import DAY_AHEAD, MarketRules
from optimization.simulation.tables import market_tables, settlement_table
from optimization.simulation.world import HistoryWorld
from pipeline.der_market.parts import envelopes_of, with_feeders
from pipeline.market_files import binding_lines
from pipeline.operating.feeders import ISSUED, DailyFeeder, FeederDay
from pipeline.operating.predictions import outlook_mw, requirement_table, response_table
from pipeline.paths import MAIN_FEEDER
from pipeline.policies import Method, prepared

REQUIREMENT, FACTORS = "requirement", "response_factors"


def caps_name(feeder: str) -> str:
    """The name of a feeder's table of caps. Each has its own, as `clear` takes one feeder's."""
    return "capacity" if feeder == MAIN_FEEDER else f"capacity_{feeder}"


@dataclass(frozen=True, kw_only=True, eq=False)
class ClearedDay:
    """The `result` of the day's own hours, and what it hands over to the next day."""

    result: Result
    handover: Handover
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[str]


def clear_day(
    world: HistoryWorld,
    rules: MarketRules,
    name: str,
    policy: Policy | Method,
    feeders: Mapping[DailyFeeder, FeederDay],
    start: Handover | None,
) -> ClearedDay:
    """The last day of a world with no aggregators, under the policy of this `name`."""
    history, day = world.history, world.history.days - 1
    date, trained = history.date(day), getattr(policy, "trained", None)
    ready, notes = prepared({name: policy}, world, rules, [day], day, markets=[DAY_AHEAD])
    caps, whole = {each.name: each.issue(date, known) for each, known in feeders.items()}, world
    if offers := [each.offers for each in caps.values()]:
        whole = with_feeders(world, offers)
        envelopes = envelopes_of(offers, ISSUED, history, [date])
        whole = replace(whole, operations=replace(whole.operations, envelopes=envelopes))
    run = clear_next_day(whole, rules, ready[name], day, start)
    result = joined([run.result], run.timing.binding_rows)

    tables = market_tables(DAY_AHEAD, result, [run], date)
    tables["settlements"] = settlement_table(DAY_AHEAD, settle(result), date)
    for table in tables.values():
        table.insert(0, "policy", pd.Series(name, table.index, dtype="str"))
    outlook = outlook_mw(world, rules, day)
    tables[REQUIREMENT] = requirement_table(world, run, ready[name], outlook)
    tables |= {caps_name(feeder): each.table for feeder, each in caps.items()}
    notes += [note for each in caps.values() for note in each.notes]
    if trained and trained.response:
        factors = tables[FACTORS] = response_table(world, run, trained.response, outlook)
        if outside := int(factors["out_of_range"].sum()):
            notes.append(
                f"{outside:,} of {len(factors):,} response factors lie outside training's range."
            )
    totals = {
        "cost_usd": result.cost_usd,
        "penalty_usd": float(result.penalty_usd.sum()),
        "total_usd": result.objective_usd,
        "unserved_mwh": float(result.shortfall_mw.sum()) * result.case.period_hours,
    }
    summary = {
        "date": str(date),
        "start": str(date),
        "days": 1,
        "status": result.status,
        "gap_usd": result.gap_usd,
        "policies": {name: totals},
        "shortages": {name: {DAY_AHEAD: short} if (short := shortages_of(result)) else {}},
        "binding_lines": binding_lines(result),
        "qualified_mwh": {e: float(each.table["qualified_mw"].sum()) for e, each in caps.items()},
    }
    return ClearedDay(
        result=result, handover=Handover.after(run), summary=summary, tables=tables, notes=notes
    )
