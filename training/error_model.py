"""The learned distribution of net load's error: a centre, and a spread on either side of it."""

from collections.abc import Sized
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import qr

from features.error_series import DAY, SIGNS, ErrorSeries
from optimization.arrays import Floats, Ints
from training.estimators import Settings
from training.model import MODEL_FILES, Model
from training.model_set import (
    CARD,
    ModelSet,
    fit_line_and_rest,
    fit_one,
    line_and_rest,
    predict_one,
    within_range,
)

EDGE = 0.975
"""The quantile of each side that a band is fitted to. Calibration gives every other one."""

_SIDES = {"up": 1, "down": -1}
_OF_A_PART = ("line", "rest", "size")
_OF_SPREAD = ("size", "moves")
_MOST_ROWS, _ROWS_A_SAMPLE = 80_000, 40
# With fewer independent errors or rows than these, only the features that tell most are used.
_MANY_SAMPLES, _MANY_ROWS = 2000, 8000
_LEAST_SPREAD, _RIDGE = 0.3, 80.0
_LEAST_OWN_SHARE = 0.05  # of a feature's deviation
_GAUSSIAN_EDGE = 2.46  # in mean absolute errors


@dataclass(frozen=True, eq=False)
class Band:
    """By row: the error's centre in MW, and how far above and below it the `EDGE` lies."""

    centre: Floats
    above: Floats
    below: Floats

    def standardised(self, error_mw: Floats) -> Floats:
        """Errors on a scale that has the centre at 0 and the edges at -1 and 1."""
        off = error_mw - self.centre
        return np.asarray(off / np.where(off > 0, self.above, self.below).clip(min=1e-9))

    def quantiles_mw(self, shape: Floats) -> Floats:
        """The reverse, for values on that scale by row and level."""
        sides = np.where(shape > 0, self.above[:, None], self.below[:, None])
        return np.asarray(self.centre[:, None] + shape * sides)


class ErrorModel(ModelSet):
    """Load, wind and solar each have a centre and a mean error of their own.

    Those add up as if the parts erred apart. Given many independent errors, quantile regressions
    then skew the sum's two sides.
    """

    TASK = "net load's error"

    @classmethod
    def fit(cls, series: ErrorSeries, rows: Ints, chosen: Settings) -> "ErrorModel":
        """Learn from these rows, with the estimator and the seed that are `chosen`.

        The models are larger the more independent errors there are to learn from.
        """
        until = int(series.known[rows].max())
        rows, samples = _sample(series, rows, chosen.seed, _MOST_ROWS)
        table = series.features.iloc[rows]
        # Hourly rows hide the moves within the hour. Even on years of them, large trees overfit.
        many = _are_many(rows, samples) and series.rows_a_day(int(rows[-1])) > 24
        trees = replace(
            chosen,
            trees=int(np.clip(1.2 * samples**0.5, 30, 180)),
            leaves=15 if many else 6,
            leaf_rows=max(len(rows) // (400 if many else 50), 20),
            learning_rate=0.08 if many else 0.06,
            feature_share=0.4,
            ridge=_RIDGE / samples,
        )
        size_trees = int(np.clip(np.ptp(series.day[rows]), 50, 140))
        models: dict[str, Model] = {}
        for part, error in series.error_mw.items():
            own = table[_features_of(part, series, table)]
            models |= fit_line_and_rest(part, own, error[rows], _signed(own), trees)
            centre = line_and_rest(models, part, own)
            size = np.abs(error[rows] - centre)
            told = [e for e in own if many or _says(e, *_OF_SPREAD, "level", "rise", "hour")]
            size = (size + _floor(size)) / _usual(own, part, series.error_mw)
            models[f"{part}_size"] = fit_one(
                own[told].assign(centre=centre),
                size if chosen.estimator == "lightgbm" else np.log(size),
                replace(trees, positive=True, trees=max(trees.trees, size_trees)),
            )
        facts = {
            "parts": [*series.error_mw],
            "forecasts": [*series.forecast_mw],
            "least_mw": _floor(np.abs(series.net_error_mw[rows])),
            "until_minute": until,
        }
        if not many:
            return cls(models, facts)
        centre, size, shares = cls(models, facts)._sum_of_parts(table)
        left = (series.net_error_mw[rows] - centre) / size
        for side, sign in _SIDES.items():
            edge = replace(trees, estimator="lightgbm", options={}, quantile=EDGE)
            models[side] = fit_one(table.assign(**shares), sign * left, edge)
        return cls(models, facts)

    @staticmethod
    def files() -> list[str]:
        """Every file that `save` may write."""
        names = [*(f"{part}_{e}" for part in SIGNS for e in _OF_A_PART), *_SIDES]
        return [CARD, *(f"{name}/{file}" for name in names for file in MODEL_FILES)]

    def band(self, table: pd.DataFrame) -> Band:
        """The band of each row of features."""
        centre, size, shares = self._sum_of_parts(table)
        if "up" not in self.models:
            return Band(centre, _GAUSSIAN_EDGE * size, _GAUSSIAN_EDGE * size)
        sides = (predict_one(self.models[side], table.assign(**shares)) for side in _SIDES)
        return Band(centre, *(size * each.clip(min=_LEAST_SPREAD) for each in sides))

    def inputs_out_of_range(self, table: pd.DataFrame) -> pd.DataFrame:
        """By row and feature, whether it lies outside what training saw."""
        models = (self.models[f"{part}_rest"] for part in self.facts["parts"])
        found = pd.concat([e.inputs_out_of_range(table.assign(line=0.0)) for e in models], axis=1)
        return found.loc[:, ~found.columns.duplicated()].drop(columns="line")

    def check(self) -> None:
        needed = [f"{p}_{e}" for p in self.facts["parts"] for e in _OF_A_PART]
        if {*self.models} not in ({*needed}, {*needed, *_SIDES}):
            raise ValueError("its models do not fit together")
        self.check_facts()

    def check_facts(self) -> None:
        """Those that every stored model has, and those of one that `requirement` stored."""
        facts = self.facts
        shape = np.array(facts["shape"], dtype=float)
        fit = shape.ndim == 1 and shape.size and np.isfinite(shape).all() and facts["least_mw"] > 0
        if "coverage" in facts:
            fit = fit and 0.5 <= facts["coverage"] < 1 and facts["daily_forecasts"] in (True, False)
            fit = fit and all(type(facts[e]) is int for e in ("lead_minutes", "until_minute"))
            fit = fit and facts["lead_minutes"] > 0 and {*facts["forecasts"]} <= {*facts["parts"]}
        if not fit:
            raise ValueError(f"the facts in {CARD} are not as training wrote them")

    def _sum_of_parts(self, table: pd.DataFrame) -> tuple[Floats, Floats, dict[str, Floats]]:
        """The net centre and mean error, and each part's as a share of that error."""
        parts, own = self.facts["parts"], {}
        for part in parts:
            centre = own[f"{part}_centre"] = line_and_rest(self.models, part, table)
            model, told = self.models[f"{part}_size"], table.assign(centre=centre)
            size = predict_one(model, within_range(model, told))
            # Only our trees keep a size positive. Any other estimator learns its logarithm.
            size = size if model.settings.estimator == "lightgbm" else np.exp(size.clip(max=20))
            own[f"{part}_size"] = size * _usual(table, part, parts)
        size = np.linalg.norm([own[f"{part}_size"] for part in parts], axis=0)
        size = size.clip(min=self.facts["least_mw"])
        centre = np.sum([SIGNS[part] * own[f"{part}_centre"] for part in parts], axis=0)
        return centre, size, {name: mw / size for name, mw in own.items()}


class LinearErrorModel(ModelSet):
    """The baseline: a ridge regression of the centre, and a quantile regression of each side.

    With few independent errors the sides get only a few features, since with all they overfit.
    """

    TASK = "net load's error, by linear regression"

    @classmethod
    def fit(cls, series: ErrorSeries, rows: Ints, chosen: Settings) -> "LinearErrorModel":
        """Learn from these rows."""
        rows, samples = _sample(series, rows, chosen.seed, _MOST_ROWS // 3)
        table, error = series.features.iloc[rows], series.net_error_mw[rows]
        linear = Settings(estimator="linear", ridge=_RIDGE / samples)
        models = {"centre": fit_one(table[_signed(table)], error, linear)}
        left = error - predict_one(models["centre"], table)
        words = "size_in_proportion_30d", "net_size", "level_share"
        told = table[[name for name in table if _says(name, *words)]]
        if _are_many(rows, samples):
            # A level and its share of the peak so far are one term, until a new peak parts them.
            told = table[[name for name in table if not _says(name, "level_share")]]
        told = _independent(told)
        for side, sign in _SIDES.items():
            models[side] = fit_one(told, sign * left, replace(linear, quantile=EDGE))
        return cls(models, {"least_mw": _LEAST_SPREAD * float(np.abs(left).mean()) + 1e-6})

    def band(self, table: pd.DataFrame) -> Band:
        """The band of each row of features."""
        centre, told = (
            predict_one(self.models["centre"], table),
            within_range(self.models["up"], table),
        )
        sides = (predict_one(self.models[side], told) for side in _SIDES)
        return Band(centre, *(each.clip(min=self.facts["least_mw"]) for each in sides))


def _sample(series: ErrorSeries, rows: Ints, seed: int, most: int) -> tuple[Ints, float]:
    """As many of the rows as are worth fitting, and about how many independent errors they have.

    Errors that are less than a lead apart overlap, so that is the count of leads in their span.
    """
    lead = np.clip(np.mean(series.known[rows] - series.issued[rows]), 60, 2 * DAY)
    samples = max(float(np.ptp(series.known[rows]) / lead), 10)
    count = int(min(most, _ROWS_A_SAMPLE * max(samples, 400)))
    return np.sort(np.random.default_rng(seed).permutation(rows)[:count]), samples


def _are_many(rows: Ints, samples: float) -> bool:
    return samples >= _MANY_SAMPLES and len(rows) >= _MANY_ROWS


def _independent(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that the others all but add up to.

    An unpenalised regression gives those huge weights, which cancel only on rows like training's.
    """
    values = table.to_numpy(dtype=float)
    scaled = (values - values.mean(axis=0)) / values.std(axis=0).clip(min=1e-6)
    triangle, order = qr(scaled / np.sqrt(len(table)), mode="r", pivoting=True)
    count = int((np.abs(triangle.diagonal()) > _LEAST_OWN_SHARE).sum())
    return table.iloc[:, np.sort(order[: max(count, 1)])]


def _signed(table: pd.DataFrame) -> list[str]:
    """The features in MW that can tell which way the error will go."""
    return [e for e in table if e.endswith("_mw") and not _says(e, *_OF_SPREAD, "level")]


def _features_of(part: str, series: ErrorSeries, table: pd.DataFrame) -> list[str]:
    """A part's own and the calendar's; if it is the only part, net load's too."""
    others = () if len(series.error_mw) == 1 else ("net", *(e for e in SIGNS if e != part))
    return [name for name in table if not name.startswith(others)]


def _says(name: str, *words: str) -> bool:
    return any(word in name for word in words)


def _floor(sizes: Floats) -> float:
    return float(0.01 * sizes.mean() + 1e-6)


def _usual(table: pd.DataFrame, part: str, parts: Sized) -> Floats:
    """What a part's mean error is a multiple of, so that it follows a drift beyond training's."""
    recent = table[f"{part if len(parts) > 1 else 'net'}_size_7d_mw"].to_numpy(dtype=float)
    return np.asarray(np.sqrt(recent + 1))
