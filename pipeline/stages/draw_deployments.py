"""Draw the deployment scenarios: their paths for the market, and their features for a model."""

import numpy as np
import pandas as pd

from features.response import response_features
from optimization.grid.case import Case
from optimization.grid.products import Scenarios
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.ramp_day import RampDay
from pipeline.storage import load_table, output_folder, write_parts


def run(params: Params) -> None:
    numbers = range(params.draw_deployments.scenarios)
    series, features = [], []
    for name in params.days:
        day = RampDay(params, name)
        drawn = day.scenarios("deployment", numbers)
        values = np.concatenate([drawn.demand_mw, drawn.renewable_mw], axis=2)
        table = pd.DataFrame(np.vstack(list(values)), columns=_columns(day.forecast))
        series.append(day.keyed(numbers, table))
        features.append(day.keyed(numbers, response_features(day.forecast, day.commitment, drawn)))
    with output_folder(paths.DEPLOYMENTS) as folder:
        write_parts(series, folder / "series.parquet")
        write_parts(features, folder / "features.parquet")


def load_deployments(day: RampDay) -> Scenarios:
    """The paths that this stage drew for a day."""
    table, forecast = load_table(paths.DEPLOYMENTS / "series.parquet"), day.forecast
    values = table.loc[table["day"] == day.day, _columns(forecast)].to_numpy()
    values = values.reshape(-1, forecast.periods, values.shape[1])
    buses = len(forecast.system.buses)
    return Scenarios(demand_mw=values[..., :buses], renewable_mw=values[..., buses:])


def _columns(case: Case) -> list[str]:
    demand = [f"demand_mw:{bus}" for bus in case.system.buses]
    return demand + [f"available_mw:{plant.name}" for plant in case.system.renewables]
