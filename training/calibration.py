"""Conformal calibration of one scale factor for all of a state's predictions."""

from collections.abc import Callable
from math import floor

import numpy as np

from features.feeder_hours import RECENT_DAYS
from optimization.arrays import Bools, Floats, Ints
from optimization.errors import InputError

# The scale is a multiple of one over this.
_GRID = 512
# Most states fail at the estimate itself and hold this far below it.
_FIRST_STEP = 8
_RECENT_HOURS = 24 * RECENT_DAYS


def conformal_scale(fails: Callable[[float, Ints], Bools], count: int, risk: float) -> float:
    """The largest scale, up to 1, at which a new state fails with a chance of at most `risk`.

    `fails(scale, states)` says which of these calibration states fail, and must fail no more of
    them at a smaller scale. If at most `risk * (count + 1) - 1` of `count` exchangeable states
    fail at a scale, the next one fails there with a chance of at most `risk`.
    """
    allowed = floor(risk * (count + 1) + 1e-9) - 1
    if allowed < 0:
        raise InputError(f"{count} calibration states are too few to certify a risk of {risk:g}")
    low, high, trial = 0, _GRID + 1, _GRID - _FIRST_STEP
    doubtful, failed = np.arange(count), 0
    # A state that holds at `high`, or fails at `low`, is settled and not asked again. A trial that
    # fails settles most of them, so the search comes down in doubling steps before it bisects.
    while high - low > 1:
        failing = fails(trial / _GRID, doubtful)
        if failed + failing.sum() > allowed:
            high, doubtful = trial, doubtful[failing]
        else:
            low, doubtful, failed = trial, doubtful[~failing], failed + int(failing.sum())
        step = max(_GRID - high, _FIRST_STEP)
        trial = _GRID if high > _GRID else max(high - step, (low + high) // 2)
    return low / _GRID


def failures_by_scale(fails: Callable[[float, Ints], Bools], count: int, scales: Floats) -> Ints:
    """How many of `count` states fail at each of these rising scales; `fails` is as above."""
    failing, counts = np.arange(count), []
    for scale in scales[::-1]:
        failing = failing[fails(scale, failing)]
        counts.append(len(failing))
    return np.array(counts[::-1])


def tolerance_scale(shares: Floats, risk: float, confidence: float) -> float:
    """The scale that a new hour's safe share falls below with a chance of at most `risk`.

    That holds with this `confidence`, if the hours of these `shares` are independent and like the
    new one (Wilks's tolerance bound). Where they are too few for that, it is the least of them.
    """
    from scipy import stats

    if len(shares) + 1 < 1 / risk - 1e-9:
        raise InputError(
            f"{len(shares)} calibration states are too few to certify a risk of {risk:g}"
        )
    below = stats.binom.ppf(1 - confidence, len(shares), risk)
    return float(np.sort(shares)[max(int(below) - 1, 0)])


def adapted_scale(
    trained: Floats, later: Floats, recent: Bools, risk: float, confidence: float
) -> float:
    """The scale once the safe shares of `later` hours are known too; both are in order of time.

    Later hours take the place of the oldest that were `trained` on, so the scale follows a slow
    drift either way. It is also low enough that those which are `recent`, of the last two weeks,
    have no more unsafe hours than the `risk` allows in that time. So it falls at once when errors
    grow, though never for a single hour.
    """
    usual = tolerance_scale(np.append(trained, later)[-len(trained) :], risk, confidence)
    rank = max(floor(risk * (_RECENT_HOURS + 1)), 2)
    return min([usual, *np.sort(later[recent])[rank - 1 : rank].tolist()])
