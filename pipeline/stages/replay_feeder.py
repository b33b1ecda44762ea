"""Send random dispatch signals within the awards to fresh feeder states, and count violations."""

import numpy as np
import pandas as pd

from optimization.arrays import Floats
from optimization.distribution import TOLERANCE_PU, Solution, worst_violation
from pipeline.execution import run_jobs
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.feeder_day import HOURS, FeederHour
from pipeline.storage import load_table, output_folder, write_parts

# Finding the worst dispatch costs a hundred power flows, so only an hour's first events get it.
_SEARCHED_EVENTS = 25


def run(params: Params) -> None:
    awards = load_table(paths.DER_MARKETS / "aggregators.parquet")
    jobs = [(params, hour, awards[awards["hour"] == hour]) for hour in HOURS]
    with output_folder(paths.FEEDER_REPLAY) as folder:
        write_parts(run_jobs(_replay, jobs, "Feeder replay"), folder / "events.parquet")


def _replay(job: tuple[Params, int, pd.DataFrame]) -> pd.DataFrame:
    """Every policy meets the same states and the same signals, scaled to its own awards."""
    params, number, awards = job
    hour, events = FeederHour(params, number), range(params.replay_feeder.events)
    flow, primary = hour.flow, hour.flow.feeder.nodes.primary
    tables = []
    for (day, policy), award in awards.groupby(["day", "policy"], sort=False):
        states = hour.outcomes(f"validation {day}", hour.forecast(len(events)))
        signal = [g.uniform(-1, 1, len(award)) for g in hour.generators(f"signal {day}", events)]
        dispatch = award["energy_mw"].to_numpy() + np.array(signal) * award["reserve_mw"].to_numpy()
        solved = flow.solve(dispatch.clip(min=0), **states.levels)
        idle = flow.solve(**states.levels)
        added = (_violations(solved) - _violations(idle)).max(axis=1)
        caps, searched = award["qualified_mw"].to_numpy(), states[:_SEARCHED_EVENTS]
        unsafe = np.full(len(events), np.nan)
        unsafe[: len(searched)] = worst_violation(flow, caps, **searched.levels) > TOLERANCE_PU
        columns = {
            "policy": policy,
            "day": day,
            "hour": number,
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
