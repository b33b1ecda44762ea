"""What the stages `clear_der` and `replay_feeder` left of a feeder's year, and its figures.

The methods are those of a `FeederPart` that concern the market, for that part to pass on.
"""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline import paths
from pipeline.der_market.comparison import REFERENCE
from pipeline.der_market.parts import UNQUALIFIED
from pipeline.der_market.replay import TABLES
from pipeline.params import Params
from pipeline.report.der_figures import ranges_by_hour
from pipeline.report.der_metrics import policy_metrics
from pipeline.report.feeder_part import Problem
from pipeline.storage import load_json, load_table

_EARNED = ["export_mwh", "import_mwh", "revenue_usd", "profit_usd"]


@dataclass(frozen=True, kw_only=True, eq=False)
class MarketPart:
    """The stored tables, as docs/aggregators.md describes them, and the market's `notes`."""

    params: Params
    days: pd.DataFrame
    aggregators: pd.DataFrame
    earnings: pd.DataFrame
    events: pd.DataFrame
    voltages: pd.DataFrame
    buses: pd.DataFrame
    places: pd.DataFrame
    notes: list[str]

    @classmethod
    def load(cls, params: Params) -> "MarketPart":
        """Read the two stages' outputs."""
        folders = dict.fromkeys(("days", "aggregators", "earnings"), paths.DER_MARKETS)
        folders |= dict.fromkeys(TABLES, paths.FEEDER_REPLAY)
        tables = {name: load_table(at / f"{name}.parquet") for name, at in folders.items()}
        notes = load_json(paths.DER_MARKETS / "summary.json")["notes"]
        return cls(params=params, notes=notes, **tables)

    @property
    def policies(self) -> list[str]:
        """Those that were cleared, from `unqualified` on."""
        return list(self.aggregators["policy"].unique())

    def metrics(self) -> dict[str, Any]:
        """The keys `der`, by policy, and `aggregators`, by name and policy, of metrics.json.

        MWh and dollars are means a day. An event-hour is one feeder's hour, with the worst of its
        twelve dispatches. Costs are those of the day-ahead market, with its penalties.
        """
        cost_usd = self.days.groupby("policy")["day_ahead_usd"].mean()
        earned, der = self.by_aggregator(), {}
        totals = earned.groupby("policy").sum()
        for policy in self.policies:
            events, awards = (e[e["policy"] == policy] for e in (self.events, self.aggregators))
            der[policy] = policy_metrics(events, awards) | {
                "qualified_import_mwh": float(
                    awards["qualified_import_mw"].sum() / self._day_count
                ),
                "market_cost_usd": float(cost_usd[policy]),
                "market_saving_usd": float(cost_usd[REFERENCE] - cost_usd[policy]),
                "qualification_cost_usd": float(cost_usd[policy] - cost_usd[UNQUALIFIED]),
                "revenue_usd": float(totals.at[policy, "revenue_usd"]),
                "profit_usd": float(totals.at[policy, "profit_usd"]),
            }
        by_name = {
            name: own.droplevel("aggregator").to_dict("index")
            for name, own in earned.groupby("aggregator", sort=False)
        }
        return {"der": der, "aggregators": by_name}

    def by_aggregator(self) -> pd.DataFrame:
        """By aggregator and policy: MWh, revenue and profit a day, summed over its feeders."""
        keys = ["aggregator", "policy"]
        table = self.earnings.groupby(keys)[_EARNED].sum()
        table.insert(0, "qualified_mwh", self.aggregators.groupby(keys)["qualified_mw"].sum())
        order = [self.earnings["aggregator"].unique(), self.policies]
        return table.reindex(pd.MultiIndex.from_product(order, names=keys)) / self._day_count

    def problems(self) -> dict[str, Problem]:
        """By their keys under `problems` in metrics.json."""
        return {
            "unsolved_feeder_events": Problem(
                "Feeder hours in which a dispatch has no power flow",
                int((~self.events["converged"]).sum()),
            ),
            "departed_commitments": Problem(
                "Five minutes in which a generator could not keep the reference's status",
                int(self.days["status_departures"].sum()),
            ),
        }

    def findings(self) -> dict[str, str]:
        """A question for the first screen, with its answer."""
        der = self.metrics()["der"]
        free, learned = der[UNQUALIFIED], der["learned"]
        harmful = self.events.groupby("policy")["beyond_tolerance"].agg(["sum", "size"])
        answer = (
            f"With learned caps the day-ahead market costs "
            f"${max(learned['qualification_cost_usd'], 0):,.0f} a day more than with none, and the "
            f"aggregators' profit is ${learned['profit_usd']:,.0f} a day, against "
            f"${free['profit_usd']:,.0f}. Their real dispatch harms a feeder in "
            f"{harmful.at['learned', 'sum']:,} of {harmful.at['learned', 'size']:,} hours, against "
            f"{harmful.at[UNQUALIFIED, 'sum']:,}."
        )
        return {"What does qualification cost?": answer}

    def plots(self) -> dict[str, pd.DataFrame]:
        """The tables `qualified_mw` and `highest_voltage`: `hour`, and a column for each policy."""
        totals = self.aggregators.groupby(["policy", "hour"])["qualified_mw"].sum()
        by_hour = {
            "qualified_mw": totals / self._day_count,
            "highest_voltage": ranges_by_hour(self.events)["max_vm_pu"],
        }
        return {
            name: each.unstack("policy")[list(paths.DER_POLICIES)].reset_index()
            for name, each in by_hour.items()
        }

    @property
    def _day_count(self) -> int:
        return int(self.days["day"].nunique())
