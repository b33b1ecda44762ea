"""Policies' totals, and their paired differences, from a simulation's table of days."""

from typing import Any

import pandas as pd

from features.streams import stream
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
