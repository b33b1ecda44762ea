"""Write the response table: from Monte Carlo fifteen-minute markets, or from recorded dispatch."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from features.unit_response import recorded_table
from optimization.markets.result import Result
from pipeline import paths
from pipeline.execution import ShardStore, run_jobs, shard_store, shards
from pipeline.market_files import load_day_ahead, load_history
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.ramp_day import RampDay, no_runs
from pipeline.stages._common.ramp_draws import Draw, RampDraws, training_records
from pipeline.stages._common.system import check_slow_units
from pipeline.storage import write_parts, write_table

_Job = tuple[RampDay, range, Draw]


def run(params: Params) -> None:
    if params.system.recorded_dispatch:
        return _from_records(params)
    days = [day.isoformat() for day in params.system.training_days or params.system.days]
    count, runs = params.simulate_ramp.scenarios, []
    total = len(days) * len(shards(count, params.fmm.shard_scenarios))

    def responses(store: ShardStore) -> Iterator[pd.DataFrame]:
        jobs = (job for day in days for job in _jobs(params, day))
        for tables in run_jobs(_simulate, jobs, "Fifteen-minute markets", total=total, store=store):
            response, outcomes = (table[table["scenario"] < count] for table in tables)
            runs.append(outcomes)
            yield response

    with (
        shard_store(paths.SHARDS / "simulate_ramp") as store,
        output_folder(paths.RAMP_RUNS) as folder,
    ):
        write_parts(responses(store), folder / "response.parquet")
        write_table(pd.concat(runs), folder / "runs.parquet")


def _jobs(params: Params, name: str) -> Iterator[_Job]:
    day, count = RampDay.load(params, name), params.simulate_ramp.scenarios
    check_slow_units(day.forecast.system)
    draws = RampDraws(params, day, "training")
    for numbers in shards(count, params.fmm.shard_scenarios, draws.limit(count)):
        yield day, numbers, draws.for_job(numbers)


def _from_records(params: Params) -> None:
    case, _ = load_day_ahead(paths.DAY_AHEAD / params.days[0])
    history = load_history(paths.HISTORY, case.system)
    records, notes = training_records(params, history)
    print_notes(notes)
    tables = (recorded_table(history, day, mw) for day, mw in records.items())
    with output_folder(paths.RAMP_RUNS) as folder:
        write_parts(tables, folder / "response.parquet")
        write_table(no_runs(), folder / "runs.parquet")


def _simulate(job: _Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A shard's rows of both tables. A scenario that failed keeps its rows, with no targets."""
    day, numbers, draw = job
    scenarios = draw()
    outcomes = day.market().run(scenarios)
    unknown = np.full(day.commitment.shape, np.nan)
    power = [each.power_mw if isinstance(each, Result) else unknown for each in outcomes]
    return day.response_table(numbers, scenarios, power), day.run_table(numbers, outcomes)
