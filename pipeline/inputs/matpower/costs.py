"""A row of `gencost` as a unit's cost between its limits."""

from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError

# Points are printed to a few digits, so a straight line may bend by this share of its cost.
_ROUNDING = 1e-6


def cost_fields(row: Floats, low: float, high: float) -> dict[str, Any]:
    """`curve_mw`, `curve_usd_per_h` and any quadratic term, as arguments of a `Unit`."""
    model, count = row[0], row[3]
    if model not in (1, 2):
        raise InputError(f"MODEL is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    width = count * (2 if model == 1 else 1)
    if count % 1 or not 0 <= width <= len(row) - 4:
        raise InputError(f"NCOST is {count:g}, which the row's {len(row) - 4} values do not fit")
    values, ends = row[4 : 4 + int(width)], np.unique([low, high])
    if not np.isfinite(values).all():
        raise InputError("the cost is not finite")
    if model == 1:
        return _piecewise(values[::2], values[1::2], ends)
    *higher, square, linear, constant = np.pad(values, (3, 0))
    if any(higher):
        raise InputError("the cost is a polynomial of a degree above 2")
    if square < 0:
        raise InputError("the quadratic cost is not convex")
    # The tangent at the minimum, to which the square of the output above it is added.
    usd = constant + linear * ends + square * low * (2 * ends - low)
    return _curve(ends, usd) | {"quadratic_usd_per_mw2h": float(square) * (high > low)}


def _piecewise(mw: Floats, usd: Floats, ends: Floats) -> dict[str, Any]:
    """As MATPOWER has it: the highest of the segments' lines, which go on past the points."""
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise InputError("a piecewise linear cost needs two or more points of rising MW")
    slopes = np.diff(usd) / np.diff(mw)
    offsets = usd[:-1] - slopes * mw[:-1]

    def highest(points: Floats) -> Floats:
        return (offsets + slopes * points[:, None]).max(axis=1)

    if (highest(mw) - usd > _ROUNDING * np.abs(usd).max()).any():
        raise InputError("the piecewise linear cost is not convex")
    inner = mw[(mw > ends[0] + 1e-6) & (mw < ends[-1] - 1e-6)]
    points = np.union1d(ends, inner)
    return _curve(points, highest(points))


def _curve(mw: Floats, usd: Floats) -> dict[str, Any]:
    return {"curve_mw": tuple(mw.tolist()), "curve_usd_per_h": tuple(usd.tolist())}
