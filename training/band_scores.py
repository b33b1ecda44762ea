"""How well a requirement holds the errors that it is for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from features.streams import stream
from optimization.arrays import Floats
from optimization.grid.products import UpAndDown
from training.evaluation import mean_with_block_bootstrap, share_with_block_bootstrap
from training.requirement import score_requirement

SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
_LEVEL_GROUPS = 5


def by_row(error_mw: Floats, band_mw: UpAndDown, coverage: float) -> pd.DataFrame:
    """Each row's part in the scores.

    The interval score is the band's width, plus `2 / (1 - coverage)`
    times the MW by which the error passes it. The true quantiles make it lowest.
    """
    up, down = band_mw
    above, below = (error_mw - up).clip(min=0), (-down - error_mw).clip(min=0)
    return pd.DataFrame(
        {
            "coverage": above + below == 0,
            "above_share": above > 0,
            "below_share": below > 0,
            "up_mw": up,
            "down_mw": down,
            "mw": up + down,
            "interval_score": up + down + 2 / (1 - coverage) * (above + below),
        },
        dtype=float,
    )


def compare_bands(
    clock: pd.DatetimeIndex,
    error_mw: Floats,
    bands: Mapping[str, UpAndDown],
    coverage: float,
    seed: int,
) -> dict[str, dict[str, Any]]:
    """By method: its scores, their 95 % `intervals`, and what share of one `learned_saves`."""
    days, rows = (
        clock.normalize(),
        {e: by_row(error_mw, band, coverage) for e, band in bands.items()},
    )
    daily = {name: table.groupby(days).mean() for name, table in rows.items()}
    scores = {}
    for name, table in rows.items():
        own: dict[str, Any] = score_requirement(error_mw, bands[name]) | table.mean().to_dict()
        own["exceedances"] = int((table["coverage"] == 0).sum())
        own["intervals"] = {
            figure: _interval(values, own[figure], seed) for figure, values in daily[name].items()
        }
        if name != "learned" and "learned" in rows:
            theirs, ours = (
                rows[e]["interval_score"].groupby(days).sum().to_numpy() for e in (name, "learned")
            )
            own["learned_saves"] = share_with_block_bootstrap(
                theirs - ours, theirs, stream(seed, "bootstrap")
            )
        scores[name] = own
    return scores


def coverage_table(
    clock: pd.DatetimeIndex,
    error_mw: Floats,
    forecast_mw: Floats | None,
    bands: Mapping[str, UpAndDown],
    coverage: float,
    seed: int,
) -> pd.DataFrame:
    """Each method by hour, by season and, if there is a forecast, by fifth of its level."""
    groups = {
        "hour": pd.Categorical(clock.hour.astype("str"), [*map(str, range(24))]),
        "season": pd.Categorical.from_codes(clock.month % 12 // 3, pd.Index(SEASONS)),
    }
    if forecast_mw is not None and np.ptp(forecast_mw):
        edges = np.unique(np.quantile(forecast_mw, np.linspace(0, 1, _LEVEL_GROUPS + 1)))
        names = [
            f"{n + 1}: {low:z,.0f} to {edges[n + 1]:z,.0f} MW" for n, low in enumerate(edges[:-1])
        ]
        groups["forecast level"] = pd.Categorical.from_codes(
            edges[1:-1].searchsorted(forecast_mw), pd.Index(names)
        )
    found = []
    for method, band in bands.items():
        rows = by_row(error_mw, band, coverage).assign(day=clock.normalize())
        for by, labels in groups.items():
            for group, own in rows.groupby(labels, observed=True):
                means = own[["coverage", "mw", "interval_score"]].mean()
                ends = _interval(own.groupby("day")["coverage"].mean(), means["coverage"], seed)
                keys = {"method": method, "by": by, "group": group, "rows": len(own)}
                found.append(
                    keys | means.to_dict() | {f"coverage_{e}": ends[e] for e in ("low", "high")}
                )
    return pd.DataFrame(found).astype({"coverage_low": float, "coverage_high": float})


def _interval(daily: pd.Series, mean: float, seed: int) -> dict[str, float | None]:
    """Errors come in spells, so whole days are drawn, in blocks."""
    found = mean_with_block_bootstrap(daily.to_numpy(), stream(seed, "bootstrap"), draws=1000)
    return found | {"mean": float(mean)}
