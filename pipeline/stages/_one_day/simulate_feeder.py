"""Solve the IVACOPF on Monte Carlo feeder states, and on each hour's own forecast."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from features.feeder_states import TARGET_PREFIX, FeederStates, capacity_features
from optimization.distribution import LimitUse, Qualification, qualify
from optimization.errors import InfeasibleError, SolveError
from pipeline import paths
from pipeline.execution import ShardStore, run_jobs, shard_store, shards
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.feeder_day import HOURS, FeederDay, FeederHour
from pipeline.storage import write_parts, write_table

_SHARD_STATES = 100


class _Job(NamedTuple):
    hour: FeederHour
    numbers: range
    spread: float
    method: dict[str, Any]

    def solve(self, states: FeederStates, row: int, **changes: Any) -> Qualification:
        return qualify(
            self.hour.flow,
            states.available_mw[row],
            load_scale=states.load_scale[row],
            pv_output=states.pv_output[row, 0],
            **self.method | changes,
        )


def run(params: Params) -> None:
    day, settings = FeederDay(params.feeder), params.simulate_feeder
    print_notes(day.check())
    count, method = (
        settings.states_per_hour,
        settings.model_dump(include={"envelope", "allocation"}),
    )
    parts = shards(count, _SHARD_STATES)
    hours = (day.hour(hour, params.seed) for hour in HOURS)
    jobs = (_Job(hour, numbers, settings.spread, method) for hour in hours for numbers in parts)
    small: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def capacities(store: ShardStore) -> Iterator[pd.DataFrame]:
        total = len(HOURS) * len(parts)
        for tables in run_jobs(_simulate, jobs, "Feeder states", total=total, store=store):
            capacity = tables.pop("capacity")
            for name, table in tables.items():
                small[name].append(table[table["state"] < count] if name == "runs" else table)
            yield capacity[capacity["state"] < count]

    with (
        shard_store(paths.SHARDS / "simulate_feeder") as store,
        output_folder(paths.FEEDER_RUNS) as folder,
    ):
        write_parts(capacities(store), folder / "capacity.parquet")
        for name, pieces in small.items():
            table = pd.concat(pieces)
            if name == "forecast":
                table["system_id"] = day.system_id
            write_table(table, folder / f"{name}.parquet")


def _simulate(job: _Job) -> dict[str, pd.DataFrame]:
    """A shard's rows of each table. An hour's first shard has those of its forecast too."""
    tables = _states(job) | ({} if job.numbers.start else _forecast(job))
    for table in tables.values():
        table.insert(0, "hour", job.hour.hour)
    return tables


def _states(job: _Job) -> dict[str, pd.DataFrame]:
    """A state that failed is in `runs` alone."""
    hour = job.hour
    states = hour.forecasts("training", job.numbers, job.spread)
    caps, runs = np.full(states.available_mw.shape, np.nan), []
    for row, state in enumerate(job.numbers):
        try:
            answer = job.solve(states, row)
        except (InfeasibleError, SolveError) as error:
            runs.append((state, "failed", 0, str(error)))
            continue
        caps[row] = answer.qualified_mw
        status = "optimal" if answer.converged else "iteration_limit"
        runs.append((state, status, len(answer.existing_violations), ""))
    targets = pd.DataFrame(caps, columns=[TARGET_PREFIX + name for name in hour.flow.names])
    capacity = capacity_features(hour.flow, states).join(targets)
    capacity.insert(0, "state", job.numbers)
    return {
        "capacity": capacity.dropna(),
        "runs": pd.DataFrame(runs, columns=["state", "status", "existing_violations", "error"]),
    }


def _forecast(job: _Job) -> dict[str, pd.DataFrame]:
    forecast = job.hour.forecast()
    exact = job.solve(forecast, 0)
    return {
        "forecast": capacity_features(job.hour.flow, forecast),
        "existing": pd.DataFrame(
            list(exact.existing_violations.items()), columns=["limit", "by_pu"]
        ).astype({"limit": "str", "by_pu": float}),
        "limits": pd.DataFrame(exact.limits, columns=LimitUse._fields)
        .astype(LimitUse.__annotations__)
        .drop(columns=["state", "frees_mw"]),
        "exact": pd.DataFrame(
            {
                "aggregator": job.hour.flow.names,
                "available_mw": forecast.available_mw[0],
                "qualified_mw": exact.qualified_mw,
                "limited_by": exact.limited_by,
                "max_total_mw": job.solve(forecast, 0, allocation="max-total").qualified_mw,
            }
        ),
    }
