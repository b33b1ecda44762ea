"""The page of the study `ac-security`."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, legend, panels
from pipeline.studies._common.outputs import Summary, Tables, study_page

_COLOURS = {"lp": ORANGE, "sdp": BLUE, "sdp0": GREEN, "ac": PURPLE, "case": GREY}
_MARKERS = {"lp": "s", "sdp": "x", "sdp0": "o", "ac": "+", "case": "_"}
_MEANINGS = {
    "lp": "lp has a DC base case and DC subproblems",
    "sdp": "sdp has a DC base case and semidefinite subproblems",
    "sdp0": "sdp0 has semidefinite subproblems for the outages and for the base case",
    "ac": "ac, which the paper lacks, adds local AC cuts to sdp0 until the AC check passes",
}
_COUNTS = {
    "cost_usd": ("Cost ($/h)", ",.1f"),
    "abandoned": ("Abandoned", "d"),
    "infeasible": ("AC infeasible", "d"),
    "unproven": ("Of those, unproven", "d"),
    "falsely_secure": ("Falsely secure", "d"),
    "falsely_abandoned": ("Falsely abandoned", "d"),
    "base_case": ("Base case", ""),
    "seconds": ("Time (s)", ",.1f"),
}
_FLOWS = {
    "slack_mw": ("Slack takes up (MW)", ",.2f"),
    "loss_mw": ("Losses (MW)", ",.2f"),
    "min_voltage_pu": ("Lowest voltage (pu)", ".4f"),
    "max_voltage_pu": ("Highest voltage (pu)", ".4f"),
    "max_loading": ("Heaviest line", ".1%"),
}
# Table 7.1. By buses: outages, load scale, and for LP, SDP and SDP0: Tabu, cost, IF, FS and FT.
_PAPER = {
    14: (20, 2.1, [(0, 13253.3, 12, 12, 0), (6, 16065.8, 6, 0, 0), (6, 16003.4, 6, 0, 0)]),
    30: (40, 1.5, [(0, 582.0, 1, 1, 0), (1, 585.0, 1, 0, 0), (1, 600.5, 1, 0, 0)]),
    57: (20, 0.5, [(0, 12508.0, 1, 1, 0), (1, 12508.0, 1, 0, 0), (1, 12560.0, 1, 0, 0)]),
    118: (15, 1.5, [(0, 139716.8, 16, 16, 0), (0, 141372.2, 1, 1, 0), (0, 144220.1, 0, 0, 0)]),
}
_PAPER_COLUMNS = ("abandoned", "cost_usd", "infeasible", "falsely_secure", "falsely_abandoned")
_PLOTTED, _LISTED, _LABELLED_BUSES = 30, 60, 20


def security_page(summary: Summary, tables: Tables) -> Page:
    """The answers first, then our counts beside the paper's."""
    models, settings = summary["models"], summary["settings"]
    page = study_page("Security on the AC network", summary)
    page.finding("Are the secured outages secure?", _secure_finding(summary))
    page.finding("Is any abandoned for nothing?", _abandoned_finding(models))
    page.finding("What does it cost?", _cost_finding(summary))
    page.finding("What is assumed?", summary["assumed"])
    page.caution(*summary["failures"])

    page.heading("Beside the paper")
    page.text(f"The model {'; '.join(_MEANINGS[name] for name in models)}.")
    caption = (
        f"Counts among {summary['contingencies']} line outages. One is AC feasible if Ipopt finds "
        f"an audited point within {settings['tolerance_mw']:g} MW of all limits. If it finds none "
        "and the relaxation does not prove that there is none, the outage is unproven."
    )
    page.labelled_table(models, _COUNTS, caption, "Model")
    _add_paper(page, summary["buses"])
    _add_outages(page, tables["contingencies"], settings["tolerance_mw"])
    _plot_rounds(page, tables["rounds"])
    _add_power_flows(page, summary["power_flows"], tables)
    return page


def _secure_finding(summary: Summary) -> str:
    def words(name: str, of: Summary) -> str:
        secured, worst = summary["contingencies"] - of["abandoned"], of["worst_falsely_secure_mw"]
        by = f", by up to {worst:,.2f} MW" if worst else ""
        return f"{of['falsely_secure']} of the {secured} that {name} secures{by}"

    return (
        f"The AC check fails {'; '.join(words(*each) for each in summary['models'].items())}. In "
        "the paper, LP has falsely secure outages in every case, and SDP0 in none."
    )


def _abandoned_finding(models: Summary) -> str:
    counts = (
        f"{name} {of['falsely_abandoned']} of {of['abandoned']}" for name, of in models.items()
    )
    return (
        f"Abandoned outages that the AC network survives: {', '.join(counts)}. The paper has none. "
        "Each is judged at its model's own dispatch; only sdp0's cuts prove that no other "
        "dispatch would secure it."
    )


def _cost_finding(summary: Summary) -> str:
    costs = ", ".join(f"{name} {of['cost_usd']:,.1f}" for name, of in summary["models"].items())
    return (
        f"In $/h: {costs}. With no security, the AC optimal power flow costs "
        f"{summary['ac_opf_usd']:,.1f}. A DC base case buys no losses, and so can cost less."
    )


def _add_paper(page: Page, buses: int) -> None:
    rows = [
        {"Buses": size, "Outages": outages, "Load scale": scale, "Model": model}
        | {_COUNTS[name][0]: value for name, value in zip(_PAPER_COLUMNS, figures, strict=True)}
        for size, (outages, scale, each) in _PAPER.items()
        if size == buses or buses not in _PAPER
        for model, figures in zip(("LP", "SDP", "SDP0"), each, strict=True)
    ]
    headers = [header for name, (header, _) in _COUNTS.items() if name in _PAPER_COLUMNS]
    caption = (
        "From Table 7.1 of Y. Liu, PhD dissertation, University of Wisconsin-Madison, 2014. Its "
        "ratings and ramps are not given, so compare the pattern and not the figures."
    )
    table = pd.DataFrame(rows)[["Buses", "Outages", "Load scale", "Model", *headers]]
    page.table(table, caption, dict(_COUNTS.values()))


def _add_outages(page: Page, table: pd.DataFrame, tolerance_mw: float) -> None:
    page.heading("The outages that fail")
    failing = table[(table["ac_check"] != "feasible") | table["abandoned"]]
    if failing.empty:
        page.text("Every model secures every outage, and the AC check agrees.")
        return
    worst = failing.groupby("line", sort=False)["violation_mw"].max()
    order = worst.sort_values(ascending=False, kind="stable").index
    _plot_outages(page, failing, order[:_PLOTTED], tolerance_mw)

    shown = table[table["line"].isin(order)]
    doubt = np.where(shown["ac_check"] == "unproven", " (unproven)", "")
    why = ("abandoned, with " + shown["rivals"]).where(shown["rivals"] != "", "abandoned")
    feasible = shown["ac_check"] == "feasible"
    said = np.select(
        [shown["abandoned"] & feasible, shown["abandoned"], feasible],
        ["FALSELY ABANDONED", why, "secure"],
        "FALSELY SECURE",
    )
    cells = shown.assign(said=said + doubt.astype(object)).pivot(index="line", columns="model")
    listed = cells["said"][table["model"].unique()].loc[order]
    listed.insert(0, "Buses", cells["from_bus"].iloc[:, 0] + "-" + cells["to_bus"].iloc[:, 0])
    caption = "An outage 'abandoned, with' other lines can be secured, but not along with theirs."
    page.table(listed.rename_axis("Line").reset_index(), caption, most=_LISTED)


def _plot_outages(page: Page, failing: pd.DataFrame, lines: pd.Index, tolerance_mw: float) -> None:
    figure, (axis,) = panels()
    models = [name for name in _COLOURS if name in set(failing["model"])]
    width = 0.8 / len(models)
    for number, name in enumerate(models):
        rows = failing[failing["model"] == name].set_index("line").reindex(lines)
        place = np.arange(len(lines)) + (number + 0.5) * width - 0.4
        mw, colour = rows["violation_mw"].replace(np.inf, np.nan), _COLOURS[name]
        axis.bar(place, mw, width, color=colour, label=name)
        wrong = (rows["abandoned"].eq(False) & mw.notna()).to_numpy()
        axis.plot(place[wrong], 1.4 * mw[wrong], "v", color=RED, markersize=4)
    axis.plot([], [], "v", color=RED, markersize=4, label="falsely secure")
    highest = failing["violation_mw"].replace(np.inf, 0).max()
    axis.set_ylim(tolerance_mw, 3 * max(highest, 1))
    axis.set_xlim(-0.6, len(lines) - 0.4)
    axis.set(yscale="log", xlabel="Line out", ylabel="Least violation found (MW)")
    axis.yaxis.set_major_formatter("{x:g}")
    axis.set_xticks(range(len(lines)), lines, rotation=90 * (len(lines) > 18))
    legend(figure)
    caption = (
        "The violation is the largest excess of a unit over its ramp, plus all buses' mismatches "
        "in MW and MVAr. A bar without a mark is of an outage that the model abandoned."
    )
    caption += f" These are the worst {_PLOTTED}." * (failing["line"].nunique() > _PLOTTED)
    page.figure(figure, caption)


def _plot_rounds(page: Page, rounds: pd.DataFrame) -> None:
    page.heading("Benders' rounds")
    figure, (cost, cuts) = panels(1, 2)
    for name, of in rounds.groupby("model", sort=False):
        style = {"color": _COLOURS[name], "label": name, "marker": _MARKERS[name]}
        style |= {"fillstyle": "none", "markersize": 5, "markevery": 1 + len(of) // 30}
        cost.plot(of["round"], of["cost_usd"], **style)
        cuts.plot(of["round"], of["cuts"].cumsum(), **style)
    cost.set(xlabel="Round", ylabel="The master's cost ($/h)")
    least, most = rounds.groupby("model")["cost_usd"].last().min(), rounds["cost_usd"].max()
    cost.set_ylim(least - 0.06 * abs(least) - 1, most + 0.01 * abs(most) + 1)
    cost.ticklabel_format(axis="y", style="plain", useOffset=False)
    cuts.set(xlabel="Round", ylabel="Cuts so far")
    for scale in (cost.xaxis, cuts.xaxis, cuts.yaxis):
        scale.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    legend(figure)
    caption = (
        "As in the paper's Figure 7.1. A master with no network begins far below the plot, as it "
        "knows of no load. The cost falls where an outage is abandoned or tried alone."
    )
    page.figure(figure, caption)


def _add_power_flows(page: Page, flows: Summary, tables: Tables) -> None:
    page.heading("The power flow before any outage")
    for name, of in flows.items():
        if not of["converged"]:
            page.text(f"For {name}, {of['findings'][0]}.")
    if not (solved := {name: of for name, of in flows.items() if of["converged"]}):
        return
    caption = (
        "Newton's method on the file's own set points (case), and on each model's dispatch with "
        "the voltage set points that suit it best. The slack bus takes up what is missing."
    )
    rows = {name: of | {"max_loading": of["max_loading"] or np.nan} for name, of in solved.items()}
    page.labelled_table(rows, _FLOWS, caption, "Dispatch")
    figure, (axis,) = panels()
    for name, of in tables["power_flow_voltages"].groupby("model", sort=False):
        style = {"color": _COLOURS[name], "label": name, "fillstyle": "none", "markersize": 5}
        axis.plot(of["vm_pu"].to_numpy(), _MARKERS[name], **style)
    for limit, label in (("min_pu", "limits"), ("max_pu", None)):
        axis.plot(of[limit].to_numpy(), "k--", linewidth=0.8, drawstyle="steps-mid", label=label)
    every = 1 if len(of) <= _PLOTTED else 1 + len(of) // _LABELLED_BUSES
    axis.set_xticks(range(0, len(of), every), of["bus"][::every], fontsize=8)
    axis.set(xlabel="Bus", ylabel="Voltage (pu)")
    legend(figure)
    page.figure(figure, "Each bus's voltage in those power flows.")
