"""The uncertainty table: what is known of each forecast move in net load, and its error."""

import numpy as np
import pandas as pd

from features.forecast import LEADS, Forecasts
from optimization.arrays import Floats
from optimization.grid.history import HOURS
from optimization.grid.sites import net_load_sign, site_capacity_mw

KEYS, TARGET = ["day", "issue"], "move_error_mw"

_RECENT_STEPS = {"15min": 3, "1h": 12, "4h": 48}
_SAME_TIME_DAYS = (3, 14)


def uncertainty_table(forecasts: Forecasts) -> pd.DataFrame:
    """One row for each issue and lead, in that order. Every feature is known at the issue."""
    history, site_mw = forecasts.history, forecasts.site_mw
    system, issues = history.system, np.arange(len(site_mw))[:, None]
    sign = net_load_sign(system)
    must_take = np.concatenate([np.zeros(len(system.buses), bool), system.must_take])
    groups = {"load": sign > 0, "must_take": must_take, "curtailable": (sign < 0) & ~must_take}
    capacity = site_capacity_mw(system)[sign < 0]
    plants = site_mw[:, :-1, sign < 0]

    leads = np.arange(LEADS - 1)
    columns: dict[str, np.ndarray] = {"lead": leads, "hour": issues % HOURS + leads / 4}
    # Output changes most between idle and full, where a power curve is steep.
    exposure = plants * (1 - plants / np.maximum(capacity, 1e-9))
    columns["part_loaded_mw"] = np.linalg.norm(exposure, axis=2)
    for name, weights in {"net_load": sign, **groups}.items():
        forecast = site_mw @ weights
        planned = (history.planned_mw @ weights)[forecasts.intervals]
        columns[f"{name}_mw"] = forecast[:, :-1]
        columns[f"{name}_move_mw"] = np.diff(forecast, axis=1)
        columns[f"{name}_move_size_mw"] = np.abs(np.diff(forecast, axis=1))
        columns[f"{name}_planned_move_mw"] = np.diff(planned, axis=1)
        columns[f"{name}_above_plan_mw"] = (forecast - planned)[:, :-1]

    steps = np.diff(history.actual_mw, axis=0, prepend=history.actual_mw[:1])
    activity = {
        "net_load_step": steps @ sign,
        "load_activity": np.abs(steps @ groups["load"]),
        "plant_activity": np.linalg.norm(steps[:, sign < 0], axis=1),
    }
    for name, series in activity.items():
        for span, count in _RECENT_STEPS.items():
            columns[f"{name}_{span}_mw"] = _before(series, count)[
                :: len(series) // len(issues), None
            ]

    error = forecasts.move_error_mw
    for days in _SAME_TIME_DAYS:
        for name, series in (("bias", error), ("error", np.abs(error))):
            by_day = series.reshape(history.days, -1)
            columns[f"same_time_{name}_{days}d_mw"] = _before(by_day, days).reshape(error.shape)
    # An issue's first three moves have ended by the next issue.
    columns["error_6h_mw"] = _before(np.abs(error[:, :3]).mean(axis=1), 6)[:, None]

    columns = {"day": issues // HOURS, "issue": issues, **columns, TARGET: error}
    return pd.DataFrame({k: np.broadcast_to(v, error.shape).ravel() for k, v in columns.items()})


def _before(series: Floats, rows: int) -> Floats:
    """The mean of up to `rows` rows before each row; zero for the first."""
    means = pd.DataFrame(series).rolling(rows, min_periods=1).mean().shift(fill_value=0)
    return means.to_numpy().reshape(series.shape)
