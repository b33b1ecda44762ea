"""Tuning a few positive multipliers on a noisy daily cost, by stochastic approximation."""

from collections.abc import Mapping, Sequence
from math import ceil, log2

import numpy as np

from optimization.arrays import Floats

Values = Mapping[str, float]


def trials(centre: Values, steps: Values) -> list[dict[str, float]]:
    """The points to try: each multiplier of `steps` is multiplied or divided by its step.

    They are an orthogonal design, so every point tells of every multiplier: four points do for
    three multipliers, and eight for seven.
    """
    return [
        {**centre, **{e: centre[e] * steps[e] ** way for e, way in zip(steps, row, strict=True)}}
        for row in _design(len(steps)).tolist()
    ]


def moved(
    centre: Values, steps: Values, daily_usd: Sequence[Floats], reach: float = 1
) -> dict[str, float]:
    """The next centre, given the cost of each of the `trials` on the same days.

    A multiplier moves towards its cheaper side by at most `reach` of a step. It moves less, the
    less sure the days leave that side, and not at all within one standard error (James and Stein's
    shrinkage). A few days of scarcity thus cannot throw it far.
    """
    from scipy import stats

    effects, new = _design(len(steps)).T @ np.array(daily_usd), dict(centre)
    for name, daily in zip(steps, effects, strict=True):
        if len(daily) > 1 and daily.mean():
            t = abs(daily.mean()) / max(daily.std(ddof=1) / len(daily) ** 0.5, 1e-12)
            sure = 1 - 1 / max(stats.norm.isf(stats.t.sf(t, len(daily) - 1)), 1) ** 2
            new[name] = round(
                centre[name] * steps[name] ** (-np.sign(daily.mean()) * sure * reach), 4
            )
    return {name: float(value) for name, value in new.items()}


def _design(count: int) -> Floats:
    from scipy.linalg import hadamard

    return np.asarray(hadamard(2 ** ceil(log2(count + 1)))[:, 1 : count + 1], dtype=float)
