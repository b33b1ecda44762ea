"""One policy's figures on aggregators and their feeders, for metrics.json."""

import numpy as np
import pandas as pd


def policy_metrics(events: pd.DataFrame, awards: pd.DataFrame) -> dict[str, float]:
    """Shares of its event-hours, its worst violations in pu, and its MWh as means a day.

    Args:
        events: The policy's rows of the replay's table `events`.
        awards: Its rows of the market's table `aggregators`, one an hour and aggregator.
    """
    daily = awards[["qualified_mw", "energy_mw", "reserve_mw"]].sum() / awards["day"].nunique()
    worst = events[["voltage_violation_pu", "current_violation_pu"]].fillna(0).max()
    steps_pu = events["voltage_step_pu"].replace(np.inf, np.nan).dropna()
    return {
        "violating_share": float(events["violated"].mean()),
        "idle_violating_share": float(events["violated_when_idle"].mean()),
        "worsening_share": float(events["worsened"].mean()),
        "tolerated_share": float((events["worsened"] & ~events["beyond_tolerance"]).mean()),
        "beyond_tolerance_share": float(events["beyond_tolerance"].mean()),
        **(
            {"unsafe_share": float(events["caps_unsafe"].mean())} if "caps_unsafe" in events else {}
        ),
        "max_violation_pu": float(worst["voltage_violation_pu"]),
        "max_current_violation_pu": float(worst["current_violation_pu"]),
        **({"max_step_pu": float(steps_pu.max())} if len(steps_pu) else {}),
        "qualified_mwh": float(daily["qualified_mw"]),
        "energy_mwh": float(daily["energy_mw"]),
        "reserve_mwh": float(daily["reserve_mw"]),
    }
