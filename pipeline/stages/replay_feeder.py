"""Send random dispatch signals within the awards to fresh feeder states, and count violations."""

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import TOLERANCE_PU, Solution, worst_violation
from pipeline import paths
from pipeline.execution import run_jobs, shard_store, shards
from pipeline.params import Params
from pipeline.stages.feeder_day import HOURS, FeederDay, FeederHour
from pipeline.storage import load_table, output_folder, write_parts

# Finding the worst dispatch costs a hundred power flows, so only an hour's first events get it:
# as many as a shard holds.
_SHARD_EVENTS = 25


def run(params: Params) -> None:
    awards = load_table(paths.DER_MARKETS / "aggregators.parquet")
    count, day = params.replay_feeder.events, FeederDay(params.feeder)
    parts = shards(count, _SHARD_EVENTS)
    hours = (day.hour(hour, params.seed) for hour in HOURS)
    jobs = (
        (hour, events, awards[awards["hour"] == hour.hour]) for hour in hours for events in parts
    )
    with (
        shard_store(paths.SHARDS / "replay_feeder") as store,
        output_folder(paths.FEEDER_REPLAY) as folder,
    ):
        tables = run_jobs(
            _replay, jobs, "Feeder replay", total=len(HOURS) * len(parts), store=store
        )
        write_parts((table[table["event"] < count] for table in tables), folder / "events.parquet")


def _replay(job: tuple[FeederHour, range, pd.DataFrame]) -> pd.DataFrame:
    """Every policy meets the same states and the same signals, scaled to its own awards."""
    hour, events, awards = job
    flow, primary = hour.flow, hour.flow.feeder.nodes.primary
    tables = []
    for (day, policy), award in awards.groupby(["day", "policy"], sort=False):
        states = hour.outcomes(f"validation {day}", events, hour.forecast(len(events)))
        signal = [g.uniform(-1, 1, len(award)) for g in hour.generators(f"signal {day}", events)]
        dispatch = award["energy_mw"].to_numpy() + np.array(signal) * award["reserve_mw"].to_numpy()
        solved = flow.solve(dispatch.clip(min=0), **states.levels)
        idle = flow.solve(**states.levels)
        added = (_violations(solved) - _violations(idle)).max(axis=1)
        unsafe = np.full(len(events), np.nan)
        if events.start < _SHARD_EVENTS:
            caps = award["qualified_mw"].to_numpy()
            unsafe[:] = worst_violation(flow, caps, **states.levels) > TOLERANCE_PU
        columns = {
            "policy": policy,
            "day": day,
            "hour": hour.hour,
            "event": events,
            "converged": solved.converged,
            "violated": solved.violated,
            "violated_when_idle": idle.violated,
            "worsened": ~solved.converged | (added > TOLERANCE_PU),
            "voltage_violation_pu": solved.voltage_violation_pu.max(axis=1),
            "current_violation_pu": solved.current_violation_pu.max(axis=1, initial=0),
            "min_vm_pu": solved.vm_pu[:, primary].min(axis=1),
            "max_vm_pu": solved.vm_pu[:, primary].max(axis=1),
            "caps_unsafe": unsafe,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def _violations(solution: Solution) -> Floats:
    return np.hstack([solution.voltage_violation_pu, solution.current_violation_pu])
