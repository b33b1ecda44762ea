"""The report on the ramp loop."""

from typing import Any

import pandas as pd

from pipeline.pages.page import Page
from pipeline.pages.plots import legend, panels
from pipeline.pages.policies import COLOURS, FIGURES, add_differences, verdict
from pipeline.report.metrics import RAMP_POLICIES
from pipeline.report.run import Run


def ramp_finding(metrics: dict[str, Any]) -> str:
    """Whether the learned policy helped, and how surely."""
    ramp, against = metrics["ramp"], metrics["learned_minus"]
    text = f"Against the proxy, learned awards {verdict(against['proxy']['cost_usd'])}"
    excess = ramp["proxy"]["cost_usd"] - ramp["unrestricted"]["cost_usd"]
    saving = -against["proxy"]["cost_usd"]["mean"]
    if saving > 0 and excess > 0 and (against["proxy"]["cost_usd"]["high"] or 0) < 0:
        text += f": {saving / excess:.0%} of what the proxy costs above unrestricted ramping"
    return (
        f"{text}. Against a proxy scaled to match their volume "
        f"({ramp['proxy_matched']['award_mw']:.0f} MW against "
        f"{ramp['learned']['award_mw']:.0f}), they "
        f"{verdict(against['proxy_matched']['cost_usd'])}. Shortfall and surplus come to "
        f"{ramp['learned']['violation_mwh']:.2f} MWh a day, and under the proxy to "
        f"{ramp['proxy']['violation_mwh']:.2f}."
    )


def add_ramp_section(page: Page, run: Run, metrics: dict[str, Any]) -> None:
    """Policies side by side, their paired differences, and the awards through each day."""
    page.heading("Flexible ramp")
    page.text(
        "Each policy awards ramp on the forecast. It is then replayed on "
        f"{run.paired['scenario'].nunique()} fresh scenarios a day, in which slow units move only "
        "within their awards and fast-start units fill in. That cap rewards any policy that "
        "awards more, so proxy_matched is set to buy as many MW as learned does. Unrestricted has "
        "physical ramps only. Replay costs leave out penalties and the cost of holding the "
        "awards; the clearing cost, on the forecast, includes the latter."
    )
    columns = {
        **FIGURES,
        "award_mw": ("Award, up + down (MW)", ".0f"),
        "clearing_cost_usd": ("Clearing cost ($)", ",.0f"),
    }
    page.labelled_table(metrics["ramp"], columns, "Means a day; the award is a mean an interval.")

    add_differences(page, metrics["learned_minus"], "Paired differences a day, with 95% intervals.")
    _add_excess(page, run)
    _add_days(page, run)


def excess_cost(run: Run) -> pd.DataFrame:
    """Each policy's replay cost above unrestricted, by day and scenario."""
    cost = run.paired.pivot(index=["day", "scenario"], columns="policy", values="cost_usd")
    return cost[list(RAMP_POLICIES[1:])].sub(cost["unrestricted"], axis=0)


def _add_excess(page: Page, run: Run) -> None:
    excess = excess_cost(run) / 1000
    figure, axes = panels(len(run.params.days), height=1.7)
    for axis, day in zip(axes, run.params.days, strict=True):
        drawn = axis.boxplot(
            excess.loc[day],
            orientation="horizontal",
            tick_labels=list(excess),
            patch_artist=True,
            widths=0.6,
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        for box, policy in zip(drawn["boxes"], excess, strict=True):
            box.set_facecolor(COLOURS[policy])
        axis.invert_yaxis()
        axis.set(title=day, xlabel="Cost above unrestricted (thousand $ a day)")
    page.figure(figure, "The spread over validation scenarios. Each day has its own scale.")


def _add_days(page: Page, run: Run) -> None:
    figure, axes = panels(len(run.params.days), 2, height=2.6)
    for day, ramp_axis, load_axis in zip(run.params.days, axes[::2], axes[1::2], strict=True):
        table = run.ramp[run.ramp["day"] == day]
        proxy = table[table["policy"] == "proxy"]
        hour = proxy["period"] / 4
        need = proxy["up_requirement_mw"], -proxy["down_requirement_mw"]
        ramp_axis.fill_between(hour, *need, color="#dddddd", label="proxy requirement")
        for policy in ("proxy", "learned"):
            awards, colour = table[table["policy"] == policy], COLOURS[policy]
            ramp_axis.plot(hour, awards["up_award_mw"], color=colour, lw=1, label=f"{policy} award")
            ramp_axis.plot(hour, -awards["down_award_mw"], color=colour, lw=1)
        load_axis.plot(hour, proxy["net_load_mw"], color="black")
        for axis, label in ((ramp_axis, "Ramp, up and down (MW)"), (load_axis, "Net load (MW)")):
            axis.set(title=day, xlabel="Hour of day", ylabel=label, xticks=range(0, 25, 6))
    legend(figure)
    page.figure(
        figure,
        "Requirement, units' awards and forecast net load. Where awards stay inside the "
        "requirement, batteries or curtailable plants cover the rest, or it goes short.",
    )
