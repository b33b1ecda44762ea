"""The feeder's part of the report under the one-day protocol."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline.pages.page import Page
from pipeline.paths import DER_POLICIES
from pipeline.report import feeder_section, one_day_model
from pipeline.report.der_metrics import policy_metrics
from pipeline.report.feeder_part import Problem
from pipeline.report.findings import Metrics
from pipeline.report.one_day_run import OneDayRun
from training.evaluation import share_with_interval


@dataclass(frozen=True)
class OneDayPart:
    """A `FeederPart`."""

    run: OneDayRun

    def metrics(self) -> dict[str, Any]:
        model, exact = self.run.model, self.run.exact
        return {
            "der": {policy: _der(self.run, policy) for policy in DER_POLICIES},
            # What the chosen allocation gives up against the largest total, a day.
            "fairness_cost_mwh": float((exact["max_total_mw"] - exact["qualified_mw"]).sum()),
            "models": {"capacity": model.scores | {"scale": model.calibration["scale"]}},
        }

    def problems(self) -> dict[str, Problem]:
        run, status = self.run, self.run.feeder_runs["status"]
        return {
            "time_limited_markets": Problem(
                "Markets stopped by the time limit",
                int((run.markets["status"] == "time_limit").sum()),
            ),
            "failed_feeder_states": Problem(
                "Feeder states with no optimal power flow", int((status == "failed").sum())
            ),
            "unconverged_feeder_states": Problem(
                "Feeder states stopped by the limit on iterations",
                int((status == "iteration_limit").sum()),
            ),
            "unsolved_feeder_events": Problem(
                "Feeder events with no power flow", int((~run.events["converged"]).sum())
            ),
            "hours_out_of_range": Problem(
                "Hours outside the training range, with caps of zero", run.hours_out_of_range
            ),
        }

    def failures(self) -> pd.DataFrame:
        return self.run.feeder_runs[self.run.feeder_runs["status"] == "failed"]

    def findings(self, metrics: Mapping[str, Any]) -> dict[str, str]:
        events = int((self.run.events["policy"] == "learned").sum())
        risk = self.run.params.train_capacity.risk
        return {"Is the feeder safe?": feeder_safe(metrics["der"], events, risk)}

    def cautions(self) -> list[str]:
        if self.run.caps_are_the_models:
            return []
        return ["The learned caps are not the trained model's, and carry no stated risk."]

    def add_sections(self, page: Page, metrics: dict[str, Any]) -> None:
        feeder_section.add_feeder_section(page, self.run, metrics)

    def add_model_section(self, page: Page) -> None:
        one_day_model.add_model_section(page, self.run)

    def plots(self) -> dict[str, pd.DataFrame]:
        awards = self.run.aggregators.groupby(["hour", "policy", "day"])["qualified_mw"].sum()
        highest = feeder_section.voltage_ranges(self.run)["max_vm_pu"]
        return {
            "qualified_mw": awards.groupby(["hour", "policy"]).mean().unstack().reset_index(),
            "highest_voltage": highest.unstack("policy").reset_index(),
            "capacity_risk": one_day_model.risk_curve(self.run).reset_index(),
        }

    def hashes(self) -> dict[str, str]:
        return {"capacity training data": self.run.model.data_sha256}


def feeder_safe(der: Metrics, events: int, risk: float) -> str:
    """Under the replay's random dispatch, and under the worst one that the caps allow."""
    learned = der["learned"]
    broken, worsened, beyond = (
        round(learned[f"{name}_share"] * events)
        for name in ("violating", "worsening", "beyond_tolerance")
    )
    if share_with_interval(beyond, events)["low"] > risk:
        answer = "No."
    elif learned["idle_violating_share"] > 0:
        answer = "Not by itself."
    elif beyond / events > risk:
        answer = "Not clearly."
    elif learned["unsafe_share"] > risk:
        answer = f"{'Mostly' if broken else 'Yes'} under random dispatch, but not under the worst."
    elif worsened / events > risk:
        answer = "Only with the tolerance."
    else:
        answer = "Nearly always." if broken else "Yes."
    text = (
        f"{answer} With learned caps, {broken:,} of {events:,} event-hours break a limit; with "
        f"no caps, {der['unqualified']['violating_share']:.0%} do."
    )
    if idle := round(learned["idle_violating_share"] * events):
        text += f" With no aggregator at all, {idle:,} do."
    if idle or worsened > beyond:
        text += f" The aggregators cause or worsen {worsened:,}"
        text += f", {beyond:,} of them beyond the tolerance." if worsened else "."
    worst = learned["unsafe_share"]
    return f"{text} The worst dispatch within the caps would do harm in {worst:.1%}."


def _der(run: OneDayRun, policy: str) -> dict[str, float]:
    events, awards, markets = (
        each[each["policy"] == policy] for each in (run.events, run.aggregators, run.markets)
    )
    return policy_metrics(events, awards) | {"market_cost_usd": float(markets["cost_usd"].mean())}
