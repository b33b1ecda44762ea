"""From a capacity model's estimates to the caps that are issued."""

import numpy as np
import pandas as pd

from features.feeder_states import AVAILABLE_PREFIX, TARGET_PREFIX
from optimization.arrays import Bools, Floats
from training.model import Model


def aggregators_of(model: Model) -> list[str]:
    """The aggregators that a capacity model predicts, in order."""
    return [target.removeprefix(TARGET_PREFIX) for target in model.targets]


def estimate_mw(model: Model, states: pd.DataFrame) -> Floats:
    """The model's own estimates by state and aggregator, held between zero and availability."""
    available = states[[AVAILABLE_PREFIX + name for name in aggregators_of(model)]].to_numpy()
    return model.predict(states).to_numpy().clip(0, available)


def issue_caps(model: Model, states: pd.DataFrame) -> tuple[Floats, Bools]:
    """Calibrated caps by state and aggregator, and which states lie outside the training range.

    Those get zero: the only cap that is safe on a feeder of which the model knows nothing.
    """
    outside = model.out_of_range(states)
    caps = model.calibration.get("scale", 1.0) * estimate_mw(model, states)
    return np.where(outside[:, None], 0.0, caps), outside
