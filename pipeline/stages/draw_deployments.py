"""Draw the deployment scenarios: their paths, their features, and the merit order's responses."""

import numpy as np
import pandas as pd

from features.reduction import reduce_scenarios
from features.streams import stream
from features.unit_response import merit_order_factors
from optimization.grid.products import Scenarios
from optimization.markets.tables import long_table
from pipeline import paths
from pipeline.market_files import site_columns
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.ramp_day import RampDay
from pipeline.stages._common.ramp_draws import RampDraws
from pipeline.storage import write_parts


def run(params: Params) -> None:
    series, features, merit = [], [], []
    for name in params.days:
        day = RampDay.load(params, name)
        drawn, deployed = _choose(params, day)
        numbers = range(len(deployed))
        values = np.concatenate([deployed.demand_mw, deployed.renewable_mw], axis=2)
        table = pd.DataFrame(np.vstack(list(values)), columns=site_columns(day.forecast.system))
        series.append(day.keyed(numbers, table))
        table, system = day.response_table(numbers, drawn), day.forecast.system
        features.append(table.assign(system_id=system.fingerprint))
        factors = merit_order_factors(day.forecast, day.commitment, drawn).clip(-1, 1)
        keys = {"day": [name], "scenario": numbers, "period": range(day.forecast.periods)}
        merit.append(
            long_table({**keys, "unit": system.fleet.names}, response_factor=factors[None])
        )
    with output_folder(paths.DEPLOYMENTS) as folder:
        write_parts(series, folder / "series.parquet")
        write_parts(features, folder / "features.parquet")
        write_parts(merit, folder / paths.MERIT_ORDER_FACTORS.name)


def _choose(params: Params, day: RampDay) -> tuple[Scenarios, Scenarios]:
    """The paths that a model sees, and where each of their moves leads from the forecast."""
    rule, draws = params.draw_deployments, RampDraws(params, day, "deployment")
    drawn = draws.scenarios(range(rule.drawn))
    deployed = draws.deployments(drawn)
    if not rule.reduction:
        return drawn, deployed
    cost = day.market().costs_usd(drawn) if rule.reduction == "forward-cost" else None
    generator = stream(params.seed, "ramp", "reduction", day.day)
    kept = reduce_scenarios(
        deployed, rule.scenarios, rule.reduction, generator=generator, cost_usd=cost
    )
    # Derand mixes other paths in each interval, so its deployments have no drawn path behind them.
    return kept.of(deployed if rule.reduction == "derand" else drawn), kept.of(deployed)
