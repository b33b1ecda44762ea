"""Replay each policy of a group on the validation scenarios, slow units held to their awards."""

from collections.abc import Iterator

import pandas as pd

from optimization.markets.result import Awards
from pipeline import paths
from pipeline.execution import run_jobs, shard_store, shards
from pipeline.market_files import load_arrays
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.ramp_day import RampDay
from pipeline.stages._common.ramp_draws import Draw, RampDraws
from pipeline.storage import write_parts

_Job = tuple[RampDay, str, Awards | None, range, Draw]


def run(params: Params, group: str) -> None:
    policies = [*paths.ramp_policies(group), *(["unrestricted"] if group == "baseline" else [])]
    count = params.replay_ramp.scenarios
    total = len(params.days) * len(policies) * len(shards(count, params.fmm.shard_scenarios))
    jobs = (job for day in params.days for job in _jobs(params, day, group, policies))
    with (
        shard_store(paths.SHARDS / f"replay_ramp@{group}") as store,
        output_folder(paths.RAMP_REPLAY) as folder,
    ):
        tables = run_jobs(_replay, jobs, "Replay", total=total, store=store)
        write_parts(
            (runs[runs["scenario"] < count] for runs in tables), folder / f"{group}.parquet"
        )


def _jobs(params: Params, name: str, group: str, policies: list[str]) -> Iterator[_Job]:
    day, count = RampDay.load(params, name), params.replay_ramp.scenarios
    draws = RampDraws(params, day, "validation")
    for policy in policies:
        awards = None
        if policy != "unrestricted":
            up_mw, down_mw = load_arrays(
                paths.RAMP_MARKETS / group / policy / name / "awards.parquet",
                *("ramp_up_mw", "ramp_down_mw"),
                period=range(day.forecast.periods),
                unit=day.forecast.system.fleet.names,
            )
            awards = up_mw, down_mw
        for numbers in shards(count, params.fmm.shard_scenarios, draws.limit(count)):
            yield day, policy, awards, numbers, draws.for_job(numbers)


def _replay(job: _Job) -> pd.DataFrame:
    day, policy, awards, numbers, draw = job
    runs = day.run_table(numbers, day.market().run(draw(), awards=awards))
    runs.insert(0, "policy", policy)
    return runs
