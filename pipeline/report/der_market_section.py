"""The report on aggregators in the simulated markets, and on their real dispatch on the feeders."""

from collections.abc import Mapping

from pipeline.der_market.comparison import REFERENCE
from pipeline.der_market.parts import UNQUALIFIED
from pipeline.pages.page import Page
from pipeline.report.der_figures import add_awards, add_violations, add_voltages
from pipeline.report.der_market_part import MarketPart
from pipeline.report.feeder_map import Replayed, add_feeder_map
from pipeline.report.feeder_section import the_rules

_Metrics = Mapping[str, Mapping[str, float]]
_ROWS_LISTED, _AGGREGATORS_DRAWN = 60, 18


def add_market_sections(page: Page, market: MarketPart) -> None:
    """Two sections: what the caps cost and earn, and what the real dispatch does to the feeders."""
    der = market.metrics()["der"]
    _add_market(page, market, der)
    _add_feeders(page, market, der)


def _add_market(page: Page, market: MarketPart, der: _Metrics) -> None:
    page.heading("Aggregators in the market")
    gap_usd = market.days.loc[market.days["policy"] != REFERENCE, "gap_usd"].max()
    page.text(
        f"On {', '.join(market.params.days)}, the aggregators go through the day-ahead, "
        "fifteen-minute and five-minute markets. Unqualified ones offer all that they have. Exact "
        "caps hold for the forecast, with no allowance for its error, and a flat margin scales "
        "them down. Under every policy, the generators keep the commitments of a run without "
        f"aggregators, so that a day's MIP gap is at most ${gap_usd:,.2f}. Costs are the day-ahead "
        "market's: in real time, ties among the generators move the total by more than a few MW do."
    )
    if market.notes:
        page.text(" ".join(market.notes))
    columns = {
        "qualified_mwh": ("Qualified export (MWh)", ".1f"),
        "qualified_import_mwh": ("Qualified import (MWh)", ".1f"),
        "energy_mwh": ("Net energy (MWh)", ".1f"),
        "market_cost_usd": ("Day-ahead cost ($)", ",.0f"),
        "market_saving_usd": ("Saved by aggregators ($)", ",.0f"),
        "qualification_cost_usd": ("Cost of the caps ($)", ",.0f"),
        "profit_usd": ("Aggregators' profit ($)", ",.0f"),
    }
    page.labelled_table(der, columns, "MWh and dollars are means a day.")

    earned = market.by_aggregator()
    uncapped = earned["profit_usd"].xs(UNQUALIFIED, level="policy")
    earned["change_usd"] = earned["profit_usd"].sub(uncapped, level="aggregator")
    headers = {
        "qualified_mwh": "Qualified (MWh)",
        "export_mwh": "Exported (MWh)",
        "import_mwh": "Imported (MWh)",
        "revenue_usd": "Revenue ($)",
        "profit_usd": "Profit ($)",
        "change_usd": "Against no caps ($)",
    }
    page.table(
        earned.rename(columns=headers).rename_axis(["Aggregator", "Policy"]).reset_index(),
        "Each aggregator's day, over all the feeders that it is on. Revenue is from all markets, "
        "net of what it pays to charge. Profit takes its offers for its costs.",
        dict.fromkeys(headers.values(), ",.2f"),
        _ROWS_LISTED,
    )
    largest = earned["qualified_mwh"].xs(UNQUALIFIED, level="policy").nlargest(_AGGREGATORS_DRAWN)
    if len(largest) < len(uncapped):
        page.text(f"The figure has the {len(largest)} aggregators that offer the most.")
    drawn = market.aggregators[market.aggregators["aggregator"].isin(largest.index)]
    keys = ["aggregator", "policy", "day", "hour"]
    add_awards(page, drawn.drop(columns="feeder").groupby(keys, sort=False).sum().reset_index())


def _add_feeders(page: Page, market: MarketPart, der: _Metrics) -> None:
    page.heading("The real dispatch on the feeders")
    feeders = {name: feeder for name, (feeder, _) in market.params.all_feeders.items()}
    by_feeder = market.events.groupby(["feeder", "policy"], sort=False)["beyond_tolerance"].sum()
    harmful = by_feeder.unstack().reindex(index=list(feeders), columns=market.policies)
    worst = str(harmful[UNQUALIFIED].idxmax())
    page.text(
        "Each five minutes of the simulator's dispatch, reserve deployment included, is solved by "
        "power flow on the load and PV that the feeder really had. An event-hour is one feeder's "
        "hour, and counts by the worst of its twelve dispatches."
    )
    add_violations(page, der)
    ranges = {name: (own.min_voltage_pu, own.max_voltage_pu) for name, own in feeders.items()}
    add_voltages(page, market.events, {limit for own in ranges.values() for limit in own})
    if len(feeders) > 1:
        page.table(
            harmful.rename_axis("Feeder").reset_index(),
            "The hours in which the dispatch does harm, by feeder and policy.",
            most=_ROWS_LISTED,
        )
        page.text(f"What follows is the feeder {worst}, which is harmed most often without caps.")
    page.text(the_rules(feeders[worst]))
    buses, places, voltages, events = (
        table[table["feeder"] == worst].drop(columns="feeder")
        for table in (market.buses, market.places, market.voltages, market.events)
    )
    add_feeder_map(page, Replayed(buses, places, voltages, events, ranges[worst]))
