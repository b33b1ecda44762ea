"""Learn the aggregators' qualified capacity, calibrate it to the stated risk, and score it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from features.feeder_states import TARGET_PREFIX, capacity_features
from optimization.arrays import Bools, Floats, Ints
from optimization.distribution import TOLERANCE_PU, worst_violation
from pipeline import paths
from pipeline.execution import with_progress
from pipeline.params import Params
from pipeline.stages.feeder_day import HOURS, FeederDay
from pipeline.stages.fitting import fit_on_table
from pipeline.storage import output_folder, write_table
from training.calibration import conformal_scale
from training.capacity import estimate_mw, issue_caps
from training.evaluation import group_means, mean_absolute_error
from training.model import Model

_OVER_MW = 1e-6


def run(params: Params) -> None:
    table, keys = paths.FEEDER_RUNS / "capacity.parquet", ["state", "hour"]
    fitted = fit_on_table(
        "capacity", table, keys, TARGET_PREFIX, params.train_capacity, params.seed
    )
    day = FeederDay(params.feeder)
    with threadpool_limits(1):
        model, test = _calibrated(fitted.model, day, params), fitted.test
    actual = test[model.targets].to_numpy()
    estimate, (issued, outside) = estimate_mw(model, test), issue_caps(model, test)
    hourly_mean = group_means(fitted.train, test, ["hour"], model.targets)
    scores = {
        "mae_mw": mean_absolute_error(actual, issued),
        "overprediction_share": float((issued > actual + _OVER_MW).mean()),
        "out_of_range_share": float(outside.mean()),
        "uncalibrated_mae_mw": mean_absolute_error(actual, estimate),
        "uncalibrated_overprediction_share": float((estimate > actual + _OVER_MW).mean()),
        "linear_mae_mw": mean_absolute_error(actual, estimate_mw(fitted.linear, test)),
        "hourly_mean_mae_mw": mean_absolute_error(actual, hourly_mean),
    }
    with output_folder(paths.CAPACITY_MODEL) as folder:
        replace(model, scores=scores, system_id=day.system_id).save(folder)
        pairs = pd.DataFrame({"actual": actual.ravel(), "predicted": issued.ravel()})
        write_table(pairs, folder / "held_out.parquet")


def _calibrated(model: Model, day: FeederDay, params: Params) -> Model:
    """Scale the caps until they are safe in the state that they were predicted for or, if the
    params say so, in what that forecast turns out to be.

    A forecast outside the training range gets no caps, so it is no evidence about the scale.
    """
    settings = params.train_capacity
    trials = []
    numbers = range(settings.calibration_states_per_hour)
    for hour in with_progress((day.hour(h, params.seed) for h in HOURS), len(HOURS), "Calibrating"):
        states = hour.forecasts("calibration", numbers, params.simulate_feeder.spread)
        features = capacity_features(hour.flow, states).dropna()
        features = features[~model.out_of_range(features)]
        if settings.risk_covers_forecast_error:
            states = hour.outcomes("calibration", numbers, states)
        if len(features):
            trials.append(
                (hour.flow, states[features.index.to_numpy()], estimate_mw(model, features))
            )
    starts = np.cumsum([0, *(len(caps) for *_, caps in trials)])

    def fails(scale: float, asked: Ints) -> Bools:
        worst: list[Floats] = [np.zeros(0)]
        for (flow, states, caps), start in zip(trials, starts, strict=False):
            rows = asked[(asked >= start) & (asked < start + len(caps))] - start
            if len(rows):
                worst.append(worst_violation(flow, scale * caps[rows], **states[rows].levels))
        return np.concatenate(worst) > TOLERANCE_PU

    count = int(starts[-1])
    calibration = {
        "scale": conformal_scale(fails, count, settings.risk),
        "risk": settings.risk,
        "covers_forecast_error": settings.risk_covers_forecast_error,
        "states": count,
    }
    return replace(model, calibration=calibration)
