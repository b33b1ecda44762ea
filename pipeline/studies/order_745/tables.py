"""The searches' results, as the summary's figures and as tables."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from optimization.markets.tables import result_tables
from optimization.order_745.dispatch import Response
from optimization.order_745.market import Market, Priced
from pipeline.studies.order_745.runs import Answer, Sweep

_NOISE_MW = 1e-6


def dispatch_figures(market: Market, priced: Priced | None) -> dict[str, Any] | None:
    """Of one plain dispatch, if there is one. Dollars are for an hour."""
    if priced is None:
        return None
    beyond = market.system.beyond_range_mw(priced.result.flow_mw[0])
    return {
        "response_mw": float(priced.response_mw.sum()),
        "responding_buses": int((priced.response_mw > _NOISE_MW).sum()),
        "average_lmp": priced.average_lmp,
        "highest_lmp": float(priced.lmp[market.priced].max()),
        "average_price": priced.average_price,
        "generation_usd": priced.result.cost_usd,
        "response_payment_usd": float(priced.response_mw @ priced.lmp),
        "lines_at_a_limit": int((beyond > -_NOISE_MW).sum()),
    }


def search_figures(market: Market, response: Response) -> dict[str, Any]:
    """What one search found, and how far that is proven."""
    confirmed, local = response.confirmed, response.local
    return {
        "status": response.status,
        "after": dispatch_figures(market, response.after),
        "lower_bound": response.lower_bound if np.isfinite(response.lower_bound) else None,
        "unproven_big_m": response.unproven_big_m,
        "price_difference": confirmed.price_difference if confirmed else None,
        "local_response_mw": float(local.priced.response_mw.sum()) if local else None,
        "stages": [asdict(stage) for stage in response.stages],
    }


def answer_figures(answer: Answer) -> dict[str, Any]:
    """Of one variant."""
    goal, after, untested = answer.goal, answer.response.after, answer.untested
    return {
        "outcome": answer.outcome,
        "objective": goal.score(after) if after else None,
        **search_figures(goal.market, answer.response),
        "without_test": search_figures(goal.market, untested) if untested else None,
    }


def curve_figures(market: Market) -> dict[str, Any]:
    """Of the price curve with no network."""
    curve = market.uncongested_curve()
    price, (mw, usd) = curve.price(market.total_mw), curve.threshold() or (None, None)
    return {
        "price": price if np.isfinite(price) else None,
        "threshold_mw": mw,
        "threshold_usd_per_mwh": usd,
    }


def study_tables(
    market: Market, answers: Mapping[str, Answer], sweep: Sweep | None
) -> dict[str, pd.DataFrame]:
    """The dispatch with no response is the variant `before`."""
    curve, first = market.uncongested_curve(), next(iter(answers.values()))
    buses = {
        "bus": market.system.buses,
        "demand_mw": market.demand_mw,
        "max_mw": first.goal.providers.max_mw,
    }
    dispatches = {"before": (market.before, None)} | {
        name: (found.priced, found.point.lmp)
        for name, answer in answers.items()
        if (found := answer.response.confirmed)
    }
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, (priced, model_lmp) in dispatches.items():
        if priced:
            cleared = result_tables(priced.result)
            own = {kind: cleared[kind].drop(columns="period") for kind in ("dispatch", "flows")}
            own["buses"] = pd.DataFrame(buses).assign(
                response_mw=priced.response_mw,
                lmp=np.where(market.priced, priced.lmp, np.nan),
                model_lmp=np.nan
                if model_lmp is None
                else np.where(market.priced, model_lmp, np.nan),
            )
            for kind, table in own.items():
                parts.setdefault(kind, []).append(table.assign(variant=name))
    tables = {kind: pd.concat(each, ignore_index=True) for kind, each in parts.items()}
    tables["curve"] = pd.DataFrame({"demand_mw": curve.mw, "usd_per_mwh": curve.usd_per_mwh})
    return tables | ({"sweep": _sweep_table(sweep)} if sweep else {})


def _sweep_table(sweep: Sweep) -> pd.DataFrame:
    """The last row is the lowest cap's."""
    goal, lowest = sweep.goal, sweep.lowest
    rows = []
    last = goal.level(lowest.after) if lowest.after and sweep.floor is None else sweep.floor
    for cap, found in [*sweep.steps, (last, lowest)]:
        row = {"cap": cap, "status": found.status if found else "time_limit"}
        if found:
            row |= {"unproven_big_m": found.unproven_big_m}
            row |= dispatch_figures(goal.market, found.after) or {}
        rows.append(row)
    numbers = [
        "cap",
        "response_mw",
        "average_lmp",
        "highest_lmp",
        "average_price",
        "unproven_big_m",
    ]
    return pd.DataFrame(rows, columns=[*numbers, "status"]).astype(dict.fromkeys(numbers, float))
