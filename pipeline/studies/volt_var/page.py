"""The page of `study volt-var`."""

import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, ORANGE, legend, panels
from pipeline.studies._common.outputs import Summary, Tables, study_page

# Table 6.2 of the dissertation, on the Iowa 240-node system: its improvement, by PV percentage.
_PAPER_IMPROVEMENT = {15: 0.1261, 30: 0.2678, 45: 0.4283}
_PAPER_ITERATIONS, _PAPER_VOLTAGE_ERROR_PU = 2, 4.5e-4


def finding(summary: Summary) -> str:
    """What Volt-VAr does, in a sentence."""
    changes = "; ".join(
        f"from {level['total_without_pu']:.2f} to {level['total_with_pu']:.2f} pu "
        f"at {level['pv_percent']:g}% PV"
        for level in summary["levels"]
    )
    return f"Volt-VAr takes the voltage violation, summed over nodes and hours, {changes}."


def volt_var_page(summary: Summary, tables: Tables) -> Page:
    """The answers first, then the violations and the linearisation's error."""
    levels, errors = pd.DataFrame(summary["levels"]), pd.DataFrame(summary["linearisation"])
    at_paper = errors.iloc[:_PAPER_ITERATIONS].iloc[-1]
    page = study_page("Volt-VAr and unqualified aggregators", summary)
    page.finding("How much does Volt-VAr help?", finding(summary))
    page.finding(
        "How exact is the linearised optimal power flow?",
        f"At iteration {at_paper['iteration']:.0f}, the IVACOPF's voltage magnitudes are within "
        f"{at_paper['voltage_error_pu']:.1e} pu and its power balances within "
        f"{1e3 * at_paper['active_error_mw']:.2g} kW. The paper stops at iteration "
        f"{_PAPER_ITERATIONS}, and reports under {_PAPER_VOLTAGE_ERROR_PU:.1e} pu.",
    )
    page.heading("Voltage violations")
    page.text(
        f"The aggregators deliver their day-ahead energy awards of {summary['date']}. Either every "
        "PV unit follows the IEEE 1547-2018 curve, or none does; the taps are the same in both. "
        f"Volt-VAr worsens the violation in {levels['node_hours_worsened'].sum():,} of "
        f"{levels['node_hours'].sum():,} node-hours. In the paper it did in 6 of 11,016."
    )
    levels["paper"] = levels["pv_percent"].map(_PAPER_IMPROVEMENT)
    headers = {
        "pv_percent": ("PV (% of peak load)", "g"),
        "total_with_pu": ("All hours, with (pu)", ".2f"),
        "total_without_pu": ("All hours, without (pu)", ".2f"),
        "total_improvement": ("Improvement", ".1%"),
        "paper": ("In the paper", ".1%"),
        "worst_hour_with_pu": ("Worst hour, with (pu)", ".3f"),
        "worst_hour_without_pu": ("Worst hour, without (pu)", ".3f"),
    }
    page.table(
        levels[list(headers)].astype(float).set_axis([h for h, _ in headers.values()], axis=1),
        "Violations summed over primary nodes. As in the paper (M. Ghaljehei, PhD dissertation, "
        "Arizona State University, 2022, tables 6.2 and 6.3), the improvement is the difference "
        "over the violation with Volt-VAr. The paper's feeder is the Iowa 240-node system.",
        dict(headers.values()),
    )
    _add_hours(page, tables["voltages"])
    page.heading("The linearisation's error")
    errors.columns = ["Iteration", "Voltage magnitude (pu)", "Active power balance (MW)"]
    rest = "Every run converged" if summary["ivacopf_converged"] else "Not every run converged"
    page.table(
        errors,
        f"The largest error over nodes, hours and both PV models, from a flat start. {rest}; the "
        f"last iterations are within {summary['ivacopf_gap_to_power_flow_pu']:.1e} pu of the "
        "nonlinear power flow.",
        dict.fromkeys(errors.columns[1:], ".1e"),
    )
    return page


def _add_hours(page: Page, voltages: pd.DataFrame) -> None:
    levels = voltages.groupby("pv_percent")
    figure, axes = panels(1, len(levels), height=2.6, sharey=True)
    for axis, (percent, rows) in zip(axes, levels, strict=True):
        for label, colour in (("without", ORANGE), ("with", BLUE)):
            hourly = rows.groupby("hour")[f"violation_{label}_pu"].sum()
            axis.plot(hourly, ".-", color=colour, label=f"{label} Volt-VAr")
        axis.set(title=f"{percent:g}% PV", xlabel="Hour of day", xticks=range(0, 25, 6))
    axes[0].set(ylabel="Summed violation (pu)", ylim=(0, None))
    legend(figure)
    page.figure(figure, "Voltage violation by hour, summed over the primary nodes.")
