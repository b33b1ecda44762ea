"""What a finished run left behind, gathered for the metrics and the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from optimization.distribution import LimitUse
from optimization.errors import SolveError
from optimization.grid.system import System
from pipeline import paths
from pipeline.market_files import load_arrays, load_day_ahead
from pipeline.params import NOT_ASKED, FeederParams, Params
from pipeline.storage import load_json, load_table
from training.capacity import aggregators_of, issue_caps
from training.model import Model

_RAMP_POLICIES = ("unrestricted", "proxy", "proxy_matched", "deployment", "merit_order", "learned")
_RAMP_TABLES = ("ramp", "awards", "flows", "stranded")


@dataclass(frozen=True, kw_only=True)
class ClosedLoopRun:
    """The validation's `summary` and `days`, and the stored policy's `card` and tuning `trials`."""

    summary: dict[str, Any]
    days: pd.DataFrame
    card: dict[str, Any]
    trials: pd.DataFrame


@dataclass(frozen=True, kw_only=True)
class Run:
    """Tables with `policy` and `day` columns where those apply, and the two models.

    `closed_loop` may be the reason why that did not run. `factors_out_of_range` counts the response
    factors that were predicted outside training's range, and all of them.
    """

    params: Params
    markets: pd.DataFrame
    training_runs: pd.DataFrame
    ramp: pd.DataFrame
    replay: pd.DataFrame
    feeder_runs: pd.DataFrame
    exact: pd.DataFrame
    existing: pd.DataFrame
    feeder_limits: pd.DataFrame
    caps_are_the_models: bool
    hours_out_of_range: int
    aggregators: pd.DataFrame
    events: pd.DataFrame
    models: dict[str, Model]
    held_out: dict[str, pd.DataFrame]
    risk: pd.DataFrame
    system: System
    awards: pd.DataFrame
    flows: pd.DataFrame
    stranded: pd.DataFrame
    feeder_buses: pd.DataFrame
    feeder_places: pd.DataFrame
    feeder_voltages: pd.DataFrame
    factors_out_of_range: tuple[int, int]
    closed_loop: ClosedLoopRun | str

    @property
    def ramp_policies(self) -> list[str]:
        """Those of the paper's protocol that were replayed, from `unrestricted` to `learned`."""
        return [name for name in _RAMP_POLICIES if (self.replay["policy"] == name).any()]

    @property
    def paired(self) -> pd.DataFrame:
        """The replay of those scenario numbers that no policy failed on any day."""
        failed = self.replay.loc[self.replay["status"] == "failed", "scenario"]
        complete = self.replay[~self.replay["scenario"].isin(failed)]
        if complete.empty:
            first = self.replay.loc[failed.index[0]]
            raise SolveError(f"every validation scenario failed; for one: {first['error']}")
        return complete


def load_run(params: Params) -> Run:
    """Read the stages' outputs."""
    markets: list[dict[str, Any]] = []
    ramp: dict[str, list[pd.DataFrame]] = {name: [] for name in _RAMP_TABLES}
    for day in params.days:
        folders = [("day-ahead", "", paths.DAY_AHEAD / day)]
        for group in paths.RAMP_GROUPS:
            policies = paths.ramp_policies(group)
            folders += [
                ("ramp", each, paths.RAMP_MARKETS / group / each / day) for each in policies
            ]
        folders += [("DER", each, paths.DER_MARKETS / each / day) for each in paths.DER_POLICIES]
        for market, policy, folder in folders:
            keys = {"policy": policy, "day": day}
            markets.append({"market": market, **keys, **load_json(folder / "summary.json")})
            if market == "ramp":
                for name, parts in ramp.items():
                    parts.append(load_table(folder / f"{name}.parquet").assign(**keys))
    replay = [load_table(paths.RAMP_REPLAY / f"{group}.parquet") for group in paths.RAMP_GROUPS]
    stores = {"response": paths.RESPONSE_MODEL, "capacity": paths.CAPACITY_MODEL}
    models = {name: Model.load(store) for name, store in stores.items()}

    # A user may have replaced the predictions, and then the model's calibration says nothing.
    aggregators = load_table(paths.DER_MARKETS / "aggregators.parquet")
    forecast = load_table(paths.FEEDER_RUNS / "forecast.parquet").sort_values("hour")
    caps, outside = issue_caps(models["capacity"], forecast)
    (used,) = load_arrays(
        paths.DER_MARKETS / "aggregators.parquet",
        "qualified_mw",
        policy=["learned"],
        day=params.days,
        hour=list(forecast["hour"]),
        aggregator=aggregators_of(models["capacity"]),
    )
    own = bool(np.allclose(used, caps))
    return Run(
        params=params,
        markets=pd.DataFrame(markets),
        training_runs=load_table(paths.RAMP_RUNS / "runs.parquet"),
        **{name: pd.concat(parts, ignore_index=True) for name, parts in ramp.items()},
        replay=pd.concat(replay, ignore_index=True),
        feeder_runs=load_table(paths.FEEDER_RUNS / "runs.parquet"),
        exact=load_table(paths.FEEDER_RUNS / "exact.parquet"),
        existing=load_table(paths.FEEDER_RUNS / "existing.parquet"),
        feeder_limits=_feeder_limits(),
        caps_are_the_models=own,
        hours_out_of_range=int(outside.sum()) if own else 0,
        aggregators=aggregators,
        events=_events(),
        models=models,
        held_out={name: load_table(at / "held_out.parquet") for name, at in stores.items()},
        risk=load_table(paths.CAPACITY_MODEL / "risk.parquet"),
        system=load_day_ahead(paths.DAY_AHEAD / params.days[0])[0].system,
        feeder_buses=load_table(paths.FEEDER_REPLAY / "buses.parquet"),
        feeder_places=load_table(paths.FEEDER_REPLAY / "places.parquet"),
        feeder_voltages=_feeder_voltages(params.feeder),
        factors_out_of_range=_factors_out_of_range(),
        closed_loop=_closed_loop(params),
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


def _factors_out_of_range() -> tuple[int, int]:
    """A user's own factors need not say."""
    flags = load_table(paths.RESPONSE_FACTORS).get("out_of_range", pd.Series(dtype=bool))
    return int(flags.eq(True).sum()), len(flags)


def _closed_loop(params: Params) -> ClosedLoopRun | str:
    if params.closed_loop is None:
        return NOT_ASKED
    summary = load_json(paths.CLOSED_LOOP / "summary.json")
    if "skipped" in summary:
        return str(summary["skipped"])
    return ClosedLoopRun(
        summary=summary,
        days=load_table(paths.CLOSED_LOOP / "days.parquet"),
        card=load_json(paths.POLICY_MODEL / "policy.json"),
        trials=load_table(paths.POLICY_MODEL / "trials.parquet"),
    )
