"""The report on the DER loop."""

from math import ceil
from typing import Any

import pandas as pd

from pipeline.feeder_rules import limit_rules
from pipeline.pages.page import Page
from pipeline.pages.plots import BLUE, GREEN, GREY, ORANGE, RED, brief, legend, panels
from pipeline.params import FeederParams
from pipeline.paths import DER_POLICIES
from pipeline.report.feeder_map import add_feeder_map
from pipeline.report.one_day_run import OneDayRun

_COLOURS = dict(zip(DER_POLICIES, (ORANGE, BLUE, GREEN), strict=True))
_ACROSS, _USES_LISTED = 3, 12


def add_feeder_section(page: Page, run: OneDayRun, metrics: dict[str, Any]) -> None:
    """Violations and voltages by policy, and each aggregator's MW through the day."""
    page.heading("Aggregators and their feeder")
    page.text(
        "Unqualified aggregators offer all that they have. Exact caps are the IVACOPF's answer "
        "for the forecast, with no allowance for its error. Learned caps are the model's, scaled "
        "down to the stated risk. In each event, every aggregator gets a random signal within "
        "its energy and reserve awards, on a fresh state of the feeder."
    )
    page.text(_the_rules(run.params.feeder))
    page.text(_what_the_caps_promise(run, metrics))
    columns = {
        "violating_share": ("Event-hours that violate", ".2%"),
        "tolerated_share": ("Use the tolerance", ".2%"),
        "beyond_tolerance_share": ("Do harm", ".2%"),
        "unsafe_share": ("Worst dispatch would harm", ".2%"),
        "max_violation_pu": ("Worst voltage violation (pu)", ".4f"),
        "max_current_violation_pu": ("Worst overload (of rating)", ".1%"),
    }
    if all("max_step_pu" in each for each in metrics["der"].values()):
        columns["max_step_pu"] = ("Largest voltage step (pu)", ".4f")
    page.labelled_table(
        metrics["der"],
        columns,
        "Any broken limit is a violation, even one that the feeder breaks with no aggregator.",
    )
    columns = {
        "qualified_mwh": ("Qualified (MWh)", ".1f"),
        "energy_mwh": ("Energy awarded (MWh)", ".1f"),
        "market_cost_usd": ("Day-ahead cost ($)", ",.0f"),
    }
    page.labelled_table(metrics["der"], columns, "MWh and dollars are means a day.")
    if len(run.existing):
        limits = run.existing.groupby("limit")
        hours = limits["hour"].agg(lambda hours: ", ".join(map(str, hours)))
        table = pd.DataFrame({"Hours": hours, "By up to (pu)": limits["by_pu"].max()})
        page.table(
            table.rename_axis("Limit").reset_index(),
            "Limits that the forecast breaks with no aggregator. Each leaves only its tolerance.",
            {"By up to (pu)": ".4f"},
        )
    if len(uses := tolerance_uses(run)):
        page.table(
            uses,
            "Each limit that the exact caps let pass its bound, or pass it further, within the "
            "tolerance. The values are those of the hour in which it goes furthest.",
            dict.fromkeys(uses.select_dtypes(float), ".4f"),
            _USES_LISTED,
        )
    add_feeder_map(page, run)
    _add_voltages(page, run)
    _add_aggregators(page, run)

    exact = run.exact.groupby("aggregator", sort=False)
    totals = exact[["available_mw", "qualified_mw", "max_total_mw"]].sum()
    totals.columns = ["Available (MWh)", "Exact caps (MWh)", "For the largest total (MWh)"]
    limited = run.exact[run.exact["limited_by"] != ""].groupby("aggregator")["limited_by"]
    limits = limited.agg(lambda names: names.mode().iloc[0])
    page.table(
        totals.join(limits.rename("Most often limited by")).rename_axis("Aggregator").reset_index(),
        f"What limits each aggregator. The {run.params.simulate_feeder.allocation} allocation "
        f"gives up {metrics['fairness_cost_mwh']:.1f} MWh a day against the largest total.",
        dict.fromkeys(totals, ".1f"),
    )


def tolerance_uses(run: OneDayRun) -> pd.DataFrame:
    """Each limit whose tolerance the exact caps use, from the one that they take furthest."""
    uses = run.feeder_limits[run.feeder_limits["uses_tolerance"].astype(bool)]
    uses = uses.assign(by=(uses["worst"] - uses["bound"]).abs())
    by_limit = uses.sort_values("by", ascending=False, kind="stable").groupby("limit", sort=False)
    headers = {
        "unit": "Unit",
        "bound": "Bound",
        "idle": "With no aggregator",
        "in_bands": "Worst in the controls' bands",
        "worst": "Worst within the caps",
    }
    if uses["in_bands"].isna().all():
        del headers["in_bands"]
    table = by_limit[list(headers)].first().rename(columns=headers)
    table.insert(0, "Hours", by_limit["hour"].nunique())
    return table.rename_axis("Limit").reset_index()


def _the_rules(feeder: FeederParams) -> str:
    rules = limit_rules(feeder)
    controls = "Taps and capacitors hold where they settle for each hour's forecast."
    if feeder.controls == "acting":
        controls = (
            "Regulators and capacitors respond in each event, and until they do, no voltage may "
            f"move by more than {rules.step_pu:g} pu. The worst dispatch meets them anywhere in "
            "their bands. Where those alone use up a limit's room, its tolerance counts from there."
        )
    return (
        "A dispatch does harm if it passes a limit and its tolerance. The tolerance "
        f"leaves at least {rules.voltage_tolerance_pu:g} pu of voltage and "
        f"{100 * rules.rating_tolerance:g}% of a rating beyond the state with no aggregator, but "
        f"a primary that is within its voltage limits has to stay within them. {controls}"
    )


def _what_the_caps_promise(run: OneDayRun, metrics: dict[str, Any]) -> str:
    learned, exact = (metrics["der"][policy]["qualified_mwh"] for policy in ("learned", "exact"))
    text = f"The learned caps allow {learned:.1f} MWh a day"
    text += f", {learned / exact:.1%} of what the exact ones do." if exact > 0 else "."
    settings = run.params.train_capacity
    if not run.caps_are_the_models:
        return text
    risk = (
        f"the chance that any dispatch within them does harm is at most {100 * settings.risk:g}%."
    )
    if settings.risk_covers_forecast_error:
        return f"{text} They are calibrated so that, forecast error included, {risk}"
    return (
        f"{text} They are calibrated so that, if the forecast holds, {risk} The replay's states "
        "differ from the forecast; train_capacity.risk_covers_forecast_error allows for that too."
    )


def voltage_ranges(run: OneDayRun) -> pd.DataFrame:
    """The lowest and highest primary voltage over all events, by policy and hour."""
    return run.events.groupby(["policy", "hour"]).agg({"min_vm_pu": "min", "max_vm_pu": "max"})


def _add_voltages(page: Page, run: OneDayRun) -> None:
    ranges, feeder = voltage_ranges(run), run.params.feeder
    figure, axes = panels(1, len(DER_POLICIES), height=2.6, sharey=True)
    for axis, policy in zip(axes, DER_POLICIES, strict=True):
        band = ranges.loc[policy]
        axis.fill_between(band.index, *band.to_numpy().T, color=_COLOURS[policy], alpha=0.7, lw=0)
        for limit in (feeder.min_voltage_pu, feeder.max_voltage_pu):
            axis.axhline(limit, color=RED, linestyle="--", lw=1)
        axis.set(title=policy, xlabel="Hour of day", xticks=range(0, 25, 6))
    axes[0].set_ylabel("Voltage (pu)")
    page.figure(
        figure, "Primary voltages over all nodes and events. Dashed lines are the allowed range."
    )


def _add_aggregators(page: Page, run: OneDayRun) -> None:
    awards = run.aggregators.assign(awarded_mw=lambda t: t["energy_mw"] + t["reserve_mw"])
    columns = ["available_mw", "qualified_mw", "awarded_mw"]
    means = awards.groupby(["aggregator", "policy", "hour"])[columns].mean()
    names = list(awards["aggregator"].unique())
    figure, axes = panels(ceil(len(names) / _ACROSS), _ACROSS, height=1.5, sharex=True)
    for axis, name in zip(axes, names, strict=False):
        learned, exact = means.loc[(name, "learned")], means.loc[(name, "exact")]
        axis.bar(learned.index, learned["awarded_mw"], color="#a9d3ee", label="awarded")
        for series, colour, style, label in (
            (learned["available_mw"], GREY, ":", "available"),
            (exact["qualified_mw"], GREEN, "--", "exact cap"),
            (learned["qualified_mw"], BLUE, "-", "learned cap"),
        ):
            axis.step(series.index, series, style, where="mid", color=colour, label=label)
        axis.set_title(brief(name))
        axis.set(ylim=(0, None), xticks=range(0, 25, 6))
    for axis in axes[len(names) :]:
        axis.set_visible(False)
    figure.supxlabel("Hour of day", fontsize="medium")
    figure.supylabel("Power (MW)", fontsize="medium")
    legend(figure)
    page.figure(
        figure,
        "Available, qualified and awarded MW. The award is energy plus reserve under the "
        "learned caps, averaged over the days.",
    )
