"""The page of `study demand-bids`."""

from itertools import cycle

import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, legend, panels
from pipeline.studies._common.outputs import Summary, Tables, add_caveats, study_page

_COLOURS = {
    "fixed": GREY,
    "elastic": ORANGE,
    "adjustable": PURPLE,
    "shiftable": GREEN,
    "storage": SKY,
    "all but storage": RED,
    "all": BLUE,
}
_DASHES = {"adjustable": ":", "shiftable": "--", "all but storage": "-."}
# Table 4.2 of the dissertation.
_PAPER_SAVING = {
    "elastic": 0.0043,
    "adjustable": 0.0007,
    "shiftable": 0.0101,
    "storage": 0.0233,
    "all but storage": 0.0140,
    "all": 0.0322,
}
_ALONE = ("elastic", "adjustable", "shiftable", "storage")


def bids_page(summary: Summary, tables: Tables) -> Page:
    """The findings first, then welfare, prices, storage and ramp."""
    page = study_page("Demand bids", summary)
    _findings(page, summary, tables["storage"])
    add_caveats(page, summary)
    settings = summary["settings"]
    page.text(
        (
            f"The bids are those of {settings['bids']}. "
            if settings["bids"]
            else f"Each kind of bid is {100 * settings['share']:g} % of demand, on the terms of "
            "section 4.4 of Y. Liu, PhD dissertation, University of Wisconsin-Madison, 2014. "
        )
        + "A bid that is not flexible takes its usual MW as fixed demand, and storage then stays "
        "idle. As in the paper, the commitment is that of fixed demand, so these savings are "
        "exact. Social cost is that of generation and penalties, plus what bidders give up."
    )
    _welfare(page, summary)
    _prices(page, summary, tables["system"])
    _storage(page, tables["storage"])
    if summary["ramp"]:
        _ramp(page, summary["ramp"])
    return page


def _findings(page: Page, summary: Summary, storage: pd.DataFrame) -> None:
    held = summary["commitment_held"]
    fixed, last = held["fixed"], [*held][-1]
    both, again = held[last], summary["recommitted"][last]
    share = "" if both["saving_share"] is None else f" ({both['saving_share']:z.2%})"
    text = (
        f"They save ${both['saving_usd']:z,.0f}{share} with the commitment held, and "
        f"${again['saving_usd']:z,.0f} if units are committed with the bids in view."
    )
    if len(alone := [kind for kind in _ALONE if kind in held]) > 1:
        total = sum(held[kind]["saving_usd"] for kind in alone)
        text += f" The kinds' savings alone would add up to ${total:z,.0f}."
    page.finding("What do the bids gain?", f"{text} The paper saves 3.22 % with 1 % of each kind.")

    text = (
        f"The highest LMP goes from {fixed['highest_lmp']:z,.2f} to {both['highest_lmp']:z,.2f} "
        f"$/MWh, and its standard deviation from {fixed['lmp_deviation']:,.2f} to "
        f"{both['lmp_deviation']:,.2f}."
    )
    if len(alone) > 1:
        alone.sort(key=lambda kind: held[kind]["lmp_deviation"])
        each = ", ".join(f"{kind} {held[kind]['lmp_deviation']:,.2f}" for kind in alone)
        text += f" Each kind alone leaves: {each}."
    paper = "In the paper storage smooths most, then shiftable demand, and elastic demand least."
    page.finding("Do they smooth prices?", f"{text} {paper}")

    best = storage.loc[storage["storage_profit_usd"].round(2).idxmax()]
    text = "Storage earns nothing at any size that was tried."
    if round(best["storage_profit_usd"]) > 0:
        edge = ", the largest that was tried," * bool(best["share"] == storage["share"].max())
        text = (
            f"It earns most, ${best['storage_profit_usd']:,.0f}, at {best['share']:.2%} of "
            f"demand's energy{edge} and an efficiency of {best['efficiency']:g}."
        )
    paper = "In the paper its profit stops growing quickly at 0.4 to 0.6 %."
    page.finding("How much storage pays?", f"{text} {paper}")

    if ramp := summary["ramp"]:
        page.finding(
            "What does ramp from demand save?",
            f"${ramp['offers']['saving_usd']:z,.0f} with the commitment held, and "
            f"${ramp['recommitted']['saving_usd']:z,.0f} with units committed anew, of which "
            f"${ramp['no offers']['gap_usd']:,.0f} could be the first commitment's gap.",
        )


def _welfare(page: Page, summary: Summary) -> None:
    page.heading("Welfare")
    held, again = summary["commitment_held"], summary["recommitted"]
    rows = {
        name: own
        | {
            "paper": _PAPER_SAVING.get(name),
            "again_usd": again[name]["saving_usd"],
            "again_gap_usd": again[name]["gap_usd"],
        }
        for name, own in held.items()
    }
    columns = {
        "social_cost_usd": ("Social cost ($)", ",.0f"),
        "saving_usd": ("Saving ($)", ",.0f"),
        "saving_share": ("Saving", ".2%"),
        "paper": ("In the paper", ".2%"),
        "again_usd": ("Saving, recommitted ($)", ",.0f"),
        "again_gap_usd": ("Its gap ($)", ",.0f"),
    }
    page.labelled_table(
        rows,
        columns,
        "A recommitted saving may be too low by its own gap, and too high by that of fixed demand. "
        "The paper's are for 1 % of each kind on a summer day of PJM, with no network.",
        "Flexible",
    )


def _prices(page: Page, summary: Summary, system: pd.DataFrame) -> None:
    page.heading("Prices and demand")
    figure, (price, demand) = panels(2, sharex=True, height=2.6)
    for name, own in system.groupby("mix", sort=False):
        style = {"color": _COLOURS[str(name)], "linewidth": 2.2 if name in ("fixed", "all") else 1}
        style |= {"linestyle": _DASHES.get(str(name), "-")}
        style |= {"marker": "o"} if len(own) == 1 else {}
        price.plot(own["period"], own["lmp"], label=name, **style)
        demand.plot(own["period"], own["demand_mw"], **style)
    price.set_ylabel("LMP ($/MWh)")
    demand.set(xlabel="Period", ylabel="Demand (MW)")
    legend(figure)
    page.figure(figure, "The LMP, weighted by the usual demand, and the demand that is served.")
    columns = {
        "mean_lmp": ("Mean LMP ($/MWh)", ",.2f"),
        "highest_lmp": ("Highest ($/MWh)", ",.2f"),
        "lmp_deviation": ("Deviation ($/MWh)", ",.2f"),
        "peak_mw": ("Peak (MW)", ",.0f"),
        "consumer_payment_usd": ("Consumers pay ($)", ",.0f"),
        "storage_profit_usd": ("Storage earns ($)", ",.0f"),
    }
    caption = "With the commitment held. Consumers' payments include make-whole."
    page.labelled_table(summary["commitment_held"], columns, caption, "Flexible")


def _storage(page: Page, storage: pd.DataFrame) -> None:
    page.heading("Storage by size and efficiency")
    figure, axes = panels(1, 3, sharex=True)
    shown = {
        "storage_profit_usd": "Storage's profit ($)",
        "saving_usd": "Saving ($)",
        "lmp_deviation": "LMP's deviation ($/MWh)",
    }
    colours = cycle([ORANGE, BLUE, GREEN, PURPLE, RED, SKY])
    for (efficiency, own), colour in zip(storage.groupby("efficiency"), colours, strict=False):
        for axis, (column, name) in zip(axes, shown.items(), strict=True):
            label = f"efficiency {efficiency:g}"
            axis.plot(100 * own["share"], own[column], ".-", color=colour, label=label)
            axis.set(xlabel="Size (% of demand's energy)", ylabel=name)
    legend(figure)
    page.figure(
        figure,
        "Five-hour storage beside fixed demand, spread over the buses as demand is. It bids no "
        "price, so as it grows it wears down the spread that it earns from.",
    )


def _ramp(page: Page, ramp: Summary) -> None:
    page.heading("Ramp from demand")
    columns = {
        "social_cost_usd": ("Social cost ($)", ",.0f"),
        "saving_usd": ("Saving ($)", ",.0f"),
        "ramp_up_usd_per_mwh": ("Hourly up ($/MWh)", ",.2f"),
        "intra_hour_up_usd_per_mwh": ("Intra-hour up ($/MWh)", ",.2f"),
        "demand_ramp_usd": ("Paid to bids ($)", ",.0f"),
        "unmet_requirement_mwh": ("Unmet (MWh)", ",.1f"),
    }
    page.labelled_table(
        ramp,
        columns,
        "The design intra-hour-frp with all the bids, and its mean prices of ramp. The second row "
        "keeps the commitment of the first. The paper has no ramp product.",
        "Bids make",
    )
