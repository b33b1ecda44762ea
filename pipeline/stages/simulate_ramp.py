"""Write the response table: from Monte Carlo fifteen-minute markets, or from recorded dispatch."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from features.unit_response import recorded_table
from optimization.errors import InputError
from optimization.markets.result import Result
from pipeline.execution import run_jobs, shards
from pipeline.inputs.locations import require_within
from pipeline.inputs.recorded import read_recorded_dispatch
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.ramp_day import RampDay, donor_days, no_runs
from pipeline.storage import output_folder, write_parts, write_table
from pipeline.stored import load_day_ahead, load_history


def run(params: Params) -> None:
    if params.system.recorded_dispatch:
        return _from_records(params, Path(params.system.recorded_dispatch))
    days = [day.isoformat() for day in params.system.training_days or params.system.days]
    parts = shards(params.simulate_ramp.scenarios, params.fmm.shard_scenarios)
    jobs = [(params, day, numbers) for day in days for numbers in parts]
    runs = []

    def responses() -> Iterator[pd.DataFrame]:
        for table, outcomes in run_jobs(_simulate, jobs, "Fifteen-minute markets"):
            runs.append(outcomes)
            yield table

    with output_folder(paths.RAMP_RUNS) as folder:
        write_parts(responses(), folder / "response.parquet")
        write_table(pd.concat(runs), folder / "runs.parquet")


def _from_records(params: Params, path: Path) -> None:
    require_within(path, paths.SYSTEMS, "params.yaml: system.recorded_dispatch")
    case, _ = load_day_ahead(paths.DAY_AHEAD / params.days[0])
    history = load_history(paths.HISTORY, case.system)
    records = read_recorded_dispatch(path, history)
    barred = set(map(history.number, params.system.days))
    if params.system.errors == "history":
        barred = set(records) - set(donor_days(params, history)["training"])
    if left_out := len(barred & set(records)):
        print_notes(
            [f"{path}: {left_out} days that validation or deployment use are not trained on"]
        )
    if len(records) - left_out < 2:
        raise InputError(f"{path}: training and scoring need two days that serve nothing else")
    tables = (recorded_table(history, day, mw) for day, mw in records.items() if day not in barred)
    with output_folder(paths.RAMP_RUNS) as folder:
        write_parts(tables, folder / "response.parquet")
        write_table(no_runs(), folder / "runs.parquet")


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
    return day.response_table(numbers, scenarios, power), day.run_table(numbers, outcomes)
