"""Made-up series of forecasts, whose errors have a known distribution."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pipeline.inputs.error_series import read_error_series


def wind_table(days=60, seed=0, freq="h", memory=0.0):
    """The error has a deviation of 5 MW plus a tenth of the forecast, and this autocorrelation."""
    time = pd.date_range(
        "2021-01-01", pd.Timestamp("2021-01-01") + pd.Timedelta(days=days), freq=freq
    )[:-1]
    random = np.random.default_rng(seed)
    forecast = 500 + 480 * np.sin(np.arange(len(time)) / len(time) * days * 1.7)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(len(time)))
    actual = forecast + (5 + forecast / 10) * noise
    return pd.DataFrame({"time": time, "wind_forecast": forecast, "wind_actual": actual})


def as_series(table, lead=60):
    return read_error_series(table, lead, 0.95).series


def errors_table(error_mw, freq="h"):
    time = pd.date_range("2021-01-01", periods=len(error_mw), freq=freq)
    return pd.DataFrame({"time": time, "load_error": error_mw})
