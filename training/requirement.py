"""The uncertainty requirement: calibrated quantiles of a move's error, and their baselines."""

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from features.forecast import BINDING
from features.uncertainty import KEYS, TARGET
from optimization.arrays import Floats
from optimization.errors import InputError
from optimization.grid.history import HOURS
from optimization.grid.products import UpAndDown
from training.estimators import Kind, Settings
from training.model import Model

_SIDES = {"up": 1, "down": -1}
_FOLDS, _STEPS = 4, 4
_LEAST_MW = 1.0
_TREES = Settings(trees=300, leaves=7, leaf_rows=200, learning_rate=0.06, feature_share=0.5)
_HISTOGRAM_DAYS = 60


def fit_requirement(table: pd.DataFrame, estimator: Kind, coverage: float, seed: int) -> Model:
    """Fit each side's quantile, and the scale at which it leaves out half of `1 - coverage`.

    The scales come from errors on days that a fit has not seen: runs of days are dealt into four
    folds, and each fold is predicted from the others. So does `calibration["chances"]`, the
    chance that each quarter of the requirement is needed, the outermost first.
    """
    days = np.unique(table["day"], return_inverse=True)[1]
    if days.max(initial=0) + 1 < _FOLDS:
        raise InputError(f"the requirement needs at least {_FOLDS} days to train on")
    level = (1 + coverage) / 2
    settings = replace(_TREES, estimator=estimator, seed=seed, quantile=level)
    features = [name for name in table if name not in {*KEYS, TARGET}]
    table = table.assign(**{side: way * table[TARGET] for side, way in _SIDES.items()})
    fold = days // min(4, (days.max() + 1) // _FOLDS) % _FOLDS
    ratios = []
    for number in range(_FOLDS):
        model = Model.fit("requirement", table[fold != number], features, [*_SIDES], settings)
        unseen = table[(fold == number) & (table["lead"] < BINDING)]
        ratios.append(unseen[[*_SIDES]] / model.predict(unseen).clip(lower=_LEAST_MW))
    ratio = np.sort(pd.concat(ratios).to_numpy(), axis=0)
    scale = ratio[min(ceil(level * (len(ratio) + 1)), len(ratio)) - 1].clip(min=0)
    middles = 1 - (np.arange(_STEPS) + 0.5) / _STEPS
    calibration = {
        "coverage": coverage,
        "scale": dict(zip(_SIDES, scale.tolist(), strict=True)),
        "chances": [float((ratio > middle * scale).mean()) for middle in middles],
    }
    model = Model.fit("requirement", table, features, [*_SIDES], settings)
    return replace(model, calibration=calibration)


def predict_requirement(model: Model, table: pd.DataFrame) -> UpAndDown:
    """The calibrated up and down MW of each row."""
    raw = model.predict(table).clip(lower=_LEAST_MW)
    up, down = (raw[side].to_numpy() * model.calibration["scale"][side] for side in _SIDES)
    return up, down


def demand_curve(model: Model, shortfall_usd_per_mwh: float) -> tuple[tuple[float, float], ...]:
    """Equal steps, each worth the price of a shortfall times the chance that it is needed."""
    chances = model.calibration["chances"]
    return tuple((1 / len(chances), chance * shortfall_usd_per_mwh) for chance in chances)


def histogram_requirement(move_error_mw: Floats, coverage: float) -> UpAndDown:
    """By issue and lead: quantiles of the errors at that hour on the days before; at first, zero.

    The hours on either side are counted too, since one hour's errors are too few for a tail.
    """
    by_day = move_error_mw[:, :BINDING].reshape(-1, HOURS, BINDING)
    near = np.concatenate([np.roll(by_day, shift, axis=1) for shift in (-1, 0, 1)], axis=2)
    edges = np.zeros((len(by_day), 2, HOURS))
    for day in range(1, len(by_day)):
        past = near[max(day - _HISTOGRAM_DAYS, 0) : day].copy()
        # Yesterday's last move ends today, after the first issue.
        past[-1, 0, -1] = past[-1, 0, -2]
        edges[day] = np.quantile(past, [(1 + coverage) / 2, (1 - coverage) / 2], axis=(0, 2))
    high, low = (
        np.broadcast_to(edge.reshape(-1, 1), move_error_mw.shape) for edge in edges.swapaxes(0, 1)
    )
    return high.clip(min=0), (-low).clip(min=0)


def score_requirement(error_mw: Floats, band_mw: UpAndDown) -> dict[str, float | None]:
    """How often the band holds the error, its mean width, and the size of what it misses."""
    beyond = np.maximum(error_mw - band_mw[0], -error_mw - band_mw[1])
    missed = beyond[beyond > 0]
    return {
        "coverage": float((beyond <= 0).mean()),
        "mw": float((band_mw[0] + band_mw[1]).mean()),
        "mean_exceedance_mw": float(missed.mean()) if missed.size else None,
        "max_exceedance_mw": float(missed.max(initial=0)),
    }


def mw_for_coverage(error_mw: Floats, band_mw: UpAndDown, coverage: float) -> float | None:
    """The band's mean width once it is scaled, in hindsight, to just that coverage.

    It is None if no scale gets there, as when the band has no width where it is needed.
    """
    edge = np.where(error_mw > 0, *band_mw)
    unreachable = np.where(error_mw == 0, 0, np.inf)
    needed = np.divide(np.abs(error_mw), edge, out=unreachable, where=edge > 0)
    scale = np.sort(needed, axis=None)[max(ceil(coverage * needed.size - 1e-9) - 1, 0)]
    return float(scale * (band_mw[0] + band_mw[1]).mean()) if np.isfinite(scale) else None
