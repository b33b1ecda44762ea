"""Move limits, which make a sequence of linear programs settle where the optimum is no vertex."""

import numpy as np

from optimization.arrays import Floats


class MoveLimits:
    """A value that swings back by most of its last step may move only half as far from then on."""

    def __init__(self, count: int) -> None:
        self._limit = np.full(count, np.inf)
        self._last = np.zeros(count)

    def bounds(self, values: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
        """The range of the next values."""
        high = np.minimum(values + self._limit, ceiling)
        return np.clip(values - self._limit, 0.0, high), high

    def record(self, step: Floats) -> None:
        size = np.abs(step)
        swung = (step * self._last < 0) & (size > 0.7 * np.abs(self._last)) & (size > 1e-7)
        held_back = (step * self._last > 0) & (size > 0.99 * self._limit)
        # A value may fall by more than its limit, and must not then climb back at the same pace.
        halved = np.minimum(size, self._limit) / 2
        self._limit = np.where(swung, halved, np.where(held_back, 1.2, 1.0) * self._limit)
        self._last = step

    def restrict(self, limit: Floats) -> None:
        self._limit = np.minimum(self._limit, limit)
