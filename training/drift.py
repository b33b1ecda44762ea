"""How far a model's inputs have moved from those that it was trained on."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from training.model import Model

_LEAST_SD = 1e-6


def drift_table(models: Iterable[Model], table: pd.DataFrame) -> pd.DataFrame:
    """A row for each feature of these models that the table has, the most shifted first.

    `shift_sd` is the change in its mean, in training's standard deviations. It is NaN for a feature
    that never varied, or whose spread was not stored. `outside_share` is the share of the rows that
    lie beyond training's range.
    """
    rows = {}
    for model in models:
        unknown = [np.nan] * len(model.features)
        ranges = model.feature_low, model.feature_high
        spreads = model.feature_mean or unknown, model.feature_sd or unknown
        for name, low, high, mean, sd in zip(model.features, *ranges, *spreads, strict=True):
            if name in table and len(values := table[name].dropna().to_numpy(np.float32)):
                now = values.mean(dtype=float)
                shift = (now - mean) / sd if sd > _LEAST_SD * max(abs(mean), 1) else np.nan
                rows[name] = name, mean, now, shift, np.mean((values < low) | (values > high))
    columns = ["feature", "training_mean", "mean", "shift_sd", "outside_share"]
    found = pd.DataFrame(list(rows.values()), columns=columns)
    return found.sort_values(columns[3:], key=np.abs, ascending=False, ignore_index=True)
