"""The learned distribution of the day-ahead error, for which there is only one sample a day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from features.error_series import SIGNS, ErrorSeries
from optimization.arrays import Floats, Ints
from training.error_model import EDGE, Band, ErrorModel
from training.estimators import Settings
from training.model_set import fit_one, predict_one, within_range

_TERMS = ("below_1h", "below_3h", "below_day", "slope", "above_usual")
_LEVELS = {"down": 1 - EDGE, "median": 0.5, "up": EDGE}
_RIDGE, _LEAST_SPREAD = 0.2, 0.6


class DayAheadErrorModel(ErrorModel):
    """A ridge regression corrects each part's forecast, chiefly by smoothing its peaks and dips.

    Quantile regressions on the corrected wind and solar then give the median and the edges: wind
    can fall only as far as it is expected to blow. On half a year, trees added nothing to this.
    """

    TASK = "net load's day-ahead error"

    @classmethod
    def fit(cls, series: ErrorSeries, rows: Ints, chosen: Settings) -> "DayAheadErrorModel":
        """Learn from these rows. The estimator that is `chosen` is not used."""
        table, linear = series.features.iloc[rows], Settings(estimator="linear", ridge=_RIDGE)
        models = {}
        for part, error in series.error_mw.items():
            terms = (*_TERMS, "level") if part == "wind" else _TERMS
            models[part] = fit_one(table[[f"{part}_{e}_mw" for e in terms]], error[rows], linear)
        facts = {"parts": [*series.error_mw], "until_minute": int(series.known[rows].max())}
        centre, told = cls(models, facts)._corrected(table)
        left = series.net_error_mw[rows] - centre
        for name, level in _LEVELS.items():
            models[name] = fit_one(told, left, replace(linear, quantile=level))
        return cls(models, facts | {"least_mw": _LEAST_SPREAD * float(np.abs(left).mean()) + 1e-6})

    def band(self, table: pd.DataFrame) -> Band:
        """The band of each row of features. The edges do not follow a level beyond training's."""
        centre, told = self._corrected(table)
        told = within_range(self.models["up"], told)
        down, median, up = (predict_one(self.models[name], told) for name in _LEVELS)
        sides = (each.clip(min=self.facts["least_mw"]) for each in (up - median, median - down))
        return Band(centre + median, *sides)

    def inputs_out_of_range(self, table: pd.DataFrame) -> pd.DataFrame:
        """By row and feature, whether it lies outside what training saw."""
        found = [self.models[part].inputs_out_of_range(table) for part in self.facts["parts"]]
        found.append(self.models["up"].inputs_out_of_range(self._corrected(table)[1]))
        return pd.concat(found, axis=1)

    def check(self) -> None:
        if {*self.facts["parts"], *_LEVELS} != {*self.models}:
            raise ValueError("its models do not fit together")
        self.check_facts()

    def _corrected(self, table: pd.DataFrame) -> tuple[Floats, pd.DataFrame]:
        """The centre of net load's error, and what the quantiles are regressed on."""
        centre, told = (
            np.zeros(len(table)),
            {"load_size_mw": table["load_size_in_proportion_30d_mw"]},
        )
        for part in self.facts["parts"]:
            own = predict_one(self.models[part], table)
            centre += SIGNS[part] * own
            if part != "load":
                told[f"{part}_mw"] = (table[f"{part}_level_mw"] + own).clip(lower=0)
        if "wind_mw" in told:
            told["wind_mw_squared"] = told["wind_mw"] ** 2
        return centre, pd.DataFrame(told, dtype=float)
