"""Solve the IVACOPF on Monte Carlo feeder states, and on each hour's own forecast."""

import numpy as np
import pandas as pd

from features.feeder_states import TARGET_PREFIX, FeederStates, capacity_features
from optimization.distribution import Qualification, qualify
from optimization.errors import InfeasibleError, SolveError
from pipeline.execution import run_jobs
from pipeline.notes import print_notes
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.feeder_day import HOURS, FeederDay, FeederHour
from pipeline.storage import output_folder, write_table


def run(params: Params) -> None:
    day = FeederDay(params.feeder)
    print_notes(day.checked_feeder().notes)
    hours = list(run_jobs(_simulate, [(params, hour) for hour in HOURS], "Feeder states"))
    with output_folder(paths.FEEDER_RUNS) as folder:
        for name in hours[0]:
            table = pd.concat([tables[name].assign(hour=h) for h, tables in enumerate(hours)])
            table.insert(0, "hour", table.pop("hour"))
            if name == "forecast":
                table["system_id"] = day.system_id
            write_table(table, folder / f"{name}.parquet")


def _simulate(job: tuple[Params, int]) -> dict[str, pd.DataFrame]:
    """An hour's rows of each table. A state that failed is in `runs` alone."""
    params, hour = job[0].simulate_feeder, FeederHour(*job)

    def solve(states: FeederStates, row: int, allocation: str = params.allocation) -> Qualification:
        return qualify(
            hour.flow,
            states.available_mw[row],
            load_scale=states.load_scale[row],
            pv_output=states.pv_output[row, 0],
            envelope=params.envelope,
            allocation=allocation,  # type: ignore[arg-type]
        )

    states = hour.forecasts("training", params.states_per_hour)
    caps, runs = np.full(states.available_mw.shape, np.nan), []
    for state in range(len(states)):
        try:
            answer = solve(states, state)
        except (InfeasibleError, SolveError) as error:
            runs.append((state, "failed", 0, str(error)))
            continue
        caps[state] = answer.qualified_mw
        status = "optimal" if answer.converged else "iteration_limit"
        runs.append((state, status, len(answer.existing_violations), ""))
    targets = pd.DataFrame(caps, columns=[TARGET_PREFIX + name for name in hour.names])
    capacity = capacity_features(hour.flow, states).join(targets).dropna()

    forecast = hour.forecast()
    exact = solve(forecast, 0)
    return {
        "capacity": capacity.rename_axis("state").reset_index(),
        "runs": pd.DataFrame(runs, columns=["state", "status", "existing_violations", "error"]),
        "forecast": capacity_features(hour.flow, forecast),
        "existing": pd.DataFrame(
            list(exact.existing_violations.items()), columns=["limit", "by_pu"]
        ).astype({"limit": "str", "by_pu": float}),
        "exact": pd.DataFrame(
            {
                "aggregator": hour.names,
                "available_mw": forecast.available_mw[0],
                "qualified_mw": exact.qualified_mw,
                "limited_by": exact.limited_by,
                "max_total_mw": solve(forecast, 0, "max-total").qualified_mw,
            }
        ),
    }
