"""What a market with demand bids costs society, and what its prices are."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.grid.case import Case
from optimization.grid.demand_bids import KINDS, ElasticBid
from optimization.markets.result import Result
from optimization.markets.settlement import settle
from optimization.markets.tables import mean_lmp


def mixes(case: Case) -> dict[str, Case]:
    """The case with no bid flexible, with each kind alone, and with several together."""
    kinds = [kind for kind in KINDS if any(bid.kind == kind for bid in case.demand_bids)]
    chosen = {"fixed": list[str]()} | {kind: [kind] for kind in kinds}
    if len(kinds) > 2 and "storage" in kinds:
        chosen["all but storage"] = kinds[:-1]
    if len(kinds) > 1:
        chosen["all"] = kinds
    return {name: _only(case, flexible) for name, flexible in chosen.items()}


def _only(case: Case, kinds: Collection[str]) -> Case:
    others = tuple(bid for bid in case.demand_bids if bid.kind not in kinds)
    own = tuple(bid for bid in case.demand_bids if bid.kind in kinds)
    return replace(replace(case, demand_bids=others).with_fixed_demand(), demand_bids=own)


def social_cost_usd(result: Result) -> float:
    """Costs and penalties, with the value of the elastic blocks that were not served."""
    elastic = (bid for bid in result.case.demand_bids if isinstance(bid, ElasticBid))
    value = sum(float((bid.mw * bid.usd_per_mwh).sum()) for bid in elastic)
    return result.objective_usd + result.case.period_hours * value


def figures(result: Result) -> dict[str, Any]:
    """A market's welfare, prices and payments."""
    paid, price = settle(result), mean_lmp(result)
    by_kind = paid.groupby("kind")[["total_usd", "energy_usd", "ramp_usd", "cost_usd"]].sum()
    by_kind = by_kind.reindex(["demand", "unit", *KINDS], fill_value=0.0)
    return {
        "status": result.status,
        "gap_usd": result.gap_usd,
        "social_cost_usd": social_cost_usd(result),
        "generation_cost_usd": by_kind.at["unit", "cost_usd"] + result.plant_cost_usd.sum(),
        "consumer_payment_usd": -by_kind["total_usd"].drop(["unit", "storage"]).sum(),
        "storage_profit_usd": by_kind.at["storage", "energy_usd"],
        "demand_ramp_usd": by_kind.loc[list(KINDS), "ramp_usd"].sum(),
        "mean_lmp": price.mean(),
        "highest_lmp": price.max(),
        "lmp_deviation": price.std(),
        "peak_mw": served_mw(result).max(),
        "violation_mwh": result.violation_mwh,
        "unmet_requirement_mwh": result.unmet_requirement_mwh,
    }


def served_mw(result: Result) -> Floats:
    """The system's demand in each period, fixed and flexible."""
    return np.sum(result.case.demand_mw - result.shortfall_mw + result.flexible_mw, axis=1)
