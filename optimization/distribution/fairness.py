"""Proportional fairness within linear limits, by a primal-dual interior-point method."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from optimization.arrays import Floats, Ints

_MAX_ITERATIONS = 60
_GAP = 1e-7
_TO_BOUNDARY = 0.995
# An offer this near its ceiling, as a share, is there.
_FULL = 2e-5
_LARGE, _SLACK_ROW = 100, 1e-3


def proportionally_fair(
    rows: Floats, room: Floats, cap: Ints, weight: Floats, high: Floats
) -> Floats | None:
    """The MW up to `high` with the largest weighted sum of logarithms, or None if none fit.

    Each MW counts toward its `cap`, and `rows @ caps <= room`. `high` must be positive.
    """
    count, size = len(room), len(high)
    width = rows.shape[1]
    use = np.maximum(rows, 0.0) / np.maximum(room, 1e-12)[:, None]
    crowd = (use / np.maximum(use.max(axis=0), 1e-300)) @ np.bincount(cap, weight, width)
    mw = np.minimum(
        high / 2, weight / np.maximum((use * crowd[:, None]).max(axis=0), 1e-300)[cap] / 2
    )
    scale = np.abs(rows) @ np.bincount(cap, mw, width) + np.abs(room) + 1e-300
    rows, room = rows / scale[:, None], room / scale
    slack = np.maximum(room - rows @ np.bincount(cap, mw, width), 0.1)
    # Each slack times its price goes to zero, and each MW times its price to its weight.
    primal, pairs = np.concatenate([slack, high - mw, mw]), count + size
    typical = weight.sum() / pairs
    target = np.concatenate([np.full(pairs, typical), weight])
    dual = target / primal
    slack, below, mw = np.split(primal, [count, pairs])
    price, top_price, worth = np.split(dual, [count, pairs])
    for _ in range(_MAX_ITERATIONS):
        product = primal * dual
        gap = product[:pairs].sum() / pairs
        over = rows @ np.bincount(cap, mw, width) + slack - room
        unpriced = (price @ rows)[cap] + top_price - worth
        is_fair = np.abs((product[pairs:] + unpriced * mw) / weight - 1).max() < 1e-5
        if gap < _GAP * typical and is_fair and np.abs(over).max() < 1e-8:
            return np.where(below < _FULL * high, high, mw)
        give = 1 / (top_price / below + worth / mw)
        solve = _factored(rows, np.bincount(cap, give, width).astype(float), slack / price)
        if solve is None:
            return None
        target[:pairs] = 0.0
        lack = target - product
        for corrects in (False, True):
            push = give * (lack[pairs:] / mw - lack[count:pairs] / below - unpriced)
            d_price = solve(rows @ np.bincount(cap, push, width) + over + lack[:count] / price)
            d_mw = push - give * (d_price @ rows)[cap]
            d_primal = np.concatenate([(lack[:count] - slack * d_price) / price, -d_mw, d_mw])
            d_dual = (lack - dual * d_primal) / primal
            d_dual[:count] = d_price
            steepest = -min((d_primal / primal).min(), (d_dual / dual).min())
            step = _TO_BOUNDARY / max(steepest, _TO_BOUNDARY)
            if not corrects:
                left = (primal + step * d_primal)[:pairs] @ (dual + step * d_dual)[:pairs] / pairs
                target[:pairs] = max(gap * (left / gap) ** 2, _GAP * typical / 2)
                lack = target - product
                lack[:pairs] -= step * (d_primal * d_dual)[:pairs]
        primal += step * d_primal
        dual += step * d_dual
    return None


def _factored(rows: Floats, give: Floats, ease: Floats) -> Callable[[Floats], Floats] | None:
    """Solves with `rows @ diag(give) @ rows.T + diag(ease)`, by its shorter side.

    In a large matrix, the rows that are far from binding follow the others and do not move them.
    """
    every = rows * np.sqrt(give)
    every /= (root := np.sqrt(ease))[:, None]
    size = np.einsum("ij,ij->i", every, every)
    live = (size > _SLACK_ROW) | (size == size.max()) | (min(rows.shape) < _LARGE)
    scaled = every if live.all() else every[live]
    is_wide = len(scaled) <= rows.shape[1]
    matrix = blas.dsyrk(1.0, scaled.T, trans=is_wide)
    matrix.flat[:: len(matrix) + 1] += 1.0
    factor, failed = lapack.dpotrf(matrix, overwrite_a=True, clean=False)
    if failed:
        return None

    def solve(right: Floats) -> Floats:
        right = right / root
        if is_wide:
            own = lapack.dpotrs(factor, right[live])[0]
        else:
            own = right[live] - scaled @ lapack.dpotrs(factor, right[live] @ scaled)[0]
        if scaled is every:
            return own / root
        answer = (right - every @ (own @ scaled)) / (1 + size)
        answer[live] = own
        return answer / root

    return solve
