"""The report on the DER loop."""

from typing import Any

import pandas as pd

from pipeline.feeder_rules import limit_rules
from pipeline.pages.page import Page
from pipeline.params import FeederParams
from pipeline.report.der_figures import add_awards, add_violations, add_voltages, ranges_by_hour
from pipeline.report.feeder_map import Replayed, add_feeder_map, limiting
from pipeline.report.one_day_run import OneDayRun

_USES_LISTED = _LIMITS_LISTED = 12


def add_feeder_section(page: Page, run: OneDayRun, metrics: dict[str, Any]) -> None:
    """Violations and voltages by policy, and each aggregator's MW through the day."""
    page.heading("Aggregators and their feeder")
    page.text(
        "Unqualified aggregators offer all that they have. Exact caps are the IVACOPF's answer "
        "for the forecast, with no allowance for its error. Learned caps are the model's, scaled "
        "down to the stated risk. In each event, every aggregator gets a random signal within "
        "its energy and reserve awards, on a fresh state of the feeder."
    )
    page.text(the_rules(run.params.feeder))
    page.text(_what_the_caps_promise(run, metrics))
    add_violations(page, metrics["der"])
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
    _add_map(page, run)
    feeder = run.params.feeder
    add_voltages(page, run.events, {feeder.min_voltage_pu, feeder.max_voltage_pu})
    add_awards(page, run.aggregators)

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


def _add_map(page: Page, run: OneDayRun) -> None:
    limits, feeder = limiting(run), run.params.feeder
    tables = run.feeder_buses, run.feeder_places, run.feeder_voltages, run.events
    replayed = Replayed(*tables, (feeder.min_voltage_pu, feeder.max_voltage_pu))
    add_feeder_map(page, replayed, list(dict.fromkeys(limits["Bus"].dropna())))
    if len(limits):
        page.table(
            limits,
            "The limits that hold an exact cap below what is available. A node is bus.phase.",
            {"Withheld (MWh a day)": ".2f"},
            _LIMITS_LISTED,
        )
    else:
        page.text("No limit holds any aggregator below what it has available.")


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


def the_rules(feeder: FeederParams) -> str:
    """In words, what counts as harm on this feeder, and what its controls do."""
    rules, load = limit_rules(feeder), "load" if feeder.series else "forecast"
    controls = f"Taps and capacitors hold where they settle for each hour's {load}."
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
    return ranges_by_hour(run.events)
