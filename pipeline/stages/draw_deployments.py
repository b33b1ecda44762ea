"""Draw the deployment scenarios: their paths for the market, and their features for a model."""

import numpy as np
import pandas as pd

from optimization.grid.products import Scenarios
from optimization.grid.sites import to_scenarios
from pipeline.params import Params
from pipeline.stages import paths
from pipeline.stages.ramp_day import RampDay
from pipeline.stages.ramp_draws import RampDraws
from pipeline.storage import load_table, output_folder, write_parts
from pipeline.stored import site_columns


def run(params: Params) -> None:
    numbers = range(params.draw_deployments.scenarios)
    series, features = [], []
    for name in params.days:
        day = RampDay.load(params, name)
        draws = RampDraws(params, day, "deployment")
        drawn = draws.scenarios(numbers)
        deployed = draws.deployments(drawn)
        values = np.concatenate([deployed.demand_mw, deployed.renewable_mw], axis=2)
        table = pd.DataFrame(np.vstack(list(values)), columns=site_columns(day.forecast.system))
        series.append(day.keyed(numbers, table))
        table, system = day.response_table(numbers, drawn), day.forecast.system
        features.append(table.assign(system_id=system.fingerprint))
    with output_folder(paths.DEPLOYMENTS) as folder:
        write_parts(series, folder / "series.parquet")
        write_parts(features, folder / "features.parquet")


def load_deployments(day: RampDay) -> Scenarios:
    """The paths that this stage drew for a day."""
    table, forecast = load_table(paths.DEPLOYMENTS / "series.parquet"), day.forecast
    values = table.loc[table["day"] == day.day, site_columns(forecast.system)].to_numpy()
    return to_scenarios(forecast.system, values.reshape(-1, forecast.periods, values.shape[1]))
