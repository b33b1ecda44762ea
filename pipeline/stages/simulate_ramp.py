"""Run Monte Carlo scenarios through the fifteen-minute market, and write the response table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from features.response import response_features, response_targets
from optimization.errors import InputError
from optimization.markets.result import Result
from pipeline.execution import run_jobs, shards
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.ramp_day import RampDay
from pipeline.storage import output_folder, write_parts, write_table


def run(params: Params) -> None:
    parts = shards(params.simulate_ramp.scenarios, params.fmm.shard_scenarios)
    jobs = [(params, day, numbers) for day in params.days for numbers in parts]
    runs = []

    def responses() -> Iterator[pd.DataFrame]:
        for table, outcomes in run_jobs(_simulate, jobs, "Fifteen-minute markets"):
            runs.append(outcomes)
            yield table

    with output_folder(paths.RAMP_RUNS) as folder:
        write_parts(responses(), folder / "response.parquet")
        write_table(pd.concat(runs), folder / "runs.parquet")


def _simulate(job: tuple[Params, str, range]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A shard's rows of both tables. A scenario that failed keeps its rows, with no targets."""
    params, name, numbers = job
    day = RampDay(params, name)
    if day.forecast.system.fleet.fast_start.all():
        raise InputError(
            f"{paths.DAY_AHEAD}: every unit is fast-start, so none has a response to learn"
        )
    scenarios = day.scenarios("training", numbers)
    outcomes = day.market().run(scenarios)
    unknown = np.full(day.commitment.shape, np.nan)
    power = [each.power_mw if isinstance(each, Result) else unknown for each in outcomes]
    features = response_features(day.forecast, day.commitment, scenarios)
    table = pd.concat([features, response_targets(day.forecast, day.commitment, power)], axis=1)
    return day.keyed(numbers, table), day.run_table(numbers, outcomes)
