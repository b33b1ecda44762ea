"""Policies' totals, and their paired differences, from a simulation's table of days."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from features.streams import stream
from optimization.markets.price_tables import shortages
from optimization.markets.uplift import UPLIFT, uplift_totals
from optimization.simulation.rules import ACTUAL, MarketRules
from optimization.simulation.timing import STEP_MINUTES
from pipeline.storage import load_table
from training.evaluation import mean_with_block_bootstrap

CONTROLS = ("none", "unrestricted")
COMPARED = ("total_usd", "cost_usd", "penalty_usd", "unserved_mwh")


def compared(days: pd.DataFrame, seed: int) -> dict[str, Any]:
    """`policies` over all days, and `differences` a day from `none`, or else from the first."""
    by_policy = days_by_policy(days)
    control = next((name for name in CONTROLS if name in by_policy), next(iter(by_policy)))
    return {
        "policies": {name: rows.sum().to_dict() for name, rows in by_policy.items()},
        "control": control,
        "differences": {
            name: paired_differences(rows, by_policy[control], seed)
            for name, rows in by_policy.items()
            if name != control
        },
    }


def priced_summary(
    folder: Path, policies: Sequence[str], rules: MarketRules, with_uplift: bool
) -> dict[str, Any]:
    """From the tables in a folder, by policy: each market's `shortages`, and any `uplift`."""
    minutes = {name: each.minutes for name, each in rules.timings.items()} | {ACTUAL: STEP_MINUTES}
    table = load_table(folder / "shortages.parquet", [("shortfall_mw", ">", 0)])
    short: dict[str, dict[str, Any]] = {name: {} for name in policies}
    for market, length in minutes.items():
        for policy, rows in table[table["market"] == market].groupby("policy"):
            short[policy] |= {market: found} if (found := shortages(rows, length / 60)) else {}
    if not with_uplift:
        return {"shortages": short}
    by_policy = load_table(folder / f"{UPLIFT}.parquet").groupby("policy", sort=False)
    return {"shortages": short, UPLIFT: {name: uplift_totals(rows) for name, rows in by_policy}}


def days_by_policy(days: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each policy's rows of a table of days, by their time."""
    return {
        str(name): rows.set_index("time").drop(columns="policy")
        for name, rows in days.groupby("policy", sort=False)
    }


def paired_differences(one: pd.DataFrame, other: pd.DataFrame, seed: int) -> dict[str, Any]:
    """One policy's days less the same days of another: the means, with their 95 % intervals."""
    return {
        figure: mean_with_block_bootstrap(
            (one - other)[figure].to_numpy(), stream(seed, "bootstrap")
        )
        for figure in COMPARED
    }
