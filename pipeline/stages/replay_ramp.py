"""Replay each policy of a group on the validation scenarios, slow units held to their awards."""

import pandas as pd

from pipeline.execution import run_jobs, shards
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.ramp_day import RampDay
from pipeline.storage import load_table, output_folder, write_parts
from pipeline.stored import by_period


def run(params: Params, group: str) -> None:
    policies = [*paths.RAMP_POLICIES[group], *(["unrestricted"] if group == "baseline" else [])]
    parts = shards(params.replay_ramp.scenarios, params.fmm.shard_scenarios)
    jobs = [
        (params, group, policy, day, numbers)
        for day in params.days
        for policy in policies
        for numbers in parts
    ]
    with output_folder(paths.RAMP_REPLAY) as folder:
        write_parts(run_jobs(_replay, jobs, "Replay"), folder / f"{group}.parquet")


def _replay(job: tuple[Params, str, str, str, range]) -> pd.DataFrame:
    params, group, policy, name, numbers = job
    day, awards = RampDay(params, name), None
    if policy != "unrestricted":
        table = load_table(paths.RAMP_MARKETS / group / policy / name / "awards.parquet")
        table = table[table["unit"].isin(day.forecast.system.fleet.names)]
        awards = by_period(table, "ramp_up_mw"), by_period(table, "ramp_down_mw")
    outcomes = day.market().run(day.scenarios("validation", numbers), awards=awards)
    runs = day.run_table(numbers, outcomes)
    runs.insert(0, "policy", policy)
    return runs
