"""A day's requirements and response factors, as the plain tables that `clear` takes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from features.unit_response import TARGET, unit_features
from optimization.arrays import Floats
from optimization.grid.history import HOURS, QUARTERS
from optimization.grid.sites import by_site, to_case, to_scenarios
from optimization.markets.released_products import IMBALANCE
from optimization.simulation.loop import Run
from optimization.simulation.paper.rolling import real_time_basis
from optimization.simulation.policy import Policy
from optimization.simulation.rules import DAY_AHEAD, FIFTEEN_MINUTE, MarketRules
from optimization.simulation.timing import DAY_MINUTES
from optimization.simulation.world import HistoryWorld
from pipeline.policies.buying import Buying
from pipeline.policies.curves import LOWER, MEDIAN, UPPER
from pipeline.policies.responses import error_paths_mw
from pipeline.policies.uncertainty import Errors, by_plain_rule, days_needed
from training.model import Model
from training.predictions import prediction_table


def outlook_mw(world: HistoryWorld, rules: MarketRules, day: int) -> Floats:
    """The quantiles of the fifteen-minute forecast's error, by interval of the day and level.

    The real-time models need measurements that do not exist yet, so this is the histogram of the
    last 30 days that were measured.
    """
    day = min(day, int(world.measured_until // DAY_MINUTES) + 1)
    errors = Errors(world, rules, [day], days_needed(["histogram"], [day]), (), [FIFTEEN_MINUTE])
    known = by_plain_rule("histogram", errors)[FIFTEEN_MINUTE].uncertainty
    return known.quantiles_mw[0, known.place(day * QUARTERS) :][:QUARTERS, 0]


def requirement_table(
    world: HistoryWorld, run: Run, policy: Policy, outlook: Floats
) -> pd.DataFrame:
    """What the policy adds to the forecast of net load, and the room that it asks beyond that.

    A day ahead, `up_mw` and `down_mw` are the needs that the market was given. `band_down_mw` is
    the lower edge of the predicted error, for which no built-in policy buys anything.
    """
    result, day, hours = run.result, run.number, slice(HOURS)
    forecast = world.view(DAY_AHEAD, run.timing, day).case
    needs = {e.name: np.zeros(forecast.periods) + e.need_mw for e in result.case.products}
    up, down = (needs.get(name, np.zeros(HOURS))[hours] for name in IMBALANCE.values())
    band = down
    if isinstance(policy, Buying) and DAY_AHEAD in policy.markets:
        known = policy.uncertainty[DAY_AHEAD]
        quantiles = known.quantiles_mw[0, known.place(day)]
        band = policy.multipliers.day_ahead_size * (quantiles[:, MEDIAN] - quantiles[:, LOWER])
    rise, fall = outlook[:, UPPER].clip(min=0), (-outlook[:, LOWER]).clip(min=0)
    columns = {
        DAY_AHEAD: (up, down, (result.case.net_load_mw - forecast.net_load_mw)[hours], band),
        FIFTEEN_MINUTE: (rise, fall, 0 * rise, fall),
    }
    date, parts = world.history.date(day), []
    for market, values in columns.items():
        count = len(values[0])
        time = pd.date_range(date, periods=count, freq=f"{DAY_MINUTES // count}min", unit="us")
        sides = dict(
            zip(("up_mw", "down_mw", "correction_mw", "band_down_mw"), values, strict=True)
        )
        parts.append(pd.DataFrame({"market": market, "time": time, **sides}))
    return pd.concat(parts, ignore_index=True)


def response_table(world: HistoryWorld, run: Run, model: Model, outlook: Floats) -> pd.DataFrame:
    """Each running slow unit's factor in each fifteen-minute move, for the day's commitment.

    The six scenarios are those that the closed loop plans its floors for, with the errors of the
    `outlook`. The `world` has no aggregators, which come after its units in the `run`.
    """
    system, result, timing = world.history.system, run.result, MarketRules.fifteen_minute
    assert timing is not None
    hourly = to_case(system, by_site(result.case), result.case.period_hours)
    forecast, commitment = real_time_basis(hourly, result.on[:, : len(system.units)])
    parts = []
    for period in range(QUARTERS):
        rows = np.minimum(period + np.arange(timing.intervals), forecast.periods - 1)
        window = forecast.at(rows, None)
        site_mw = error_paths_mw(window, outlook[min(period + 1, QUARTERS - 1)])
        features = unit_features(window, commitment, to_scenarios(system, site_mw), rows)
        parts.append(features[features["period"] == 0].assign(period=period))
    features = pd.concat(parts, ignore_index=True)
    keys = features[["scenario", "period", "unit"]].astype({"unit": "str"})
    keys.insert(0, "day", world.history.date(run.number).isoformat())
    assert model.targets == [TARGET]
    return prediction_table(replace(model, system_id=system.fingerprint), keys, features)
