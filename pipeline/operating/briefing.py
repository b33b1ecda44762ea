"""A day's briefing, on one page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from optimization.markets.result import Result
from optimization.markets.tables import mean_lmp
from optimization.simulation.rules import DAY_AHEAD
from pipeline.inputs.faults import some
from pipeline.operating.day import REQUIREMENT, caps_name
from pipeline.pages.cells import HASH_DIGITS, model_facts
from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREY, ORANGE, SKY, legend, log_beyond, panels
from pipeline.pages.prices import add_shortages, shortage_list

_SHOWN = 12


def briefing(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], result: Result
) -> Page:
    """The answers first. The `result` is that of the day's own hours."""
    ((policy, totals),) = summary["policies"].items()
    page = Page(
        f"Briefing for {summary['date']}", f"{summary['case']}, a day ahead, under {policy}"
    )
    need = tables[REQUIREMENT][tables[REQUIREMENT]["market"] == DAY_AHEAD]
    net_load, price, up = result.case.net_load_mw, mean_lmp(result), need["up_mw"].to_numpy()
    short = summary["shortages"][policy].get(DAY_AHEAD)
    dearest = tables["shortages"].query("shortfall_mw > 0")["usd_per_mwh"].abs().max()
    page.finding(
        "Is anything short?",
        f"Yes: {shortage_list(short)}. A MW that is short is priced at up to {dearest:,.0f} $/MWh."
        if short
        else "No. Demand and every requirement are met.",
    )
    room = f"The market asks for up to {up.max():,.0f} MW of imbalance reserve, at {_hour(up)}."
    page.finding(
        "How high does net load go?",
        f"To {net_load.max():,.0f} MW at {_hour(net_load)}. "
        + (room if up.any() else "The policy asks for no imbalance reserve."),
    )
    assert result.lmp is not None
    hour, bus = np.unravel_index(result.lmp.argmax(), result.lmp.shape)
    page.finding(
        "What does the day cost?",
        f"${totals['cost_usd']:,.0f}, with a MIP gap of ${summary['gap_usd']:,.0f}. The mean price "
        f"runs from {price.min():z,.0f} to {price.max():z,.0f} $/MWh. The highest is "
        f"{result.lmp.max():z,.0f}, at bus {result.case.system.buses[bus]} at {hour:02}:00.",
    )
    if qualified := summary["qualified_mwh"]:
        amounts = some(f"{mwh:,.1f} MWh on {name}" for name, mwh in qualified.items())
        page.finding("What may the aggregators export?", f"Up to {amounts}.")
    page.caution(*summary["notes"])

    page.heading("The day")
    _add_hours(page, result, need)
    add_shortages(page, summary["shortages"])
    _add_changes(page, result)
    _add_lines(page, tables["constraints"])
    if qualified:
        page.heading("Qualified capacity")
        _add_caps(page, {name: tables[caps_name(name)] for name in qualified})
    page.heading("What it used")
    inputs, facts = (
        summary["inputs"],
        {"First state": summary["started_from"] or "The market's own"},
    )
    facts["Actuals until"] = inputs["actuals_until"]
    for name, each in summary["models"].items():
        facts[f"Model of {name}"] = model_facts(each)
    for name, each in inputs["tables"].items():
        facts[name.capitalize()] = (
            f"{each['file'] or 'a DataFrame'}, {each['sha256'][:HASH_DIGITS]}"
        )
    page.facts(facts, "Each with the start of its SHA-256 hash; summary.json has the whole.")
    return page


def _hour(values: np.ndarray) -> str:
    return f"{values.argmax():02}:00"


def _add_hours(page: Page, result: Result, need: pd.DataFrame) -> None:
    assert result.lmp is not None
    figure, (load, price) = panels(1, 2, height=2.8)
    edges, net_load = np.arange(len(need) + 1), result.case.net_load_mw
    band = net_load + need["up_mw"].to_numpy(), net_load - need["band_down_mw"].to_numpy()
    load.stairs(band[0], edges, baseline=band[1], fill=True, color=SKY, alpha=0.4, label="Band")
    load.stairs(net_load, edges, baseline=None, color=BLUE, lw=1.5, label="As cleared")
    if need["correction_mw"].any():
        given = net_load - need["correction_mw"].to_numpy()
        load.stairs(given, edges, baseline=None, color=GREY, ls="--", label="As forecast")
    lowest, highest = result.lmp.min(axis=1), result.lmp.max(axis=1)
    price.stairs(highest, edges, baseline=lowest, fill=True, color=ORANGE, alpha=0.3)
    price.stairs(mean_lmp(result), edges, baseline=None, color=ORANGE, lw=1.5)
    if np.abs(result.lmp).max() > 500:
        log_beyond(price, 50)
    load.set(title="Net load", ylabel="MW", xlabel="Hour", xticks=edges[::6])
    price.set(title="Price", ylabel="$/MWh", xlabel="Hour", xticks=edges[::6])
    legend(figure)
    page.figure(
        figure,
        "Net load with the policy's correction and its band. The price is weighted by demand, and "
        "shaded from the cheapest bus to the dearest.",
    )


def _add_changes(page: Page, result: Result) -> None:
    state, fleet = result.case.initial, result.case.system.fleet
    assert state is not None
    change = np.diff(np.vstack([state.on, result.on]).astype(int), axis=0)
    rows = [
        (
            f"{hour:02}:00",
            fleet.names[unit],
            "starts" if change[hour, unit] > 0 else "stops",
            fleet.max_mw[unit],
        )
        for hour, unit in np.argwhere(change).tolist()
    ]
    if rows:
        table = pd.DataFrame(rows, columns=["Hour", "Unit", "Change", "Capacity (MW)"])
        page.table(table, "Starts and stops.", {"Capacity (MW)": ",.0f"}, most=_SHOWN)


def _add_lines(page: Page, binding: pd.DataFrame) -> None:
    if len(binding):
        prices = binding["shadow_price"].abs().groupby(binding["constraint"])
        table = prices.agg(["size", "max"]).sort_values("max", ascending=False).reset_index()
        table.columns = ["Limit", "Hours", highest := "Highest shadow price ($/MWh)"]
        page.table(table, "The limits that bind.", {highest: ",.2f"}, most=_SHOWN)


def _add_caps(page: Page, tables: Mapping[str, pd.DataFrame]) -> None:
    columns = {
        "Export (MWh)": ("qualified_mw", "sum"),
        "Least export (MW)": ("qualified_mw", "min"),
        "Import (MWh)": ("qualified_import_mw", "sum"),
    }
    parts = {
        name: each.groupby("aggregator", sort=False).agg(**columns) for name, each in tables.items()
    }
    table = pd.concat(parts, names=["Feeder", "Aggregator"]).reset_index()
    caption = "The day's caps, each checked by power flow."
    page.table(table, caption, dict.fromkeys(columns, ",.2f"), most=_SHOWN)
