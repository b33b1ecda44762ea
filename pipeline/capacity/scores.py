"""The figures of a validation, from its table of hours. That may be of several feeders."""

from math import floor
from typing import Any

import numpy as np
import pandas as pd

from features.streams import stream
from optimization.arrays import Floats
from pipeline.capacity.physics import ROUTES
from training.evaluation import mean_with_block_bootstrap

METHODS = "unqualified", "learned", "flat_margin", "seasonal", "exact", "hindsight"
"""Those that every hour has. Only some hours have `sampled` too."""
MARGINS = "flat_margin", "seasonal"
"""The methods whose margin is set with hindsight, to as many unsafe hours as the learned caps'."""


_CURVE = 0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 1


def margin_for(shares: Floats, unsafe_hours: int) -> float:
    """The largest margin at which at most so many hours, with these safe shares, are unsafe."""
    known = np.sort(shares[~np.isnan(shares)])
    return float(known[unsafe_hours]) if unsafe_hours < len(known) else 1.0


def capacity_scores(hours: pd.DataFrame, risk: float) -> dict[str, Any]:
    """All the figures; docs/capacity.md defines each. `hours` has a column `feeder`.

    An hour whose actual state has no power flow cannot be judged, and is in none of them.
    """
    unsolved = hours.loc[(hours["method"] == "hindsight") & hours["safe_share"].isna()]
    keys = ["feeder", "time"]
    hours = hours[~hours.set_index(keys).index.isin(unsolved.set_index(keys).index)]
    learned, sampled = (hours[hours["method"] == each] for each in ("learned", "sampled"))
    months = hours.groupby(hours["time"].dt.strftime("%Y-%m"))
    scores = {
        "hours": len(learned),
        "methods": _by_method(hours, METHODS),
        "at_stated_risk": {name: _at_risk(hours, name, risk) for name in MARGINS},
        "months": {month: _by_method(own, ("learned", *MARGINS)) for month, own in months},
        "routes": {route: _counts(learned[learned["route"] == route]) for route in ROUTES},
    }
    scores["learned_minus"] = {name: _gain_mwh(hours, name) for name in MARGINS}
    if len(sampled):
        same = hours.merge(sampled[keys])
        scores["sampled_hours"] = _by_method(same, ("learned", "sampled", *MARGINS))
    return scores


def accuracy(hours: pd.DataFrame) -> dict[str, float]:
    """How each learned cap compares with the one that hindsight allows."""
    learned = hours[hours["method"] == "learned"]
    caps = max(int(learned["caps"].sum()), 1)
    return {
        "mae_mw": float(learned["error_mw"].sum() / caps),
        "overprediction_share": float(learned["caps_over"].sum() / caps),
        "unsafe_share": float(learned["unsafe"].mean()),
    }


def risk_curve(hours: pd.DataFrame, method: str) -> pd.DataFrame:
    """A method's `unsafe_share` and `hindsight_share` if its caps had another `scale`.

    For a method with a margin, the scale takes the place of that.
    """
    own = hours[hours["method"] == method]
    shares = own["safe_share"].dropna().to_numpy()
    scales = np.unique(np.quantile(np.append(shares, 1.0), _CURVE, method="inverted_cdf"))
    whole = _of_hindsight(hours, own["before_margin_mw"].sum()) or 0.0
    unsafe = (shares < scales[:, None]).sum(axis=1) / len(own)
    return pd.DataFrame(
        {"scale": scales, "unsafe_share": unsafe, "hindsight_share": whole * scales}
    )


def _gain_mwh(hours: pd.DataFrame, method: str) -> dict[str, float | None]:
    """The learned caps' MWh a day less a method's, with a 95 % interval over the days."""
    daily = hours.groupby(["feeder", hours["time"].dt.date, "method"])["total_mw"].sum().unstack()
    gain = (daily["learned"] - daily[method]).to_numpy() * hours["feeder"].nunique()
    return mean_with_block_bootstrap(gain, stream(0, "capacity", method))


def _counts(hours: pd.DataFrame) -> dict[str, int]:
    return {"hours": len(hours), "unsafe_hours": int(hours["unsafe"].sum())}


def _by_method(hours: pd.DataFrame, methods: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    figures = {}
    for name in methods:
        own = hours[hours["method"] == name]
        figures[name] = _counts(own) | {
            "unsafe_share": float(own["unsafe"].mean()),
            "qualified_mwh": 24 * float(own.groupby("feeder")["total_mw"].mean().sum()),
            "hindsight_share": _of_hindsight(hours, own["total_mw"].sum()),
        }
    return figures


def _at_risk(hours: pd.DataFrame, method: str, risk: float) -> float | None:
    """The share of hindsight's MWh if each feeder's margin used the whole of the stated risk."""
    total = 0.0
    for _, own in hours[hours["method"] == method].groupby("feeder"):
        margin = margin_for(own["safe_share"].to_numpy(), floor(risk * len(own)))
        total += margin * own["before_margin_mw"].sum()
    return _of_hindsight(hours, total)


def _of_hindsight(hours: pd.DataFrame, mwh: float) -> float | None:
    best = hours.loc[hours["method"] == "hindsight", "total_mw"].sum()
    return float(mwh / best) if best > 0 else None
