"""The figures of a backtest's summary.json, from its tables. All are means a held-out day."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from optimization.markets.settlement import PAYMENTS, SUPPLIERS
from pipeline.studies.backtest.plan import POLICIES, REFERENCE
from training.evaluation import mean_with_interval, ratio_with_interval

COMPARED = ["cost_usd", "total_usd", "violation_mwh", "fast_start_intervals"]

_HOURS_A_PERIOD = 0.25


def market_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The replays, and each policy's clearing, deliverability and settlement."""
    days = tables["days"]
    count = days["day"].nunique()

    def of(policy: str, name: str) -> pd.DataFrame:
        return tables[name][tables[name]["policy"] == policy]

    replays = days[days["run"] != "clearing"].groupby("run", sort=False)
    return {
        "replay": {run: _replay(table) for run, table in replays},
        "clearing": {p: _clearing(of(p, "days"), of(p, "ramp"), of(p, "prices")) for p in POLICIES},
        "deliverability": {
            p: _deliverability(of(p, "deliverability"), of(p, "stranded"), count) for p in POLICIES
        },
        "settlement": {p: _settlement(of(p, "settlements"), count) for p in (REFERENCE, *POLICIES)},
    }


def _replay(days: pd.DataFrame) -> dict[str, Any]:
    """A block's days share weather and state, so each block is one sample of a difference."""
    blocks = days.groupby(["policy", "block"])[[*COMPARED, "gap_usd"]].mean()
    excess = {
        policy: blocks.loc[policy] - blocks.loc[REFERENCE] for policy in (REFERENCE, *POLICIES)
    }
    learned = excess["learned"]
    return {
        "policies": {
            policy: blocks.loc[policy].mean().to_dict()
            | {"excess_cost_usd": (blocks.loc[policy] - blocks.loc[REFERENCE])["cost_usd"].mean()}
            for policy in (REFERENCE, *POLICIES)
        },
        "learned_minus": {
            policy: {name: mean_with_interval((learned - other)[name]) for name in COMPARED}
            for policy, other in excess.items()
            if policy != "learned"
        },
        "share_of_excess_removed": {
            policy: {
                name: ratio_with_interval((excess[policy] - learned)[name], excess[policy][name])
                for name in ("cost_usd", "fast_start_intervals")
            }
            for policy in ("proxy", "proxy_units")
        },
    }


def _clearing(days: pd.DataFrame, ramp: pd.DataFrame, prices: pd.DataFrame) -> dict[str, float]:
    cleared = days.loc[days["run"] == "clearing", [*COMPARED, "gap_usd", "windows_at_node_limit"]]
    means = ramp.filter(like="_mw").mean()
    return {
        **cleared.mean().to_dict(),
        **means.to_dict(),
        "award_mw": means["up_award_mw"] + means["down_award_mw"],
        "ramp_up_usd_per_mwh": prices["ramp_up"].mean(),
        "ramp_down_usd_per_mwh": prices["ramp_down"].mean(),
        "lmp_deployment_congestion_usd_per_mwh": prices["lmp_deployment_congestion"].abs().mean(),
    }


def _deliverability(totals: pd.DataFrame, stranded: pd.DataFrame, days: int) -> dict[str, Any]:
    def share(rows: pd.DataFrame) -> float | None:
        awarded = rows["awarded_mw"].sum()
        return rows["deliverable_mw"].sum() / awarded if awarded else None

    by_line = stranded.groupby("line")["stranded_mw"].sum().sort_values(ascending=False)
    return {
        "share": share(totals),
        **{f"{way}_share": share(totals[totals["direction"] == way]) for way in ("up", "down")},
        "stranded_mwh_by_line": (by_line * _HOURS_A_PERIOD / days).to_dict(),
    }


def _settlement(paid: pd.DataFrame, days: int) -> dict[str, float]:
    """What suppliers get by payment, what demand pays, and the most that any day is out by."""
    supply, kind = paid["kind"].isin(SUPPLIERS), paid["kind"]
    return {
        **(paid.loc[supply, list(PAYMENTS)].sum() / days).to_dict(),
        "congestion_rent_usd": paid.loc[kind.isin(["line", "link"]), "total_usd"].sum() / days,
        "demand_pays_usd": -paid.loc[kind == "demand", "total_usd"].sum() / days,
        "imbalance_usd": paid.groupby("day")["total_usd"].sum().abs().max(),
    }
