"""Walking forward: each stretch of rows is predicted by a model of the rows before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from features.error_series import ErrorSeries
from optimization.arrays import Ints
from training.adaptive_calibration import recent_shape
from training.error_model import Band, ErrorModel, LinearErrorModel
from training.estimators import Settings
from training.fitting import Spread

Fitted = TypeVar("Fitted", ErrorModel, LinearErrorModel)


@dataclass(frozen=True, eq=False)
class Walk(Generic[Fitted]):
    """The `band` of these `rows`, and the last model, which keeps the calibration at its fit."""

    rows: Ints
    band: Band
    model: Fitted


def walk_forward(
    kind: type[Fitted],
    series: ErrorSeries,
    refits: Sequence[int],
    settings: Settings,
    spread: Spread = map,
) -> Walk[Fitted]:
    """Fit as each of the days of `refits` begins, and predict the issues up to the next."""
    _ = series.features  # once, and not in each worker
    ends = series.day.searchsorted([*refits, np.iinfo(np.int64).max])
    stretches = list(zip(refits, ends[:-1].tolist(), ends[1:].tolist(), strict=True))
    done = list(spread(partial(_stretch, kind, series, settings), stretches))
    sides = (np.concatenate([vars(band)[side] for band, _ in done]) for side in vars(done[0][0]))
    rows, band, last = np.arange(ends[0], ends[-1]), Band(*sides), done[-1][1]
    shape = recent_shape(series, rows, band, refits[-1]).round(5).tolist()
    return Walk(rows, band, replace(last, facts=last.facts | {"shape": shape}))


def _stretch(
    kind: type[Fitted], series: ErrorSeries, settings: Settings, stretch: tuple[int, int, int]
) -> tuple[Band, Fitted]:
    day, first, end = stretch
    rows = series.known_by(day)
    # The first rows have no past to make features of.
    rows = rows[min(len(rows) // 4, 7 * round(series.rows_a_day(rows[-1]))) :]
    model = kind.fit(series, rows, settings)
    return model.band(series.features.iloc[first:end]), model
