"""The tables that say why a result's prices are what they are, and what it is short of."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.grid.network import load_share
from optimization.markets.margins import SURPLUS, UNSERVED
from optimization.markets.result import Margin, Result
from optimization.markets.tables import mean_lmp

COLUMNS: dict[str, dict[str, Any]] = {
    "price_parts": dict.fromkeys(
        ("reference_usd_per_mwh", "scarcity_usd_per_mwh", "penalty_usd", "gap_usd"), float
    ),
    "constraints": {
        **{"constraint": "str", "kind": "str", "level": float, "shadow_price": float},
        **{"lines_out": "str", "reference_factor": float},
    },
    "shift_factors": {"constraint": "str", "lines_out": "str", "bus": "str", "shift_factor": float},
    "marginal": {"unit": "str", "moved_mw": float, "offer_usd_per_mwh": float},
    "shortages": {
        "name": "str",
        **dict.fromkeys(("shortfall_mw", "usd_per_mwh", "scarcity_usd_per_mwh"), float),
    },
}
"""By table, the columns that follow the one of periods."""

_BINDS, _SHORT_MW = 1e-6, 1e-3


def price_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Those of `COLUMNS`, each with a column `period`. Shift factors are listed under period 0."""
    factors: dict[tuple[str, str], Floats] = {}
    rows: dict[str, list[Any]] = {
        "price_parts": [*_parts(result)],
        "constraints": sorted([*_binding(result, factors), *own_constraints(result)]),
        "marginal": [(at, *move) for at, each in _margins(result) for move in each.moves],
        "shortages": [*_short(result)],
    }
    rows["shift_factors"] = [
        (0, *key, bus, factor)
        for key, own in factors.items()
        for bus, factor in zip(result.case.system.buses, own.tolist(), strict=True)
    ]
    return {name: as_table(name, rows[name]) for name in COLUMNS}


def as_table(name: str, rows: Sequence[Any]) -> pd.DataFrame:
    """One of the tables, from rows that begin with their period."""
    columns = {"period": "int64", **COLUMNS[name]}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def own_constraints(result: Result) -> Iterator[tuple[Any, ...]]:
    """The rows of `constraints` for a case's own that bind."""
    if (prices := result.constraint_usd_per_h) is None:
        return
    output = np.hstack([result.power_mw, result.batteries.output_mw, result.renewable_mw])
    for period, at in np.argwhere(np.abs(prices) > _BINDS).tolist():
        each = result.case.constraints[at]
        of_output, of_status = each.weights(result.case.system)
        level = output[period] @ of_output + result.on[period] @ of_status
        yield period, each.name, "own", level, prices[period, at], "", np.nan


def shortages(table: pd.DataFrame, hours: float) -> list[dict[str, Any]]:
    """From a table of `shortages` in periods of so many hours: each one's totals, largest first."""
    short = table[table["shortfall_mw"] > _SHORT_MW].groupby("name")["shortfall_mw"]
    found = [
        {"name": name, "mwh": hours * mw.sum(), "most_mw": mw.max(), "periods": len(mw)}
        for name, mw in short
    ]
    return sorted(found, key=lambda each: -each["mwh"])


def shortages_of(result: Result) -> list[dict[str, Any]]:
    """The same for a result."""
    return shortages(as_table("shortages", [*_short(result)]), result.case.period_hours)


def _margins(result: Result) -> Iterator[tuple[int, Margin]]:
    return ((at, e) for at, e in enumerate(() if result.margins is None else result.margins) if e)


def _parts(result: Result) -> Iterator[tuple[Any, ...]]:
    known = dict(_margins(result))
    for period, price in enumerate(mean_lmp(result)):
        scarcity, gap = np.nan, result.gap_usd
        if own := known.get(period):
            scarcity, gap = sum(own.scarcity_usd_per_mwh.values()), own.gap_usd
        yield period, price, scarcity, result.penalty_usd[period], gap


def _short(result: Result) -> Iterator[tuple[Any, ...]]:
    """Whatever is short in a period, or adds to its price by being short in any."""
    case, nothing = result.case, np.zeros(result.case.periods)
    lost_load = nothing + (case.lost_load_usd_per_mwh or 0)
    series = {
        UNSERVED: (result.shortfall_mw.sum(axis=1), lost_load),
        SURPLUS: (result.surplus_mw.sum(axis=1), -lost_load),
    }
    if bought := result.procurement:
        pairs = zip(bought.shortfall_mw.T, bought.usd_per_mwh.T, strict=True)
        series |= dict(zip(bought.names, pairs, strict=True))
    if (overload := result.overload_mw) is not None:
        for at in np.flatnonzero(overload.max(axis=0, initial=0) > _SHORT_MW):
            line = case.system.lines[at]
            series[f"line {line.name}"] = (
                overload[:, at],
                nothing + (line.overload_usd_per_mwh or 0),
            )
    scarce = {at: each.scarcity_usd_per_mwh for at, each in _margins(result)}
    for period in range(case.periods):
        added = scarce.get(period, {})
        for name in dict.fromkeys([*series, *added]):
            mw, usd = (each[period] for each in series.get(name, (nothing, nothing + np.nan)))
            if mw > _SHORT_MW or name in added:
                yield period, name, max(mw, 0), usd, added.get(name, 0.0)


def _binding(result: Result, factors: dict[tuple[str, str], Floats]) -> Iterator[tuple[Any, ...]]:
    """The lines and links whose limits cost something. Each line's shift `factors` are noted."""
    case, system = result.case, result.case.system
    if result.lmp is None or result.line_usd_per_mwh is None:
        return
    shares, is_open = load_share(case.usual_demand_mw), case.is_open
    names, injection = np.array([each.name for each in system.lines]), result.injection_mw

    def row(period: int, line: int, out: Bools, price: float) -> tuple[Any, ...]:
        key, left = (str(names[line]), ", ".join(names[out])), system.without(out)
        place = line - int(out[:line].sum())
        if key not in factors:
            factors[key] = left.network.factors(np.array([place]))[0]
        flow = factors[key] @ injection[period] + left.loop_flow_mw[place]
        return period, key[0], "line", flow, price, key[1], factors[key] @ shares[period]

    prices = result.line_usd_per_mwh * ~is_open
    for period, line in np.argwhere(np.abs(prices) > _BINDS).tolist():
        yield row(period, line, is_open[period], prices[period, line])
    for period, each in _margins(result):
        for outage, line, price in each.after_outages:
            yield row(period, line, np.isin(names, system.contingencies[outage].lines), price)
    sending, receiving = (result.lmp[:, end] for end in system.link_ends)
    across = (1 - system.link_loss_share) * receiving - sending
    for period, at in np.argwhere(np.abs(across) > _BINDS).tolist():
        level = result.link_mw[period, at]
        yield period, system.links[at].name, "link", level, across[period, at], "", np.nan
