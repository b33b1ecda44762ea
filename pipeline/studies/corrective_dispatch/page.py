"""The page of `study corrective-dispatch`."""

import numpy as np
import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREY, ORANGE, legend, log_beyond, panels
from pipeline.studies._common.outputs import Summary, Tables, study_page

_DESIGNS = {
    "preventive": "preventive",
    "matched": "corrective, same outages",
    "corrective": "corrective",
}
# Tables 6.4, 6.5 and 6.7 of the dissertation.
_PAPER = pd.DataFrame(
    [
        ("118 buses", 93_046, 86_207, 3, 3, 5),
        ("2383wp", 1_903_510, 1_894_242, 553, 547, 5),
        ("2736sp", 1_297_672, 1_289_174, 520, 520, 3),
        ("2737sop", 764_057, 764_009, 516, 516, 0),
        ("2746wop", 1_178_683, 1_178_164, 513, 513, 0),
        ("2746wp", 1_632_181, 1_608_584, 566, 560, 4),
    ],
    columns=[
        "Case",
        "Preventive ($)",
        "Corrective ($)",
        "Set aside, preventive",
        "Set aside, corrective",
        "Binding",
    ],
)
_SHOWN, _NAMED = 25, 60


def corrective_page(summary: Summary, tables: Tables) -> Page:
    """The findings first, then costs, the outages that matter, prices and the algorithm."""
    page = study_page("Corrective dispatch", summary)
    _findings(page, summary)
    immediate = summary["settings"]["immediate_rating"]
    page.text(
        "After a line's outage, the units must bring every flow within its emergency rating in 5 "
        "minutes, its long emergency rating in 15 and its normal rating in 30, along one path. "
        + (
            f"Before they move, flows may be {immediate:g} times the normal one. "
            if immediate
            else ""
        )
        + "Each path is checked on a rebuilt network. "
        + " ".join(summary["assumptions"])
    )
    _costs(page, summary)
    _outages(page, tables["outages"].query("design == 'corrective'"))
    _prices(page, tables["prices"])
    _algorithm(page, summary, tables["rounds"].query("design == 'corrective'"))
    return page


def _findings(page: Page, summary: Summary) -> None:
    preventive, corrective = (summary["dispatches"][name] for name in ("preventive", "corrective"))

    def saved(usd: float) -> str:
        share = abs(usd) / (abs(preventive["cost_usd"]) or 1)
        return f"${abs(usd):,.0f} {'more' if round(usd) < 0 else 'less'} ({share:.2%})"

    text = (
        f"Against the {preventive['secured']:,} outages that a preventive dispatch can secure, a "
        f"corrective one costs {saved(summary['matched_saving_usd'])}."
    )
    if summary["dispatches"]["matched"] != corrective:
        text += (
            f" Given every outage, it secures {corrective['secured']:,} and costs "
            f"{saved(summary['saving_usd'])}, which is the comparison that the paper makes."
        )
    page.finding("What does correcting save?", f"{text} The paper saves from 0.01 to 7.35 %.")
    page.finding(
        "Which outages decide the dispatch?",
        f"Binding: {len(corrective['binding'])} of the {corrective['secured']:,} that are secured. "
        f"Set aside are {corrective['splits']:,} that split the network, {corrective['alone']:,} "
        f"that no dispatch can secure, and {corrective['together']:,} that cannot be secured "
        "together with others.",
    )


def _costs(page: Page, summary: Summary) -> None:
    page.heading("Cost")
    columns = {
        "cost_usd": ("Cost ($)", ",.0f"),
        "secured": ("Secured", ",d"),
        "splits": ("Split the network", ",d"),
        "alone": ("Hopeless alone", ",d"),
        "together": ("In conflict", ",d"),
    }
    named = {label: summary["dispatches"][name] for name, label in _DESIGNS.items()}
    caption = (
        f"For one period. With no outage secured, the cost is ${summary['unsecured_usd']:,.0f}."
    )
    page.labelled_table(named, columns, caption, "Dispatch")
    page.table(
        _PAPER,
        "In chapter 6 of Y. Liu, PhD dissertation, University of Wisconsin-Madison, 2014. Its "
        "ratings and ramps are not in MATPOWER's cases, and it secures an outage that splits the "
        "network if each part can balance itself.",
        {"Preventive ($)": ",d", "Corrective ($)": ",d"},
    )


def _outages(page: Page, outages: pd.DataFrame) -> None:
    page.heading("Outages")
    headers = {"outage": "Line", "from_bus": "From", "to_bus": "To"}
    binding = outages[outages["shadow_usd_per_mw"] > 0].sort_values(
        "shadow_usd_per_mw", ascending=False
    )
    if len(binding):
        figures = {"shadow_usd_per_mw": "Worth of relief ($/MW)", "moved_mw": "Redispatch (MW)"}
        page.table(
            binding[[*headers, *figures]].rename(columns=headers | figures),
            "The outages that bind most: what one more MW on every rating after it would save, and "
            "how far the units move in all.",
            dict.fromkeys(figures.values(), ",.1f"),
            _SHOWN,
        )
    else:
        page.text("No outage binds.")
    if len(together := outages[outages["status"] == "together"]):
        page.table(
            together[[*headers, "rivals"]].rename(columns=headers | {"rivals": "In conflict with"}),
            "Set aside, since no dispatch secures each of these together with its rivals.",
            most=_SHOWN,
        )
    for status, label in (
        ("alone", "No dispatch can secure"),
        ("splits", "These split the network"),
    ):
        if names := outages["outage"][outages["status"] == status].tolist():
            more = f", and {len(names) - _NAMED:,} more in outages.parquet" * (len(names) > _NAMED)
            page.text(f"{label}: {', '.join(names[:_NAMED])}{more}.")


def _prices(page: Page, prices: pd.DataFrame) -> None:
    page.heading("Prices")
    figure, (axis,) = panels(height=2.6)
    for (name, label), colour, style in zip(
        _DESIGNS.items(), (GREY, ORANGE, BLUE), ("-", "-", "--"), strict=True
    ):
        lmp = np.sort(prices["lmp"][prices["design"] == name])
        axis.stairs(
            lmp,
            np.linspace(0, 100, len(lmp) + 1),
            baseline=None,
            color=colour,
            linestyle=style,
            linewidth=1.5,
            label=label,
        )
    if prices["lmp"].abs().max() > 20 * (usual := max(prices["lmp"].abs().median(), 1)):
        log_beyond(axis, 10 ** np.floor(np.log10(usual)))
    axis.set(xlabel="Buses, from the cheapest (%)", ylabel="LMP ($/MWh)")
    legend(figure)
    page.figure(
        figure, "The cost of one more MWh at each bus, which includes keeping the dispatch secure."
    )


def _algorithm(page: Page, summary: Summary, rounds: pd.DataFrame) -> None:
    page.heading("The decomposition")
    figure, (axis,) = panels(height=2.6)
    axis.bar(rounds["round"] + 1, rounds["checked"], color=GREY, alpha=0.5, label="checked")
    axis.bar(rounds["round"] + 1, rounds["cuts"], color=BLUE, label="gave a cut")
    log_beyond(axis, 10)
    axis.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axis.set(xlabel="Round", ylabel="Outages")
    legend(figure)
    page.figure(
        figure,
        "As in the paper's figure 6.8: only outages that failed are checked again, until none does "
        "and all are.",
    )
    columns = {
        "rounds": ("Rounds", ",d"),
        "subproblems": ("Outages checked", ",d"),
        "in_master": ("Moved into the master", ",d"),
    }
    named = {label: summary["dispatches"][name] for name, label in _DESIGNS.items()}
    caption = "On 2383wp, the paper takes 15 rounds and 7,694 subproblems, and moves 6."
    page.labelled_table(named, columns, caption, "Dispatch")
