"""Learn the aggregators' qualified capacity, calibrate it to the stated risk, and score it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from features.feeder_states import TARGET_PREFIX, FeederStates, capacity_features
from optimization.arrays import Bools, Floats, Ints
from optimization.distribution import TOLERANCE_PU, PowerFlow, worst_violation
from pipeline import paths
from pipeline.execution import with_progress
from pipeline.params import Params
from pipeline.replacing import output_folder
from pipeline.stages._common.feeder_day import HOURS, FeederDay, FeederHour
from pipeline.stages._common.fitting import fit_on_table
from pipeline.storage import write_table
from training.calibration import conformal_scale, failures_by_scale
from training.capacity import estimate_mw, issue_caps
from training.evaluation import group_means, mean_absolute_error
from training.model import Model

_OVER_MW = 1e-6
_CURVE_STEPS = 4


def run(params: Params) -> None:
    table, keys = paths.FEEDER_RUNS / "capacity.parquet", ["state", "hour"]
    fitted = fit_on_table(
        "capacity", table, keys, TARGET_PREFIX, params.train_capacity, params.seed
    )
    day = FeederDay(params.feeder)
    with threadpool_limits(1):
        model, risk = _calibrated(fitted.model, day, params)
    test = fitted.test
    tried, unsafe = risk.set_index("scale").loc[model.calibration["scale"]]
    actual = test[model.targets].to_numpy()
    estimate, (issued, outside) = estimate_mw(model, test), issue_caps(model, test)
    hourly_mean = group_means(fitted.train, test, ["hour"], model.targets)
    scores = {
        "mae_mw": mean_absolute_error(actual, issued),
        "overprediction_share": float((issued > actual + _OVER_MW).mean()),
        "unsafe_share": unsafe / tried if tried else None,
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
        write_table(risk, folder / "risk.parquet")


def _calibrated(model: Model, day: FeederDay, params: Params) -> tuple[Model, pd.DataFrame]:
    """The model with its scale, and how many of as many fresh states fail at scales round it."""
    settings = params.train_capacity
    fitting, checking = _Trials(model, params, "calibration"), _Trials(model, params, "check")
    for hour in with_progress((day.hour(h, params.seed) for h in HOURS), len(HOURS), "Calibrating"):
        fitting.add(hour)
        checking.add(hour)
    scale = conformal_scale(fitting.fails, fitting.count, settings.risk)
    calibration = {
        "scale": scale,
        "risk": settings.risk,
        "covers_forecast_error": settings.risk_covers_forecast_error,
        "states": fitting.count,
    }
    step = max(1 - scale, 0.01) / _CURVE_STEPS
    scales = np.unique((scale + step * np.arange(-2, _CURVE_STEPS + 1)).clip(0, 1))
    unsafe = failures_by_scale(checking.fails, checking.count, scales)
    risk = pd.DataFrame({"scale": scales, "states": checking.count, "unsafe_states": unsafe})
    return replace(model, calibration=calibration), risk


class _Trials:
    """States in which the estimated caps are tried: as they were forecast or, if the params say
    so, as that forecast turns out.

    A forecast outside the training range gets no caps, so it is no evidence about the scale.
    """

    def __init__(self, model: Model, params: Params, purpose: str) -> None:
        self._model, self._params, self._purpose = model, params, purpose
        self._hours: list[tuple[int, PowerFlow, FeederStates, Floats]] = []
        self.count = 0

    def add(self, hour: FeederHour) -> None:
        settings = self._params.train_capacity
        numbers = range(settings.calibration_states_per_hour)
        states = hour.forecasts(self._purpose, numbers, self._params.simulate_feeder.spread)
        features = capacity_features(hour.flow, states).dropna()
        features = features[~self._model.out_of_range(features)]
        if settings.risk_covers_forecast_error:
            states = hour.outcomes(self._purpose, numbers, states)
        if len(features):
            caps = estimate_mw(self._model, features)
            self._hours.append((self.count, hour.flow, states[features.index.to_numpy()], caps))
            self.count += len(caps)

    def fails(self, scale: float, asked: Ints) -> Bools:
        worst: list[Floats] = [np.zeros(0)]
        for start, flow, states, caps in self._hours:
            rows = asked[(asked >= start) & (asked < start + len(caps))] - start
            if len(rows):
                worst.append(worst_violation(flow, scale * caps[rows], **states[rows].levels))
        return np.concatenate(worst) > TOLERANCE_PU
