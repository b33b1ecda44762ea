"""The caps that a utility sets without a forecast: fixed for a season, by hour of the day."""

import numpy as np
import pandas as pd

from optimization.arrays import Floats

_LEVEL = 0.05
_LEAST_HOURS = 10


def seasonal_caps_mw(past: pd.DatetimeIndex, caps_mw: Floats, wanted: pd.DatetimeIndex) -> Floats:
    """A low quantile of the `caps_mw` that hindsight allowed at `past` times, for `wanted` ones.

    It is that of the same hour of the day, and of the same season if ten such hours are known.
    Seasons are three months long, and one begins with December.
    """
    found = np.empty((len(wanted), *caps_mw.shape[1:]))
    season, seasons = (np.asarray(each.month) % 12 // 3 for each in (wanted, past))
    for hour, own in set(zip(wanted.hour, season, strict=True)):
        alike = past.hour == hour
        if np.count_nonzero(alike & (seasons == own)) >= _LEAST_HOURS:
            alike &= seasons == own
        known = caps_mw[alike] if alike.any() else caps_mw
        found[(wanted.hour == hour) & (season == own)] = np.quantile(known, _LEVEL, axis=0)
    return found
