"""The figures of reports/metrics.json. All are out of sample."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.paths import DER_POLICIES
from pipeline.report.run import Run
from training.evaluation import mean_with_interval

COMPARED = ("cost_usd", "violation_mwh", "fast_start_intervals")


def all_metrics(run: Run) -> dict[str, Any]:
    """Every metric, nested by loop and policy."""
    paired = run.paired
    response, capacity = run.models["response"], run.models["capacity"]
    return {
        **_closed_loop(run),
        "ramp": {policy: _ramp(run, paired, policy) for policy in run.ramp_policies},
        "learned_minus": {
            policy: paired_difference(paired, "learned", policy)
            for policy in run.ramp_policies[:-1]
        },
        "der": {policy: _der(run, policy) for policy in DER_POLICIES},
        "fairness_cost_mwh": _fairness_cost(run),
        "models": {
            "response": response.scores,
            "capacity": capacity.scores | {"scale": capacity.calibration["scale"]},
        },
        "problems": {
            "failed_training_scenarios": _count(run.training_runs["status"] == "failed"),
            "failed_replays": _count(run.replay["status"] == "failed"),
            "time_limited_markets": _count(run.markets["status"] == "time_limit"),
            "time_limited_windows": _count(
                run.training_runs["time_limit"], run.replay["time_limit"]
            ),
            "failed_feeder_states": _count(run.feeder_runs["status"] == "failed"),
            "unconverged_feeder_states": _count(run.feeder_runs["status"] == "iteration_limit"),
            "unsolved_feeder_events": _count(~run.events["converged"]),
            "hours_out_of_range": run.hours_out_of_range,
        },
    }


def paired_difference(replay: pd.DataFrame, one: str, other: str) -> dict[str, Any]:
    """One policy less another on the same scenarios, a day, with 95 % intervals.

    Scenario n of all days makes one sample, so the intervals hold for these days, not for others.
    """
    means = replay.groupby(["policy", "scenario"])[list(COMPARED)].mean()
    difference = means.loc[one] - means.loc[other]
    return {name: mean_with_interval(difference[name]) for name in COMPARED}


def _closed_loop(run: Run) -> dict[str, Any]:
    if isinstance(run.closed_loop, str):
        return {}
    summary = run.closed_loop.summary
    gain = ("days", "best_plain", "learned_minus", "share_removed", "base", "parts", "response")
    figures = ("coverage", "mw", "interval_score")
    return {
        "closed_loop": summary["policies"],
        "closed_loop_gain": {name: summary[name] for name in gain},
        "requirements": {
            market: {
                "out_of_range_share": own["out_of_range"] / own["rows"],
                **{e: {name: of[name] for name in figures} for e, of in own["methods"].items()},
            }
            for market, own in summary["requirements"].items()
        },
    }


def _ramp(run: Run, paired: pd.DataFrame, policy: str) -> dict[str, float]:
    replay = paired[paired["policy"] == policy]
    figures = replay[[*COMPARED, "penalty_usd", "gap_usd"]].mean().to_dict()
    if policy == "unrestricted":
        return figures | {"award_mw": 0.0}
    up, down = run.ramp.loc[run.ramp["policy"] == policy, ["up_award_mw", "down_award_mw"]].mean()
    return figures | {
        "award_mw": up + down,
        "up_award_mw": up,
        "down_award_mw": down,
        "clearing_cost_usd": _market_cost(run, "ramp", policy),
    }


def _der(run: Run, policy: str) -> dict[str, float]:
    events = run.events[run.events["policy"] == policy]
    awards = run.aggregators[run.aggregators["policy"] == policy]
    daily = awards[["qualified_mw", "energy_mw", "reserve_mw"]].sum() / awards["day"].nunique()
    worst = events[["voltage_violation_pu", "current_violation_pu"]].fillna(0).max()
    steps_pu = events["voltage_step_pu"].replace(np.inf, np.nan).dropna()
    return {
        "violating_share": float(events["violated"].mean()),
        "idle_violating_share": float(events["violated_when_idle"].mean()),
        "worsening_share": float(events["worsened"].mean()),
        "tolerated_share": float((events["worsened"] & ~events["beyond_tolerance"]).mean()),
        "beyond_tolerance_share": float(events["beyond_tolerance"].mean()),
        "unsafe_share": float(events["caps_unsafe"].mean()),
        "max_violation_pu": worst["voltage_violation_pu"],
        "max_current_violation_pu": worst["current_violation_pu"],
        **({"max_step_pu": float(steps_pu.max())} if len(steps_pu) else {}),
        "qualified_mwh": daily["qualified_mw"],
        "energy_mwh": daily["energy_mw"],
        "reserve_mwh": daily["reserve_mw"],
        "market_cost_usd": _market_cost(run, "DER", policy),
    }


def _market_cost(run: Run, market: str, policy: str) -> float:
    chosen = (run.markets["market"] == market) & (run.markets["policy"] == policy)
    return float(run.markets.loc[chosen, "cost_usd"].mean())


def _fairness_cost(run: Run) -> float:
    """What the chosen allocation gives up against the largest total, a day."""
    return float((run.exact["max_total_mw"] - run.exact["qualified_mw"]).sum())


def _count(*columns: pd.Series) -> int:
    return int(sum(column.sum() for column in columns))
