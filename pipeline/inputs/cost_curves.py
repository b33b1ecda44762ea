"""Piecewise linear costs as files hold them: with points that repeat, or that rounding bent."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from optimization.errors import InputError

_LAST_DIGIT = 0.01
"""Of the MW and the dollars in a file."""


def curve(mw: Sequence[float], usd_per_h: Sequence[float]) -> dict[str, Any]:
    """A unit's curve as arguments. A bend the wrong way is cut off, if rounding explains it."""
    if len(mw) != len(usd_per_h) or not len(mw):
        raise InputError("the cost curve needs one cost for each MW point")
    given = list(dict.fromkeys(zip(map(float, mw), map(float, usd_per_h), strict=True)))
    points, costs = np.transpose(given)
    if (np.diff(points) <= 0).any():
        raise InputError("the cost curve's MW must rise")
    hull: list[tuple[float, float]] = []
    for point in given:
        while len(hull) > 1 and _slope(*hull[-2:]) > _slope(hull[-1], point) + 1e-9:
            hull.pop()
        hull.append(point)
    steepest = max((abs(_slope(*pair)) for pair in pairwise(hull)), default=0)
    kept_mw, kept_usd = zip(*hull, strict=True)
    if (costs - np.interp(points, kept_mw, kept_usd) > _LAST_DIGIT * (1 + steepest)).any():
        raise InputError("the cost is not convex")
    return {"curve_mw": kept_mw, "curve_usd_per_h": kept_usd}


def _slope(one: tuple[float, float], other: tuple[float, float]) -> float:
    return (other[1] - one[1]) / (other[0] - one[0])
