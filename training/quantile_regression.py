"""Linear quantile regression by a primal-dual interior point method, many fits at a time.

It solves the dual LP, which has one row for each term. A general LP solver
takes seconds on that dense problem, and a walk through a year needs thousands of fits.
"""

import numpy as np

from optimization.arrays import Floats

_MOST_STEPS, _GAP, _STEP_SHARE, _RIDGE = 60, 1e-5, 0.9995, 1e-11


def quantile_weights(terms: Floats, target: Floats, level: float) -> Floats:
    """The weights that minimise the pinball loss.

    Parameters
    ----------
    terms
        By any leading axes, then sample and term. They should be of about unit size, and may depend
        on each other. An intercept is a term of ones, and a sample of zeros counts for nothing.
    target
        By the same leading axes, and sample.
    level
        The quantile, between 0 and 1.

    Returns
    -------
    array
        By the leading axes, and term.
    """
    across = terms.swapaxes(-1, -2)
    unit = np.abs(target).mean(axis=-1, keepdims=True) + 1e-300
    target = target / unit

    def fitted(weights: Floats) -> Floats:
        return np.asarray((terms @ weights[..., None])[..., 0])

    def solved(gram: Floats, values: Floats) -> Floats:
        return np.asarray(np.linalg.solve(gram, across @ values[..., None])[..., 0])

    weights = solved(_damped(across @ terms), target)
    residual = target - fitted(weights)
    # Each sample's dual lies between 0 and 1; `slack` is the residual's two parts.
    dual = np.stack([np.full(target.shape, 1 - level), np.full(target.shape, level)])
    slack = np.stack([-residual, residual]).clip(min=0) + 0.1
    sides = np.reshape([1, -1], (2, *[1] * target.ndim))
    for _ in range(_MOST_STEPS):
        gap = (dual * slack).mean(axis=(0, -1))[..., None]
        if not (open_ := gap > _GAP).any():
            break
        ratio = slack / dual
        scale = 1 / ratio.sum(axis=0)
        gram, aim = _damped((across * scale[..., None, :]) @ terms), np.zeros(dual.shape)
        for _ in ("predictor", "corrector"):
            pull = slack[1] - slack[0] + aim[0] - aim[1]
            move = solved(gram, scale * pull)
            dual_move = sides * scale * (pull - fitted(move))
            slack_move = aim - slack - ratio * dual_move
            dual_step, step = _step(dual, dual_move) * open_, _step(slack, slack_move) * open_
            after = dual + dual_step * dual_move, slack + step * slack_move
            left = (after[0] * after[1]).mean(axis=(0, -1))[..., None]
            aim = (left**3 / gap**2 - dual_move * slack_move) / dual
        (dual, slack), weights = after, weights + step * move
    return np.asarray(weights * unit)


def _damped(gram: Floats) -> Floats:
    size = gram.diagonal(axis1=-2, axis2=-1).max(axis=-1)[..., None, None]
    return np.asarray(gram + (_RIDGE * size + 1e-300) * np.eye(gram.shape[-1]))


def _step(values: Floats, move: Floats) -> Floats:
    """How far each fit may go, up to a whole step, before a value reaches zero."""
    steepest = (-move / values).max(axis=(0, -1))[..., None]
    return np.asarray(_STEP_SHARE / np.maximum(steepest, _STEP_SHARE))
