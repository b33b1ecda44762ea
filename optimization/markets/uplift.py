"""What units are owed, and what they forgo, under each rule of pricing."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from optimization.arrays import Bools, Floats
from optimization.markets.result import Result
from optimization.markets.self_schedule import SelfSchedules
from optimization.markets.settlement import settle_each

FIXED, FAST_START = "fixed-commitment", "fast-start"
UPLIFT = "uplift"
"""The name of the table."""


def with_fast_start_prices(
    tables: Mapping[str, pd.DataFrame], fast: Result
) -> dict[str, pd.DataFrame]:
    """A result's tables with the prices of `fast` beside its own."""
    assert fast.lmp is not None
    prices, required = tables["prices"], tables.get("requirements")
    lmp = pd.Series(fast.lmp.ravel()).where(prices["lmp"].notna())
    changed = {"prices": prices.assign(lmp_fast_start=lmp)}
    if required is not None:
        names, bought = [*required["requirement"].unique()], fast.procurement
        usd = bought.only(names).usd_per_mwh.ravel() if bought else np.zeros(0)
        changed["requirements"] = required.assign(fast_start_usd_per_mwh=usd)
    return {**tables, **changed}


def day_ahead_uplift(result: Result, fast: Result) -> pd.DataFrame:
    """The table of both rules for a market that stands alone, given its `fast` prices."""
    alone = SelfSchedules()
    forgone = alone.forgone_usd(result, commits=True)
    repriced = forgone if fast is result else alone.forgone_usd(fast, commits=True)
    tables = [
        uplift_table(FIXED, [result], {"": forgone}),
        uplift_table(FAST_START, [fast], {"": repriced}),
    ]
    return pd.concat(tables, ignore_index=True)


def uplift_table(
    rule: str,
    markets: Sequence[Result],
    forgone: Mapping[str, Sequence[Floats]],
    made_whole: Bools | bool = True,
) -> pd.DataFrame:
    """A row for each unit, in dollars.

    Parameters
    ----------
    rule
        The name of the rule that the `markets` are priced by.
    markets, made_whole
        As `settle_each` takes them.
    forgone
        By a prefix for its columns, each market's `SelfSchedules.forgone_usd`.
    """
    names = markets[0].case.system.fleet.names
    books = settle_each(*markets, made_whole=made_whole)
    paid = pd.concat(books).select_dtypes("number").groupby(level=0).sum()[: len(names)]
    columns = {
        "pricing": rule,
        "unit": names,
        "revenue_usd": paid["total_usd"] - paid["make_whole_usd"],
        "cost_usd": paid["cost_usd"],
        "make_whole_usd": paid["make_whole_usd"],
    }
    for prefix, (lost, _) in forgone.items():
        columns[f"{prefix}lost_opportunity_usd"] = lost
    return pd.DataFrame(columns | {"floor_usd": sum(floors for _, floors in forgone.values())})


def uplift_totals(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    """By rule, the sums over all units."""
    totals = table.groupby("pricing", sort=False)[[e for e in table if e.endswith("_usd")]].sum()
    return {str(rule): row.to_dict() for rule, row in totals.iterrows()}
