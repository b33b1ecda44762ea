"""A row of `gencost` as a unit's cost between its limits."""

from typing import Any

import numpy as np

from optimization.arrays import Floats
from optimization.errors import InputError
from pipeline.inputs.cost_curves import curve


def cost_fields(row: Floats, low: float, high: float) -> dict[str, Any]:
    """`curve_mw`, `curve_usd_per_h` and any quadratic term, as arguments of a `Unit`."""
    model, count = row[0], row[3]
    if model not in (1, 2):
        raise InputError(f"MODEL is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    width = count * (2 if model == 1 else 1)
    if not 0 <= width <= len(row) - 4 or count % 1:
        raise InputError(f"NCOST is {count:g}, which the row's {len(row) - 4} values do not fit")
    values, ends = row[4 : 4 + int(width)], np.unique([low, high])
    if not np.isfinite(values).all():
        raise InputError("the cost is not finite")
    if model == 1:
        return _piecewise(values[::2], values[1::2], ends)
    if low == high:
        return curve([low], [float(np.polyval(values, low))])
    *higher, square, linear, constant = np.pad(values, (3, 0))
    if any(higher):
        raise InputError("the cost is a polynomial of a degree above 2")
    if square < 0:
        raise InputError("the quadratic cost is not convex")
    # The tangent at the minimum, to which the square of the output above it is added.
    usd = constant + linear * ends + square * low * (2 * ends - low)
    return curve(ends.tolist(), usd.tolist()) | {"quadratic_usd_per_mw2h": float(square)}


def is_free(row: Floats) -> bool:
    """Whether a row of costs is zero everywhere."""
    return not (row[5::2] if row[0] == 1 else row[4:]).any()


def _piecewise(mw: Floats, usd: Floats, ends: Floats) -> dict[str, Any]:
    """As MATPOWER has it, the first and the last segment go on past their points.

    A point may repeat. At a fixed output, one point is enough, and the curve's shape is no matter.
    """
    new = np.r_[True, (np.diff(mw) != 0) | (np.diff(usd) != 0)][: len(mw)]
    mw, usd = mw[new], usd[new]
    if len(ends) == 1 and len(mw) <= 1 and (not usd.any() or mw[0] == ends[0]):
        return curve(ends.tolist(), [float(usd.sum())])
    if len(ends) == 1 and len(mw) and mw[0] <= ends[0] <= mw[-1] and (np.diff(mw) > 0).all():
        return curve(ends.tolist(), np.interp(ends, mw, usd).tolist())
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise InputError("a piecewise linear cost needs two or more points of rising MW")
    mw, usd = map(np.array, curve(mw.tolist(), usd.tolist()).values())
    slopes = np.diff(usd) / np.diff(mw)
    points = np.union1d(ends, mw[(mw > ends[0] + 1e-6) & (mw < ends[-1] - 1e-6)])
    costs = (usd[:-1] + slopes * (points[:, None] - mw[:-1])).max(axis=1)
    return curve(points.tolist(), costs.tolist())
