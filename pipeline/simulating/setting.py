"""The world of a simulation, from a case and the tables that go with it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from features.forecast import real_time_forecaster
from features.outages import draw_outages
from optimization.errors import InputError
from optimization.grid.ancillary import Product
from optimization.grid.case import State
from optimization.grid.history import HOURS, History
from optimization.grid.hydro import with_flexible_hydro
from optimization.grid.operations import USUAL_RESERVES, Operations, Outage, Reserve
from optimization.simulation.rules import MarketRules
from optimization.simulation.world import HistoryWorld
from pipeline.inputs.cases import open_dated
from pipeline.inputs.dated import DatedCase
from pipeline.inputs.faults import as_source, some
from pipeline.inputs.operations import FORECASTS, read_forecasts, read_outages
from pipeline.inputs.traces import Cut
from pipeline.inputs.unit_terms import UNIT_TERMS, read_unit_terms, with_rows
from pipeline.params import Params

Table: TypeAlias = pd.DataFrame | str | Path | None
RANDOM = "random"
_MOST_DAYS = 36_600


def make_world(
    case: History | DatedCase | str | Path,
    rules: MarketRules,
    *,
    seed: int,
    outages: Table | Sequence[Outage] = None,
    unit_terms: Table = None,
    forecasts: Table = None,
    reserves: Sequence[Product | Reserve] | None = None,
    initial: State | None = None,
    flexible_hydro: bool = False,
    history: History | None = None,
    cut: Cut | None = None,
) -> tuple[HistoryWorld, list[str]]:
    """The world, and notes on what was assumed. The arguments are those of `simulate`.

    A `history` takes the place of the series in the case's folder, and `cut` then takes its days
    from the case's other series. The case's own outages and terms hold besides those given.
    """
    case = open_dated(str(case), simulated=True) if isinstance(case, str | Path) else case
    reader = None if isinstance(case, History) else case
    if history is None:
        history = case if isinstance(case, History) else case.history()
    notes = [*reader.assumptions] if reader else []
    if gaps := [history.date(day) for day in history.gaps]:
        notes.append(f"Days with gaps in their series are left out: {some(gaps)}.")
    operations = reader.operations(history, cut) if reader else Operations()
    held = tuple(e if isinstance(e, Reserve) else Reserve(product=e) for e in reserves or ())
    if reserves is None and not (held := operations.reserves):
        held = USUAL_RESERVES
        notes.append(
            "The case has no reserve products, so 1 % of demand is held "
            "as regulation each way, and 3 % as spinning reserve."
        )
    if reader and forecasts is None:
        forecasts = reader.table(FORECASTS)
    if forecasts is not None and not reader:
        raise InputError("a table of forecasts needs a case's folder, whose series it names")
    own_terms = reader.table(UNIT_TERMS) if reader else None
    if unit_terms is not None and not _is_file(unit_terms, own_terms):
        rows = read_unit_terms(as_source(unit_terms), history.system, history.time_zone)
        operations = replace(operations, terms=with_rows(operations.terms, rows, history))
    operations = replace(
        operations,
        reserves=held,
        vintages=read_forecasts(as_source(forecasts), reader, history)
        if reader and forecasts is not None
        else None,
        initial=initial or operations.initial,
    )
    if flexible_hydro:
        history, operations = with_flexible_hydro(history, operations)
    if reader and not reader.has_offers:
        history = with_usual_offers(history)
    world = HistoryWorld(
        history=history,
        forecaster=real_time_forecaster(history, rules.forecast_steps),
        operations=operations,
        lost_load_usd_per_mwh=rules.lost_load_usd_per_mwh,
    )
    world = with_outages(world, outages, seed)
    world.check()
    return world, notes


def usual_rules(case: History | DatedCase, *, hourly: bool = False) -> MarketRules:
    """The default rules with a case's own value of lost load, and its day-ahead periods.

    A trained policy needs the `hourly` day-ahead market that it was trained in.
    """
    rules = MarketRules()
    if isinstance(case, History):
        parts = 60 // case.day_ahead_minutes
    else:
        parts = case.day_ahead_periods // HOURS
        rules = replace(
            rules, lost_load_usd_per_mwh=case.lost_load_usd_per_mwh or rules.lost_load_usd_per_mwh
        )
    return rules if hourly else replace(rules, day_ahead=rules.day_ahead.in_periods_of(60 // parts))


def rules_of(params: Params) -> MarketRules:
    """The rules that a project trains its policy under."""
    gap = params.closed_loop.day_ahead_gap if params.closed_loop else params.day_ahead.gap
    return MarketRules(
        lost_load_usd_per_mwh=params.system.lost_load_usd_per_mwh,
        day_ahead_options=replace(MarketRules.day_ahead_options, gap=gap),
    )


def with_usual_offers(history: History) -> History:
    """For tables that have no offers of reserve or ramp: those follow the energy offers."""
    return replace(history, system=history.system.with_reserve_offers().with_ramp_offers())


def with_history(world: HistoryWorld, rules: MarketRules, history: History) -> HistoryWorld:
    """The same world with other series of the same days, or of its first days alone."""
    return replace(
        world, history=history, forecaster=real_time_forecaster(history, rules.forecast_steps)
    )


def with_outages(world: HistoryWorld, outages: Table | Sequence[Outage], seed: int) -> HistoryWorld:
    """The same world with further outages, given as `simulate` takes them."""
    own = world.operations.outages
    more = (each for each in _outages(outages, world.history, seed) if each not in own)
    return replace(world, operations=replace(world.operations, outages=(*own, *more)))


def require_count(name: str, value: object, least: int) -> None:
    """Refuse an option that is no whole number, or too small a one."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"--{name} is a whole number from {least}, not {value}")


def require_days(first: dt.date, days: int) -> None:
    """Refuse a count of days that no series could hold."""
    require_count("days", days, 1)
    if days > min(_MOST_DAYS, (dt.date.max - first).days):
        raise InputError(f"--days {days}: no series goes on for that long from {first}")


def _is_file(table: Table, path: Path | None) -> bool:
    return bool(path and isinstance(table, str | Path) and path.resolve() == Path(table).resolve())


def _outages(given: Table | Sequence[Outage], history: History, seed: int) -> tuple[Outage, ...]:
    if isinstance(given, str) and given == RANDOM:
        return draw_outages(history, seed)
    if isinstance(given, pd.DataFrame | str | Path):
        return read_outages(as_source(given), history.system, history.time_zone)
    return tuple(given or ())
