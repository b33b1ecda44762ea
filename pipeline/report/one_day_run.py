"""What the feeder's stages left behind under the one-day protocol."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from optimization.distribution import LimitUse
from pipeline import paths
from pipeline.market_files import load_arrays
from pipeline.params import FeederParams, Params
from pipeline.storage import load_json, load_table
from training.capacity import aggregators_of, issue_caps
from training.model import Model


@dataclass(frozen=True, kw_only=True)
class OneDayRun:
    """Tables with `policy` and `day` columns where those apply, and the capacity model."""

    params: Params
    markets: pd.DataFrame
    feeder_runs: pd.DataFrame
    exact: pd.DataFrame
    existing: pd.DataFrame
    feeder_limits: pd.DataFrame
    caps_are_the_models: bool
    hours_out_of_range: int
    aggregators: pd.DataFrame
    events: pd.DataFrame
    model: Model
    held_out: pd.DataFrame
    risk: pd.DataFrame
    feeder_buses: pd.DataFrame
    feeder_places: pd.DataFrame
    feeder_voltages: pd.DataFrame


def load_one_day(params: Params) -> OneDayRun:
    """Read the stages' outputs."""
    model = Model.load(paths.CAPACITY_MODEL)
    markets = [
        {
            "policy": policy,
            "day": day,
            **load_json(paths.DER_MARKETS / policy / day / "summary.json"),
        }
        for day in params.days
        for policy in paths.DER_POLICIES
    ]

    # A user may have replaced the predictions, and then the model's calibration says nothing.
    aggregators = load_table(paths.DER_MARKETS / "aggregators.parquet")
    forecast = load_table(paths.FEEDER_RUNS / "forecast.parquet").sort_values("hour")
    caps, outside = issue_caps(model, forecast)
    (used,) = load_arrays(
        paths.DER_MARKETS / "aggregators.parquet",
        "qualified_mw",
        policy=["learned"],
        day=params.days,
        hour=list(forecast["hour"]),
        aggregator=aggregators_of(model),
    )
    own = bool(np.allclose(used, caps))
    return OneDayRun(
        params=params,
        markets=pd.DataFrame(markets),
        feeder_runs=load_table(paths.FEEDER_RUNS / "runs.parquet"),
        exact=load_table(paths.FEEDER_RUNS / "exact.parquet"),
        existing=load_table(paths.FEEDER_RUNS / "existing.parquet"),
        feeder_limits=_feeder_limits(),
        caps_are_the_models=own,
        hours_out_of_range=int(outside.sum()) if own else 0,
        aggregators=aggregators,
        events=_events(),
        model=model,
        held_out=load_table(paths.CAPACITY_MODEL / "held_out.parquet"),
        risk=load_table(paths.CAPACITY_MODEL / "risk.parquet"),
        feeder_buses=load_table(paths.FEEDER_REPLAY / "buses.parquet"),
        feeder_places=load_table(paths.FEEDER_REPLAY / "places.parquet"),
        feeder_voltages=_feeder_voltages(params.feeder),
    )


def _feeder_limits() -> pd.DataFrame:
    """A frozen stage may hold what an earlier release wrote, which had no such table."""
    path = paths.FEEDER_RUNS / "limits.parquet"
    return load_table(path) if path.exists() else pd.DataFrame(columns=["hour", *LimitUse._fields])


def _events() -> pd.DataFrame:
    """Those of an earlier release had no tolerance, and held controls."""
    events = load_table(paths.FEEDER_REPLAY / "events.parquet")
    if "beyond_tolerance" in events:
        return events
    return events.assign(beyond_tolerance=events["worsened"], voltage_step_pu=np.nan)


def _feeder_voltages(feeder: FeederParams) -> pd.DataFrame:
    """Those of an earlier release had one range for every bus."""
    buses = load_table(paths.FEEDER_REPLAY / "voltages.parquet")
    if "violation_pu" in buses:
        return buses
    over, under = (
        buses["max_vm_pu"] - feeder.max_voltage_pu,
        feeder.min_voltage_pu - buses["min_vm_pu"],
    )
    return buses.assign(violation_pu=np.maximum(over, under).clip(0))
